"""The repair of cuts with a depth, transcribed from its definition."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

Array = NDArray[np.float64]


class DeepSet:
    """Lower the depth to keep the feasible points. If it runs out, rotate as Procedure 5 does."""

    def __init__(self) -> None:
        self.feasible: list[Array] = []
        self.cuts: list[tuple[Array, Array, float]] = []

    def update(self, x: Array, cut: tuple[Array, float] | None) -> tuple[Array, float] | None:
        if cut is None:
            earlier = [(normal, depth + normal @ (x - at)) for at, normal, depth in self.cuts]
            deepest = max(earlier, key=lambda cut: cut[1], default=None)
            if deepest is not None and deepest[1] > 0:
                return deepest
            self.feasible.append(x)
            return None
        length = np.linalg.norm(cut[0])
        normal = cut[0] / length
        depth = min([cut[1] / length] + [normal @ (x - y) for y in self.feasible])
        if depth < 0:
            directions = np.transpose([y - x for y in self.feasible])
            normal = normal - directions @ nnls(directions, normal)[0]
            normal, depth = normal / np.linalg.norm(normal), 0.0
        self.cuts.append((x, normal, depth))
        return normal, depth
