"""Recorded runs. Each solver runs behind the wrapper, and the oracle's raw answers are kept.

The oracles are η-approximate on the unit ball, with uniform errors.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import exactify

Array = NDArray[np.float64]
Function = Callable[[Array], tuple[float, Array]]


class Trace(NamedTuple):
    points: Array
    values: Array
    gradients: Array


def in_ball(random: np.random.Generator, count: int, dimension: int) -> Array:
    """Uniform points of the unit ball."""
    points = random.standard_normal((count, dimension))
    lengths = random.uniform(size=(count, 1)) ** (1 / dimension)
    return points * (lengths / np.linalg.norm(points, axis=1, keepdims=True))


def _regression(dimension: int) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    rows = random.standard_normal((min(4 * dimension, dimension + 300), dimension))
    return rows, rows @ (0.5 * in_ball(random, 1, dimension)[0]) + 0.1 * random.standard_normal(
        len(rows)
    )


def least_deviations(dimension: int) -> Function:
    """The mean absolute residual of a regression."""
    rows, targets = _regression(dimension)

    def fun(x: Array) -> tuple[float, Array]:
        residuals = rows @ x - targets
        return np.abs(residuals).mean(), np.sign(residuals) @ rows / len(rows)

    return fun


def log_cosh(dimension: int) -> Function:
    """A robust regression whose columns' scales span a factor of 30. It is 1-smooth."""
    rows, targets = _regression(dimension)
    rows *= np.geomspace(1, 1 / 30, dimension)
    weight = 1 / np.linalg.norm(rows, 2) ** 2

    def fun(x: Array) -> tuple[float, Array]:
        residuals = rows @ x - targets
        return weight * np.logaddexp(residuals, -residuals).sum(), weight * np.tanh(
            residuals
        ) @ rows

    return fun


def separable(dimension: int, near: bool = False) -> Function:
    """A 1-smooth sum of pseudo-Huber losses, with curvatures down to 1e-4. It costs O(d).

    Each entry of its minimiser is of order 1. If `near`, the whole minimiser is, so that errors
    of 1e-3 swamp a run from the origin within a few steps.
    """
    random = np.random.default_rng(0)
    width = 1 / np.sqrt(dimension) if near else 1.0
    least = 0.5 * width * random.standard_normal(dimension)
    weights = random.permutation(np.geomspace(1, 1e-4, dimension))

    def fun(x: Array) -> tuple[float, Array]:
        residuals = x - least
        roots = np.sqrt(1 + (residuals / width) ** 2)
        return width**2 * (weights * (roots - 1)).sum(), weights * residuals / roots

    return fun


def noisy(fun: Function, dimension: int, eta: float) -> Function:
    """As `testing.perturb`, with the errors drawn in bulk for runs of a million queries."""

    def errors() -> Iterator[tuple[float, Array]]:
        random, bulk = np.random.default_rng(1), 256 if dimension <= 1000 else 1
        while True:
            yield from zip(
                eta * random.uniform(-1, 1, bulk),
                eta / 2 * in_ball(random, bulk, dimension),
                strict=True,
            )

    stream = errors()

    def oracle(x: Array) -> tuple[float, Array]:
        (value, gradient), (value_error, gradient_error) = fun(x), next(stream)
        return value + value_error, gradient + gradient_error

    return oracle


def _accelerated(queries: int, x: Array, oracle: Function) -> None:
    """Nesterov's method, for a 2-smooth function."""
    ahead = x
    for t in range(queries):
        last, x = x, ahead - 0.5 * oracle(ahead)[1]
        ahead = x + t / (t + 3) * (x - last)


def _lbfgs(queries: int, x: Array, oracle: Function) -> None:
    """L-BFGS with five pairs and backtracking. Unlike SciPy's it never stops early."""
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=5)
    (value, gradient), step = oracle(x), 1.0
    direction = -gradient
    for _ in range(queries - 1):
        move = step * direction
        trial, slope = oracle(x + move)
        if trial > value + 1e-4 * gradient.dot(move) and step > 1e-3:
            step /= 3
            continue
        turn = slope - gradient
        if move.dot(turn) > 1e-6 * move.dot(move):
            pairs.append((move, turn, move.dot(turn)))
        x, value, gradient, step = x + move, trial, slope, 1.0
        direction, shares = -gradient, []
        for s, y, curvature in reversed(pairs):
            shares.append(s.dot(direction) / curvature)
            direction -= shares[-1] * y
        if pairs:
            direction *= pairs[-1][2] / pairs[-1][1].dot(pairs[-1][1])
        for (s, y, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - y.dot(direction) / curvature) * s


_SOLVERS = {"accelerated": _accelerated, "L-BFGS": _lbfgs}


def run(kind: str, queries: int, dimension: int, oracle: Function) -> None:
    """Query `oracle` as the solver of this kind does."""
    x, random = np.zeros(dimension), np.random.default_rng(2)
    if kind in _SOLVERS:
        _SOLVERS[kind](queries, x, oracle)
        return
    for t in range(1, queries + 1):
        gradient = oracle(x)[1]
        if kind == "subgradient":
            x = x - 0.5 / np.sqrt(t) * gradient
        elif kind == "smooth":
            x = x - 0.5 * gradient
        else:
            x = in_ball(random, 1, dimension)[0]


def record(
    kind: str,
    queries: int,
    dimension: int,
    eta: float,
    extension: object = None,
    near: bool = False,
) -> Trace:
    """A run of the "subgradient" method, "smooth" gradient descent, "accelerated" gradient
    descent or "L-BFGS", or "scattered" points of the unit ball."""
    regression = least_deviations if kind == "subgradient" else log_cosh
    fun = separable(dimension, near) if kind in _SOLVERS else regression(dimension)
    inexact, repair = noisy(fun, dimension, eta), extension or exactify.LipschitzExtension()
    trace, rows = (
        Trace(np.empty((queries, dimension)), np.empty(queries), np.empty((queries, dimension))),
        iter(range(queries)),
    )

    def oracle(x: Array) -> tuple[float, Array]:
        t, (value, gradient) = next(rows), inexact(x)
        trace.points[t], trace.values[t], trace.gradients[t] = x, value, gradient
        return repair.update(x, value, gradient)

    run(kind, queries, dimension, oracle)
    return trace


def boundary(
    queries: int, dimension: int, error: float, patch: float, seed: int = 0
) -> list[tuple[Array, Array | None]]:
    """Queries crowded on both sides of a `patch` of the unit sphere. Normals are off by `error`."""
    random = np.random.default_rng(seed)
    normals = np.eye(dimension)[0] + patch * in_ball(random, queries, dimension)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Within this of the sphere, a tilted half-space can reach a feasible point.
    lengths = 1 + 0.1 * error * min(patch, error) * random.uniform(-1, 1, queries)
    tilted = normals + 0.99 * error * in_ball(random, queries, dimension)
    return [(s * n, g if s > 1 else None) for s, n, g in zip(lengths, normals, tilted, strict=True)]
