"""The sets that certificates take minima over."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array, size


def _frozen(name: str, values: ArrayLike) -> Array:
    if np.asarray(values).dtype.kind not in "fiub":
        raise TypeError(f"{name} must be made of real numbers; got {values!r}")
    array = np.array(values, dtype=np.float64)
    if np.isnan(array).any():
        raise ValueError(f"{name} has a NaN")
    array.flags.writeable = False
    return array


def _flat(array: Array, dimension: int) -> Array:
    if array.ndim and array.size != dimension:
        raise ValueError(f"domain has dimension {array.size}, but the point has {dimension}")
    return np.broadcast_to(array.ravel(), dimension).copy()


@dataclass(frozen=True, init=False, eq=False)
class Ball:
    """The Euclidean ball of this radius, about the origin by default."""

    radius: float
    center: Array | None

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        object.__setattr__(self, "radius", size("radius", radius))
        object.__setattr__(self, "center", None if center is None else _frozen("center", center))
        if self.center is not None and not np.isfinite(self.center).all():
            raise ValueError("center must be finite")

    def _fit(self, dimension: int) -> tuple[Array, float]:
        return _flat(np.zeros(()) if self.center is None else self.center, dimension), self.radius

    def _enclosing_radius(self, dimension: int) -> float:
        return self.radius

    def _holds(self, x: Array, slack: float = 1e-9) -> bool:
        center, radius = self._fit(x.size)
        return math.dist(x, center) <= radius * (1 + slack)


@dataclass(frozen=True, init=False, eq=False)
class Box:
    """The points with lower ≤ x ≤ upper. A bound may be infinite, or one number for all."""

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        object.__setattr__(self, "lower", _frozen("lower", lower))
        object.__setattr__(self, "upper", _frozen("upper", upper))
        if self.lower.ndim and self.upper.ndim and self.lower.size != self.upper.size:
            raise ValueError(f"lower has {self.lower.size} entries, but upper {self.upper.size}")
        low, high = self.lower.ravel(), self.upper.ravel()
        if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError("the box is empty: lower must not exceed upper")

    def _fit(self, dimension: int) -> tuple[Array, Array]:
        return _flat(self.lower, dimension), _flat(self.upper, dimension)

    def _enclosing_radius(self, dimension: int) -> float:
        lower, upper = self._fit(dimension)
        return math.hypot(*(upper / 2 - lower / 2))

    def _holds(self, x: Array, slack: float = 1e-9) -> bool:
        return bool(np.allclose(x, np.clip(x, *self._fit(x.size)), rtol=slack, atol=0))


def require_domain(domain: object) -> None:
    if not isinstance(domain, (Ball, Box)):
        raise TypeError(f"domain must be a Ball or a Box; got {domain!r}")
