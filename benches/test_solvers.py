"""The bundle methods against the same methods on SciPy, which poses each master problem afresh.

The baselines take the steps of commit 87485ef: `milp` about the best point, in units of the gap,
and `nnls` for the projection.
"""

import math
from functools import partial

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp, nnls

from exactify import solvers

from .conftest import seconds


def quadratic(d):
    """Badly conditioned, so that neither method ends within 500 iterations."""
    centre, weights = np.random.default_rng(0).uniform(-0.5, 0.5, d), np.geomspace(1, 1e-3, d)
    return lambda x: ((x - centre) @ (weights * (x - centre)), 2 * weights * (x - centre))


def nearest(rows, excess):
    """The shortest step z with rows·z + excess ≤ 0."""
    lengths = np.linalg.norm(rows, axis=1)
    unit = (excess / lengths).max()
    system = np.vstack([-rows.T, excess / unit]) / lengths
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=30 * len(rows))[0] - target
    return -unit * residual[:-1] / residual[-1]


def rebuilding(method, fun, d, iterations):
    """The best value and the lower bound, on the box ±1."""
    points, slopes, values = *np.empty((2, iterations, d)), np.empty(iterations)
    x, gap, eye = np.zeros(d), 1.0, np.eye(d)

    def heights(y):
        return values[:held] + (slopes[:held] * (y - points[:held])).sum(axis=1)

    for held in range(1, iterations + 1):
        points[held - 1], (values[held - 1], slopes[held - 1]) = x, fun(x)
        origin, best = points[values[:held].argmin()], values[:held].min()
        cuts = np.column_stack([2 * slopes[:held] / gap, -np.ones(held)])
        lowest = milp(
            np.append(np.zeros(d), 1),
            constraints=LinearConstraint(cuts, ub=(best - heights(origin)) / gap),
            bounds=Bounds(np.append(-1 - origin, -np.inf) / 2, np.append(1 - origin, np.inf) / 2),
        )
        gap *= -lowest.fun
        if method == "cutting_plane":
            x = origin + 2 * lowest.x[:-1]
        else:
            above = heights(x) - (best - gap + gap / (2 + math.sqrt(2)))
            x = x + nearest(
                np.vstack([slopes[:held], eye, -eye]), np.hstack([above, x - 1, -1 - x])
            )
    return best, best - gap


def ours(method, d, iterations):
    solution = getattr(solvers, method)(
        quadratic(d), lower=-np.ones(d), upper=1, iterations=iterations, tolerance=0
    )
    assert solution.calls == iterations
    assert solution.lower <= 0 <= solution.value


@pytest.mark.parametrize("method", ["cutting_plane", "level"])
def test_500_iterations(method, race):
    ours(method, 50, 2)
    race(
        f"`{method}`, 500 iterations at d = 50",
        "SciPy, rebuilt at each step",
        1,
        partial(ours, method, 50, 500),
        partial(seconds, partial(rebuilding, method, quadratic(50), 50, 500)),
        target=3,
    )


@pytest.mark.parametrize("d", [10_000, 100_000])
def test_level_is_linear_in_the_dimension(d, cost):
    def measure():
        return tuple(times * seconds(partial(ours, "level", d // times, 10)) for times in (1, 10))

    ours("level", 1000, 2)
    cost(
        f"`level`, 10 iterations at d = {d:,}",
        f"Ten times the time at d = {d // 10:,}",
        measure,
        limit=1.5,
    )
