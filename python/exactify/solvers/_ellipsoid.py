"""The ellipsoid method."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._types import FirstOrder, Separation, count, size
from ._solution import Incumbent, Solution


def ellipsoid(
    oracle: FirstOrder,
    separation: Separation | None = None,
    *,
    center: ArrayLike,
    radius: float,
    iterations: int = 1000,
) -> Solution:
    """Minimise a convex, M-Lipschitz function over a convex set in the given ball.

    The central-cut ellipsoid method. It converges when the ellipsoid has no width left in the
    direction of the cut.

    If the set holds a ball of radius ρ, then after T > 2d² log(R/ρ) iterations the error is at
    most (2MR²/ρ) exp(−T/(2d²)). Without `separation` the set is the ball itself.
    """
    x = middle = np.array(center, dtype=np.float64).ravel()
    d, best = x.size, Incumbent(oracle)
    # The ellipsoid is x + axes·(unit ball). Its square root keeps it positive definite.
    axes = size("radius", radius, positive=True) * np.eye(d)
    across = d / math.sqrt(d * d - 1) if d > 1 else 1.0
    for _ in range(count("iterations", iterations)):
        normal = x - middle if np.linalg.norm(x - middle) > radius else None
        if normal is None and separation is not None:
            normal = separation(x.copy())
        if normal is None:
            value, normal = best.ask(x)
            if value == math.inf:
                return best.solution("stalled")
        direction = axes.T @ normal
        width = np.linalg.norm(direction)
        step = axes @ (direction / width) if width else np.zeros(d)
        if np.array_equal(x, x - step / (d + 1)):
            return best.solution("infeasible" if best.x is None else "converged")
        x = x - step / (d + 1)
        axes = across * axes + (d / (d + 1) - across) * np.outer(step, direction / width)
    return best.solution("iterations")
