"""The polyhedral model that bundle methods keep, and its two subproblems."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

#: HiGHS may stop this far above a minimum.
_TOLERANCE = 1e-6


class Master:
    """Cuts on the objective and on the set, inside a finite box."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        constraints: tuple[ArrayLike, ArrayLike] | None,
        integers: Sequence[int] = (),
    ) -> None:
        self.lower, self.upper = np.array(np.broadcast_arrays(lower, upper), dtype=np.float64)
        widths = self.upper - self.lower if np.isfinite([self.lower, self.upper]).all() else -1
        if self.lower.ndim != 1 or np.any(widths < 0):
            raise ValueError(
                "lower and upper must be finite, with lower ≤ upper; one at least a vector"
            )
        self.middle: Array = (self.lower + self.upper) / 2
        #: Which entries of x are integers.
        self.whole = np.isin(np.arange(self.middle.size), integers)
        #: f(y) ≥ value + slope·(y − point), and normal·y ≤ limit.
        self.points = self.slopes = self.normals = np.empty((0, self.middle.size))
        self.values = self.limits = np.empty(0)
        #: The last distance between the best value and the model's minimum.
        self.gap = math.inf
        if constraints is not None:
            self.cut_set(*constraints)

    def cut_objective(self, x: Array, value: float, gradient: Array) -> None:
        self.points, self.slopes = np.vstack([self.points, x]), np.vstack([self.slopes, gradient])
        self.values = np.append(self.values, value)

    def cut_set(self, normals: ArrayLike, limits: ArrayLike) -> None:
        self.normals = np.vstack([self.normals, np.asarray(normals)])
        self.limits = np.append(self.limits, limits)

    def holds(self, x: Array) -> bool:
        """Whether the model has a cut from `x`."""
        return bool((self.points == x).all(axis=1).any())

    def heights(self, x: Array) -> Array:
        """The cuts at `x`, less their rounding, which for a steep one can exceed the gap."""
        rises = self.slopes * (x - self.points)
        rounding = 1e-13 * (np.abs(self.values) + np.abs(rises).sum(axis=1))
        return np.asarray(self.values + rises.sum(axis=1) - rounding)

    def minimise(self) -> tuple[Array, float] | None:
        """The model's lowest point and a bound on its value, or None if the cuts leave no point."""
        if not len(self.values):
            lowest = self._solve(self.middle.round() if self.whole.any() else self.middle, 0.0, 1.0)
            return None if lowest is None else (lowest[0], -math.inf)
        # HiGHS has absolute tolerances, so the programme is posed about the best point, in units
        # of the gap. If the gap turns out far smaller than it was, it is posed again.
        best = self.values.argmin()
        value, reach = self.values[best], np.abs(self.slopes[best]) @ (self.upper - self.lower)
        floor = 1e-7 * (reach + abs(value)) or 1e-100
        unit = max(self.gap if self.gap < math.inf else reach, floor)
        while lowest := self._solve(self.points[best], value, unit):
            self.gap = abs(value - lowest[1])
            if not unit > 1e4 * max(self.gap, floor):
                break
            unit = max(self.gap, floor)
        return lowest

    def _solve(self, origin: Array, base: float, unit: float) -> tuple[Array, float] | None:
        """Minimise t, where the model at origin + scale·y is at most base + unit·t."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        whole, room = self.whole, base - self.heights(origin)
        scale = np.where(whole | (self.upper == self.lower), 1.0, self.upper - self.lower)
        slopes, least = self.slopes * scale, -np.inf if len(self.values) else 0.0
        ends = (self.lower - origin) / scale, (self.upper - origin) / scale
        constraints = np.column_stack([self.normals * scale, np.zeros(len(self.limits))])
        # If HiGHS cannot resolve the unit, a coarser one still gives a bound.
        for _ in range(4):
            # A steep cut is divided by more. At worst it then says only that it is under `base`.
            divisors = np.maximum(unit, 1e-7 * np.abs(slopes).max(axis=1))
            cuts = np.column_stack([slopes, np.full(len(slopes), -unit)]) / divisors[:, None]
            limits = room / divisors, self.limits - self.normals @ origin
            result = milp(
                np.append(np.zeros(origin.size), 1.0),
                constraints=LinearConstraint(np.vstack([cuts, constraints]), ub=np.hstack(limits)),
                bounds=Bounds(np.append(ends[0], least), np.append(ends[1], np.inf)),
                integrality=np.append(whole, 0).astype(int),
                options={"mip_rel_gap": 0.0},
            )
            if result.status == 2:
                return None
            if result.x is not None and result.fun is not None and result.success:
                x = np.clip(origin + scale * result.x[:-1], self.lower, self.upper)
                return np.where(whole, x.round(), x), float(base + unit * (result.fun - _TOLERANCE))
            unit *= 1e3
        raise RuntimeError(f"HiGHS failed on the master problem: {result.message}")

    def project(self, x: Array, level: float) -> Array | None:
        """The point nearest to `x` where the model is at most `level`, if one is found.

        This least-distance programme is the dual of a non-negative least-squares problem.
        """
        from scipy.optimize import nnls

        eye = np.eye(x.size)
        rows = np.vstack([self.slopes, self.normals, eye, -eye])
        above = self.heights(x) - level
        excess = np.concatenate(
            [above, self.normals @ x - self.limits, x - self.upper, self.lower - x]
        )
        lengths = np.linalg.norm(rows, axis=1)
        rows, excess = (
            rows[lengths > 0] / lengths[lengths > 0, None],
            excess[lengths > 0] / lengths[lengths > 0],
        )
        if (unit := excess.max()) <= 0:
            return x
        system, target = np.vstack([-rows.T, excess / unit]), np.append(np.zeros(x.size), 1.0)
        try:
            residual = system @ nnls(system, target, maxiter=30 * len(rows))[0] - target
        except RuntimeError:
            return None
        if residual[-1] > -1e-14:
            return None
        return np.asarray(np.clip(x - unit * residual[:-1] / residual[-1], self.lower, self.upper))
