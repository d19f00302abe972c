"""What every solver returns."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from .._types import Array, FirstOrder

Status: TypeAlias = Literal["converged", "iterations", "crossed", "infeasible", "stalled"]


@dataclass(frozen=True)
class Solution:
    """A solver's answer, in terms of the function that it saw."""

    #: The best feasible point, or None if none was found.
    x: Array | None
    value: float
    #: The solver's own lower bound on the minimum, or −inf if it has none.
    lower: float
    #: "converged"; out of "iterations"; its bounds "crossed", which no convex function allows;
    #: its cuts left the problem "infeasible"; or it "stalled" and could take no step.
    status: Status
    #: How many times it called the first-order oracle.
    calls: int


class Incumbent:
    """Calls the oracle, and remembers the best answer."""

    def __init__(self, oracle: FirstOrder) -> None:
        self.oracle = oracle
        self.x: Array | None = None
        self.value = math.inf
        self.calls = 0

    def ask(self, x: Array, *, feasible: bool = True) -> tuple[float, Array]:
        value, gradient = self.oracle(x.copy())
        self.calls += 1
        if feasible and value < self.value:
            self.x, self.value = x.copy(), float(value)
        return float(value), np.array(gradient, dtype=np.float64)

    def solution(self, status: Status, lower: float = -math.inf) -> Solution:
        return Solution(self.x, self.value, lower, status, self.calls)
