"""The procedures in pure Python, transcribed from their definitions. Vectors are lists."""

import math
from collections.abc import Sequence
from operator import mul, sub

Vector = Sequence[float]


def dot(a: Vector, b: Vector) -> float:
    return sum(map(mul, a, b))


def rise(slope: Vector, start: Vector, end: Vector) -> float:
    return sum(map(mul, slope, map(sub, end, start)))


class Lipschitz:
    """Procedure 2."""

    def __init__(self, keep_inactive: bool = False) -> None:
        self.keep_inactive = keep_inactive
        self.cuts: list[tuple[Vector, float, Vector]] = []
        self.answers: list[tuple[Vector, float]] = []

    def update(self, x: Vector, value: float, gradient: Vector) -> tuple[float, Vector]:
        height = min([value] + [told - rise(gradient, x, y) for y, told in self.answers])
        levels = [(level + rise(slope, y, x), slope) for y, level, slope in self.cuts]
        answer = max([(height, gradient), *levels], key=lambda cut: cut[0])
        if self.keep_inactive or answer[0] == height:
            self.cuts.append((x, height, gradient))
        self.answers.append((x, answer[0]))
        return answer


class MonteCarlo:
    """Procedure 3 on a given sample of the unit ball, to which the negatives are added."""

    def __init__(self, alpha: float, eta: float, half: Sequence[Vector], minimal: bool) -> None:
        self.eta, self.radius, self.minimal = eta, math.sqrt(eta / alpha), minimal
        self.half = [[self.radius * entry for entry in offset] for offset in half]
        self.cuts: list[tuple[Vector, float, Vector]] = []
        self.products: list[list[float]] = []

    def update(self, x: Vector, value: float, gradient: Vector) -> tuple[float, Vector]:
        height = value if self.minimal else value - self.eta * (5 * (len(self.cuts) + 1) + 2)
        for y, level, slope in self.cuts:
            tilt = math.sqrt(2) * self.radius * math.dist(gradient, slope)
            height = min(height, level - rise(gradient, x, y) - tilt)
        self.cuts.append((x, height, gradient))
        products = [dot(gradient, offset) for offset in self.half]
        self.products.append(products + [-product for product in products])

        levels = [level + rise(slope, y, x) for y, level, slope in self.cuts]
        slopes, centre = [slope for _, _, slope in self.cuts], max(levels)
        top = slopes[levels.index(centre)]
        near = [
            j
            for j, level in enumerate(levels)
            if level + self.radius * math.dist(slopes[j], top) >= centre
        ]
        if len(near) == 1:
            return centre, top
        rows = [[(levels[j] + product, j) for product in self.products[j]] for j in near]
        heights, winners = zip(*map(max, *rows), strict=True)
        shares = {j: winners.count(j) / len(winners) for j in set(winners)}
        mean = [
            dot(shares.values(), column)
            for column in zip(*(slopes[j] for j in shares), strict=True)
        ]
        return sum(heights) / len(heights), mean


def solve(matrix: list[list[float]], right: list[float]) -> list[float]:
    """Gaussian elimination with partial pivoting."""
    rows = [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: -abs(row[k]))
        for i in range(len(rows)):
            if i != k:
                factor = rows[i][k] / rows[k][k]
                rows[i] = [a - factor * b for a, b in zip(rows[i], rows[k], strict=True)]
    return [row[-1] / row[k] for k, row in enumerate(rows)]


class Smooth:
    """The Moreau-envelope extension, by a warm-started active set. For well-spread slopes only."""

    def __init__(self, smoothness: float) -> None:
        self.mu = 1 / smoothness
        self.cuts: list[tuple[Vector, float, Vector]] = []
        self.answers: list[tuple[Vector, float, Vector]] = []
        self.weights: dict[int, float] = {0: 1.0}

    def bend(self, a: Vector, b: Vector) -> float:
        return self.mu / 2 * math.dist(a, b) ** 2

    def update(self, x: Vector, value: float, gradient: Vector) -> tuple[float, Vector]:
        limits = [
            told - rise(gradient, x, y) - self.bend(gradient, z) for y, told, z in self.answers
        ]
        self.cuts.append((x, min([value, *limits]), gradient))
        levels = [level + rise(slope, y, x) for y, level, slope in self.cuts]
        slopes = [slope for _, _, slope in self.cuts]
        while True:
            self.settle(levels, slopes)
            columns = zip(*(slopes[j] for j in self.weights), strict=True)
            z = [dot(self.weights.values(), column) for column in columns]
            scores = [
                level + self.bend(slope, z) for level, slope in zip(levels, slopes, strict=True)
            ]
            told, top = dot(self.weights.values(), [scores[j] for j in self.weights]), max(scores)
            if top <= told + 1e-13 * abs(told) or scores.index(top) in self.weights:
                break
            self.weights[scores.index(top)] = 0.0
        if len(self.cuts) - 1 not in self.weights:
            self.cuts.pop()
        self.answers.append((x, told, z))
        return told, z

    def settle(self, levels: list[float], slopes: list[Vector]) -> None:
        """Move to the best weights on the working set, dropping cuts whose weight runs out."""
        while True:
            first, *others = self.weights
            turns = [list(map(sub, slopes[j], slopes[first])) for j in others]
            gram = [[self.mu * dot(a, b) * (1 + 1e-13 * (a is b)) for b in turns] for a in turns]
            target = solve(
                gram,
                [levels[j] - levels[first] + self.bend(slopes[j], slopes[first]) for j in others],
            )
            goal = dict(zip(self.weights, [1 - sum(target), *target], strict=True))
            limits = [(w / (w - goal[j]), j) for j, w in self.weights.items() if goal[j] < 0]
            step, leaving = min(limits, default=(1.0, None))
            self.weights = {
                j: w + step * (goal[j] - w) for j, w in self.weights.items() if j != leaving
            }
            if leaving is None:
                return
