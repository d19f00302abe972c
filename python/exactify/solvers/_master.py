"""The polyhedral model that bundle methods keep, and its two subproblems."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import Array


class Master:
    """Cuts on the objective and on the set, inside a finite box."""

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, constraints: tuple[ArrayLike, ArrayLike] | None
    ) -> None:
        self.lower, self.upper = np.array(np.broadcast_arrays(lower, upper), dtype=np.float64)
        widths = self.upper - self.lower if np.isfinite([self.lower, self.upper]).all() else -1
        if self.lower.ndim != 1 or np.any(widths < 0):
            raise ValueError(
                "lower and upper must be finite, with lower ≤ upper; one at least a vector"
            )
        self.middle: Array = (self.lower + self.upper) / 2
        #: f(y) ≥ height + slope·(y − middle), and normal·y ≤ limit.
        self.slopes = np.empty((0, self.middle.size))
        self.heights = np.empty(0)
        self.normals, self.limits = self.slopes, self.heights
        if constraints is not None:
            self.cut_set(*constraints)

    def cut_objective(self, x: Array, value: float, gradient: Array) -> None:
        self.slopes = np.vstack([self.slopes, gradient])
        self.heights = np.append(self.heights, value + gradient @ (self.middle - x))

    def cut_set(self, normals: ArrayLike, limits: ArrayLike) -> None:
        self.normals = np.vstack([self.normals, np.asarray(normals)])
        self.limits = np.append(self.limits, limits)

    def rounding(self) -> float:
        """How far the LP solver's tolerances and rounding may move a bound."""
        reach = np.abs(self.slopes) @ (self.upper - self.lower)
        return float(1e-9 * reach.max() + 1e-12 * np.abs(self.heights).max())

    def minimise(self, integral: NDArray[np.bool_] | None = None) -> tuple[Array, float] | None:
        """The model's lowest point and its value, or None if the cuts leave no point."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        cuts, d = self.slopes.shape
        # HiGHS has absolute tolerances, so the values are brought to a fixed range.
        reach = (np.abs(self.slopes) @ (self.upper - self.lower)).max(initial=0.0)
        unit, base = 1e-4 * reach or 1.0, self.heights.max() if cuts else 0.0
        rows = np.block(
            [
                [self.slopes / unit, -np.ones((cuts, 1))],
                [self.normals, np.zeros((len(self.limits), 1))],
            ]
        )
        limits = np.append((base - self.heights + self.slopes @ self.middle) / unit, self.limits)
        floor = -np.inf if cuts else 0.0
        result = milp(
            np.append(np.zeros(d), 1.0),
            constraints=LinearConstraint(rows, ub=limits),
            bounds=Bounds(np.append(self.lower, floor), np.append(self.upper, np.inf)),
            integrality=None if integral is None else np.append(integral, 0).astype(int),
            options={"mip_rel_gap": 0.0},
        )
        if result.status == 2:
            return None
        if result.x is None or result.fun is None or not result.success:
            raise RuntimeError(f"HiGHS failed on the master problem: {result.message}")
        x = np.clip(result.x[:-1], self.lower, self.upper)
        x = x if integral is None else np.where(integral, x.round(), x)
        return x, float(base + unit * result.fun) if cuts else -np.inf

    def project(self, x: Array, level: float) -> Array | None:
        """The point nearest to `x` where the model is at most `level`, if one is found.

        This least-distance programme is the dual of a non-negative least-squares problem.
        """
        from scipy.optimize import nnls

        eye = np.eye(x.size)
        rows = np.vstack([self.slopes, self.normals, eye, -eye])
        above = self.heights + self.slopes @ (x - self.middle) - level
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
