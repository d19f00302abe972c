"""Methods that keep a model of cuts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, FirstOrder, Separation, count, size
from ._master import Master
from ._solution import Incumbent, Solution, Status


def _verdict(value: float, bound: float, tolerance: float) -> Status | None:
    """How the run has ended, if it has."""
    if not math.isfinite(value - bound):
        return None
    rounding = 1e-10 * abs(value)
    if bound - value > rounding:
        return "crossed"
    return "converged" if value - bound <= tolerance + rounding else None


def cutting_plane(
    oracle: FirstOrder,
    separation: Separation | None = None,
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    constraints: tuple[ArrayLike, ArrayLike] | None = None,
    integers: Sequence[int] = (),
    depth: float | None = None,
    iterations: int = 500,
    tolerance: float = 1e-6,
) -> Solution:
    """Minimise a convex function over a box, `constraints` (A, b) for Ax ≤ b, and a convex set.

    Kelley's method on HiGHS: query the lowest point of the model of cuts, with the entries
    listed in `integers` whole, until the bounds are within `tolerance`.

    A separating half-space passes through its query, so it would not remove that point. It is
    moved `depth` further in, which `separation` therefore requires. The answer is within
    `tolerance` of the best point that is `depth` deep in the set, and `Solution.lower` bounds
    only such points. Behind the wrapper, take depth = ρ − η_C if the optimum is ρ deep.

    The method ends after finitely many iterations, but their number can grow exponentially
    with the dimension.
    """
    master, best, bound = Master(lower, upper, constraints, integers), Incumbent(oracle), -math.inf
    tolerance = size("tolerance", tolerance)
    if np.asarray(integers).dtype == bool or not set(integers) <= set(range(master.middle.size)):
        raise ValueError(f"integers must list indices of x; got {integers!r}")
    cutter = None if separation is None else _SetCutter(separation, master, depth)
    for _ in range(count("iterations", iterations)):
        lowest = master.minimise()
        if lowest is None:
            return best.solution("infeasible" if best.x is None else "stalled", bound)
        x, bound = lowest
        if cutter is not None and best.x is not None and not cutter.keeps(best.x):
            # Deepened cuts have removed the best point, so the model may rightly exceed it.
            bound = min(bound, best.value)
        if status := _verdict(best.value, bound, tolerance):
            return best.solution(status, bound)
        if cutter is not None and cutter.cuts_off(x):
            continue
        if master.holds(x):
            return best.solution("stalled", bound)
        value, gradient = best.ask(x)
        if value == math.inf:
            return best.solution("stalled", bound)
        master.cut_objective(x, value, gradient)
    return best.solution("iterations", bound)


class _SetCutter:
    """Adds deepened cuts to a master, as near to the set's boundary as it can find them."""

    def __init__(self, separation: Separation, master: Master, depth: float | None) -> None:
        if depth is None:
            raise ValueError("separation needs depth: how far to move each cut past its query")
        self.separation, self.master = separation, master
        self.depth = size("depth", depth, positive=True)
        self.inside = master.middle if separation(master.middle.copy()) is None else None

    def keeps(self, x: Array) -> bool:
        return bool(np.all(self.master.normals @ x <= self.master.limits))

    def cuts_off(self, x: Array) -> bool:
        normal = self.separation(x.copy())
        if normal is None:
            self.inside = x if self.inside is None else self.inside
            return False
        # A cut through a far point gains only `depth`. Bisection finds one that gains more.
        inside = self.inside
        for _ in range(60):
            if inside is None or np.linalg.norm(x - inside) <= self.depth:
                break
            between = (inside + x) / 2
            if (nearer := self.separation(between.copy())) is None:
                inside = between
            else:
                x, normal = between, nearer
        unit = normal / np.linalg.norm(normal)
        self.master.cut_set(unit, unit @ x - self.depth)
        return True


def level(
    oracle: FirstOrder,
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    constraints: tuple[ArrayLike, ArrayLike] | None = None,
    iterations: int = 500,
    tolerance: float = 1e-6,
) -> Solution:
    """Minimise a convex, M-Lipschitz function over a box and `constraints` (A, b) for Ax ≤ b.

    The level bundle method of Lemaréchal, Nemirovskii and Nesterov: project the last query
    onto the set where the model of cuts is at most a level between the two bounds.

    The bounds come within ε = `tolerance` in O((MD/ε)²) iterations, where D is the
    box's diameter. In practice it takes about d log(MD/ε).
    """
    master, best, bound = Master(lower, upper, constraints), Incumbent(oracle), -math.inf
    tolerance = size("tolerance", tolerance)
    x = master.project(master.middle, math.inf)
    if x is None:
        return best.solution("infeasible")
    for _ in range(count("iterations", iterations)):
        value, gradient = best.ask(x)
        if value == math.inf:
            return best.solution("stalled", bound)
        master.cut_objective(x, value, gradient)
        lowest = master.minimise()
        if lowest is None:
            return best.solution("infeasible", bound)
        bound = lowest[1]
        if status := _verdict(best.value, bound, tolerance):
            return best.solution(status, bound)
        projected = master.project(x, bound + (best.value - bound) / (2 + math.sqrt(2)))
        x = lowest[0] if projected is None or master.holds(projected) else projected
        if master.holds(x):
            return best.solution("stalled", bound)
    return best.solution("iterations", bound)
