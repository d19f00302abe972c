"""A true lower bound on the minimum of f, from planes that are known to be under it.

Any weighted mean of the planes is under f too, and its minimum over a ball or a box has a
closed form. Solvers only propose the weights, on a small pool of planes that grows as needed.
The closed form, with an allowance for rounding, gives the bound.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._core import Extension, lowest_in_ball
from .._domains import Ball, Box, Domain, Polyhedron
from .._types import Array

_EPS = float(np.finfo(np.float64).eps)
#: The search ends when better weights could close only this share of the gap.
_SLACK = 0.01
_MOST_ROUNDS = 60
#: A plane is tamed to at most this many times the steepness of the one on top.
_STEEP = 1e3


class _BallProblem:
    """Offsets are from the centre, where the planes' heights are given."""

    def __init__(self, ball: Ball, x: Array) -> None:
        self.reference, self.radius = ball._fit(x.size)

    def descent(self, slope: Array, error: Array) -> float:
        """The most that a plane falls, if each entry of its slope is only known to `error`."""
        return self.radius * math.hypot(*(np.abs(slope) + error))

    def weigh(self, slopes: Array, heights: Array, gap: float) -> tuple[Array, Array] | None:
        steepest = float(np.abs(slopes).max()) * math.sqrt(slopes.shape[1])
        if not 0 < steepest * self.radius < math.inf:
            return None
        # A plane 2 below the top in these units is under it on the whole ball.
        levels = np.maximum((heights - heights.max()) / (steepest * self.radius), -4.0)
        weights, point = lowest_in_ball(slopes / steepest, levels)
        return weights, self.radius * point


class _BoxProblem:
    """Offsets are from the point of the box nearest to x."""

    def __init__(self, box: Box | Polyhedron, x: Array) -> None:
        lower, upper = box._fit(x.size)
        self.reference: Array = np.clip(x, lower, upper)
        self.low, self.high = lower - self.reference, upper - self.reference

    def descent(self, slope: Array, error: Array) -> float:
        """The most that a plane falls, if each entry of its slope is only known to `error`."""
        left = np.where(slope + error > 0, (slope + error) * -self.low, 0.0)
        right = np.where(slope - error < 0, (error - slope) * self.high, 0.0)
        return float(np.maximum(left, right).sum())

    def weigh(self, slopes: Array, heights: Array, gap: float) -> tuple[Array, Array] | None:
        from scipy.optimize import linprog

        # HiGHS has absolute tolerances: values are in units of the gap, and columns in units
        # of their typical slope. Clipping can spoil the weights, but never the bound.
        sizes = np.abs(slopes)
        used = sizes.max(axis=0) > 0
        typical = np.where(used, np.median(sizes, axis=0) + 1e-3 * sizes.mean(axis=0), 1.0)
        reach = np.clip(np.array([self.low, self.high]) * typical / gap, -1e9, 1e9)
        # Where one side is open, rounding must not leave the mean slope falling towards it.
        tilt = 1e-8 * used * (np.isinf(self.low) * 1.0 - np.isinf(self.high))
        programme = linprog(
            np.append(tilt, 1.0),
            A_ub=np.column_stack([slopes / typical, -np.ones(len(slopes))]),
            b_ub=np.minimum((heights.max() - heights) / gap, 1e18),
            bounds=[*zip(*reach, strict=True), (None, None)],
            method="highs-ds",
            options={"presolve": False, "dual_feasibility_tolerance": 1e-10},
        )
        if programme.x is None or not programme.success:
            return None
        weights = -programme.ineqlin.marginals
        return weights, np.clip(programme.x[:-1] * gap / typical, self.low, self.high)


