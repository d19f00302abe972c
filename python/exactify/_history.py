"""The record of a run, as arrays."""

from functools import cached_property

import numpy as np

from ._core import Extension
from ._types import Array


class History:
    """The queries so far, in order. Later queries do not change it.

    Points and gradients have one flat row for each query, and are copied when first read.
    With `memory=k` they have rows for the last k queries only.
    """

    def __init__(self, extension: Extension) -> None:
        self._extension = extension
        start, end, forgetful = extension._held()
        self._held = np.arange(start, end)
        table = extension._values(end)
        #: What the oracle said.
        self.raw_values: Array = table[:, 0]
        #: What the solver was told.
        self.values: Array = table[:, 1]
        self._uppers: Array = table[:, 2]
        if forgetful:  # later may be too late
            _ = self.points, self.raw_gradients, self.gradients

    @cached_property
    def points(self) -> Array:
        return self._extension._vectors("points", self._held)

    @cached_property
    def raw_gradients(self) -> Array:
        return self._extension._vectors("raw_gradients", self._held)

    @cached_property
    def gradients(self) -> Array:
        return self._extension._vectors("gradients", self._held)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<History of {len(self)} queries: points, [raw_]values, [raw_]gradients>"
