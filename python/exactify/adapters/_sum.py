"""A weighted sum of oracles, evaluated on any executor."""

from __future__ import annotations

import itertools
import math
import pickle
import threading
import uuid
import weakref
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Any

import numpy as np

from .._accuracy import Accuracy, unpack
from .._core import OracleError
from .._types import Array, Inexact, require_callable, size

_Answer = tuple[float, Array, Accuracy | None]
#: A worker keeps the scenarios of this many sums, and is sent those of others again.
_KEPT_SUMS = 16

# The sums made in this process, which threads and forked workers can reach, and the
# scenarios that were sent to it.
_made_here: weakref.WeakValueDictionary[str, _Sum] = weakref.WeakValueDictionary()
_received: dict[str, dict[int, Inexact]] = {}
_receiving = threading.Lock()


def sum_of(
    oracles: Iterable[Inexact],
    weights: Iterable[float] | None = None,
    *,
    executor: Executor | None = None,
) -> _Sum:
    """The oracle of Σ wᵢ fᵢ, for weights that are at least 0 (1 by default).

    The terms are evaluated on `executor`, or here in turn, and added in their given order, so
    the answer does not depend on which finishes first. A query sends only x. An oracle, with
    its data, is sent when a worker reports that it lacks it, and then stays there: it must
    not depend on later changes in this process.

    If every term returns an accuracy, so does the sum. Minorants and two-sided errors have no
    common form, so a mixture of them has none, unless the two-sided terms are exact.
    The rounding of the sum itself, some 1e-16 of its largest term, is not included.
    """
    oracles = list(oracles)
    given = [1.0] * len(oracles) if weights is None else [size("weights", w) for w in weights]
    if not oracles or len(given) != len(oracles):
        raise ValueError(
            f"got {len(oracles)} oracles and {len(given)} weights; need as many, and some"
        )
    for oracle in oracles:
        require_callable("each oracle", oracle)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor; for Dask, client.get_executor()"
        )
    return _Sum(oracles, given, executor)


def _ask(oracle: Inexact, index: int, x: Array, args: tuple[Any, ...]) -> _Answer:
    value, gradient, accuracy = unpack(oracle(x.copy(), *args))
    value = np.asarray(value, dtype=np.float64).item()
    if value == math.inf:
        return value, np.zeros(x.shape), accuracy
    if np.size(gradient) != x.size or np.iscomplexobj(gradient):
        raise OracleError(f"oracle {index} of the sum gave no real gradient of shape {x.shape}")
    return value, np.array(gradient, dtype=np.float64).reshape(x.shape), accuracy


def _ask_worker(
    name: str, index: int, x: Array, args: tuple[Any, ...], parcel: bytes | None, ticket: int
) -> tuple[_Answer | None, bool]:
    """The answer of one term, and whether this process had the term. It needs a `parcel` if not.

    `ticket` differs between tasks, or Dask would answer a retry with the remembered miss.
    """
    if (whole := _made_here.get(name)) is not None:
        return _ask(whole.oracles[index], index, x, args), True
    with _receiving:
        scenarios = _received[name] = _received.pop(name, {})
        if len(_received) > _KEPT_SUMS:
            del _received[next(iter(_received))]
    if not (had := index in scenarios):
        if parcel is None:
            return None, False
        scenarios[index] = pickle.loads(parcel)
    return _ask(scenarios[index], index, x, args), had


class _Sum:
    def __init__(
        self, oracles: list[Inexact], weights: list[float], executor: Executor | None
    ) -> None:
        self.oracles, self.weights, self.executor = oracles, weights, executor
        self.parcels: dict[int, bytes] = {}
        # A parcel may land on a worker that has it already. Each time in a row that happens
        # doubles the misses that are retried without one, so no scheduler wastes many.
        self.misses, self.patience = [0] * len(oracles), [1] * len(oracles)
        self.tickets = itertools.count()
        self.name = uuid.uuid4().hex
        _made_here[self.name] = self

    def __call__(self, x: Any, *args: Any) -> tuple[float, Array] | tuple[float, Array, Accuracy]:
        point = np.array(x, dtype=np.float64)
        terms = [index for index, weight in enumerate(self.weights) if weight]
        if self.executor is None:
            answers = {index: _ask(self.oracles[index], index, point, args) for index in terms}
        else:
            answers = self._gather(self.executor, terms, point, args)
        value, gradient = 0.0, np.zeros(point.shape)
        for index in terms:
            value += self.weights[index] * answers[index][0]
            gradient += self.weights[index] * answers[index][1]
        accuracy = _combined([(self.weights[index], answers[index][2]) for index in terms])
        return (value, gradient) if accuracy is None else (value, gradient, accuracy)

    def _gather(
        self, executor: Executor, terms: list[int], x: Array, args: tuple[Any, ...]
    ) -> dict[int, _Answer]:
        answers, pending = {}, {}

        def submit(index: int) -> None:
            if sending := self.misses[index] >= self.patience[index]:
                self.misses[index] = 0
            task = self.name, index, x, args, self._parcel(index) if sending else None
            pending[executor.submit(_ask_worker, *task, next(self.tickets))] = index, sending

        try:
            for index in terms:
                submit(index)
            while pending:
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    (index, sent), (answer, had) = pending.pop(future), future.result()
                    if sent:
                        self.patience[index] = 2 * self.patience[index] if had else 1
                    if answer is not None:
                        answers[index] = answer
                    else:
                        self.misses[index] += 1
                        submit(index)
        finally:
            for future in pending:
                future.cancel()
        return answers

    def _parcel(self, index: int) -> bytes:
        if index not in self.parcels:
            try:  # Dask brings cloudpickle, which can also send closures.
                from cloudpickle import dumps
            except ImportError:
                dumps = pickle.dumps
            self.parcels[index] = dumps(self.oracles[index])
        return self.parcels[index]

    def __reduce__(self) -> tuple[Any, ...]:
        # An executor cannot travel, so a copy evaluates its terms in turn.
        return sum_of, (self.oracles, self.weights)


def _combined(terms: list[tuple[float, Accuracy | None]]) -> Accuracy | None:
    declared = [(weight, accuracy) for weight, accuracy in terms if accuracy is not None]
    if len(declared) < len(terms):
        return None
    value = math.fsum(weight * accuracy.value for weight, accuracy in declared)
    two_sided = [(weight, each) for weight, each in declared if each.gradient is not None]
    if len(two_sided) == len(declared):
        return Accuracy(
            value, math.fsum(weight * (each.gradient or 0.0) for weight, each in declared)
        )
    exact = all(each == Accuracy(0.0, 0.0) for _, each in two_sided)
    return Accuracy.minorant(value) if exact else None