def _bound(
    problem: _BallProblem | _BoxProblem, weights: Array, slopes: Array, heights: Array
) -> float:
    """The minimum over the domain of the weighted mean of the planes, rounded down."""
    support = weights > 0
    if not support.any():
        return -math.inf
    weights, slopes, heights = weights[support], slopes[support], heights[support]
    weights = weights / weights.sum()
    rounding = (2 * len(weights) + 8) * _EPS
    descent = problem.descent(weights @ slopes, rounding * (weights @ np.abs(slopes)))
    allowance = (
        rounding * (weights @ np.abs(heights)) + (rounding + slopes.shape[1] * _EPS) * descent
    )
    bound = float(weights @ heights - descent - allowance)
    return -math.inf if math.isnan(bound) else bound


def _highest(levels: Array, most: int) -> NDArray[np.intp]:
    """The indices of up to `most` of the highest finite levels."""
    top = np.argpartition(levels, -most)[-most:] if len(levels) > most else np.arange(len(levels))
    return top[np.isfinite(levels[top])]


def _weigh_tamed(
    problem: _BallProblem | _BoxProblem, slopes: Array, heights: Array, gap: float, base: int
) -> tuple[Array, Array] | None:
    """As `problem.weigh`, after mixing each far steeper plane with the one at `base`.

    A probe far away leaves a plane whose size alone would take all of a solver's precision.
    """
    steepness = np.abs(slopes).max(axis=1)
    shares = np.fmin(_STEEP * steepness[base] / steepness, 1.0)
    mixed = shares[:, None] * slopes + (1 - shares[:, None]) * slopes[base]
    solution = problem.weigh(mixed, shares * heights + (1 - shares) * heights[base], gap)
    if solution is None:
        return None
    weights = solution[0] * shares
    weights[base] += solution[0] @ (1 - shares)
    return weights, solution[1]


@np.errstate(all="ignore")
def lower_bound(
    extension: Extension, domain: Domain, x: Array, queries: int, least_upper: float
) -> float:
    """A lower bound on the minimum of f over `domain`, from the first `queries` raw answers.

    `x` and `least_upper` hint at where and how high the minimum is.
    """
    problem = _BallProblem(domain, x) if isinstance(domain, Ball) else _BoxProblem(domain, x)
    heights = extension._minorants(domain._fit(x.size), problem.reference, queries)
    batch, levels = 2 * x.size + 50, extension._slide(heights, x - problem.reference)
    pool = _highest(levels, 2 * batch)
    if not len(pool):
        return -math.inf
    # The planes' maximum is as low as `ceiling` somewhere, so no weights can give more.
    # `top` is the plane that is highest there.
    if not domain._holds(x):
        levels = heights
    top, ceiling = _highest(levels, 1), float(levels.max())
    best = _bound(problem, np.ones(1), extension._vectors("raw_gradients", top), heights[top])
    tamed = False
    for _ in range(_MOST_ROUNDS):
        pool = np.union1d(pool, top)
        slopes, before = extension._vectors("raw_gradients", pool), ceiling - best
        room = ceiling - (best if best > -math.inf else float(np.median(heights[pool])))
        unit = max(least_upper - ceiling, 1e-6 * room, 1e-12 * abs(ceiling))
        given = slopes, heights[pool], unit if 0 < unit < math.inf else 1.0
        base = int(np.argmax(pool == top))
        solution = _weigh_tamed(problem, *given, base) if tamed else problem.weigh(*given)
        fresh = pool[:0]
        if solution is not None:
            weights, step = solution
            best = max(best, _bound(problem, weights, slopes, heights[pool]))
            levels = extension._slide(heights, step)
            if levels.max() < ceiling:
                top, ceiling = _highest(levels, 1), float(levels.max())
            if ceiling - best <= _SLACK * (least_upper - ceiling):
                break
            fresh = _highest(np.where(levels > levels[pool].max(), levels, -np.inf), batch)
            kept = np.union1d(pool[_highest(levels[pool], 2 * batch)], pool[weights > 0])
            pool = np.concatenate([kept, fresh])
        # With no new plane, only a smaller unit or tamer planes can help.
        if not len(fresh) and not ceiling - best < before / 2:
            if tamed:
                break
            tamed = True
    return best
