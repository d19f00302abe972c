"""Bound a set-covering problem by its Lagrangian dual, with an inexactly priced subproblem.

    python examples/set_covering.py scp41.txt

The file is in the format of J. E. Beasley's OR-Library. Relaxing the covering rows with
multipliers u gives the concave dual

    L(u) = sum(u) + sum over columns of min(0, cost - the u of the rows it covers).

The pricing here is lazy: it takes only columns whose reduced cost is clearly negative. The
plane it returns is then above L, by no more than the reduced costs that it passed over.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import exactify
from exactify import Accuracy, Box, adapters, solvers

Array = NDArray[np.float64]


def read(path: Path) -> tuple[Array, Array]:
    """The costs, and the matrix of which column covers which row."""
    numbers = iter(path.read_text(encoding="utf-8-sig").split())
    try:
        rows, columns = int(next(numbers)), int(next(numbers))
        costs = np.array([float(next(numbers)) for _ in range(columns)])
        covering = [[int(next(numbers)) for _ in range(int(next(numbers)))] for _ in range(rows)]
    except StopIteration:
        raise ValueError("the file ends early") from None
    if next(numbers, None) is not None:
        raise ValueError("there are numbers after the last row")
    if not covering or not all(row and min(row) >= 1 and max(row) <= columns for row in covering):
        raise ValueError(f"each row must list some columns, numbered from 1 to {columns}")
    covers = np.zeros((rows, columns))
    for row, listed in zip(covers, covering, strict=True):
        row[np.array(listed) - 1] = 1.0
    return costs, covers


def maximise_dual(costs: Array, covers: Array, tolerance: float) -> exactify.Result:
    def lagrangian(u: Array) -> tuple[float, Array, Accuracy]:
        reduced = costs - u @ covers
        taken = reduced < -tolerance
        passed_over = -reduced[~taken & (reduced < 0)].sum()
        return u.sum() + reduced[taken].sum(), 1 - covers @ taken, Accuracy.minorant(passed_over)

    # Some optimal multiplier of each row is at most the cost of its cheapest column.
    most = np.where(covers > 0, costs, np.inf).min(axis=1)

    def ascend(oracle: exactify.Oracle) -> Array:
        """Restarted subgradient steps, each round shorter than the last."""
        u = most / 2
        for radius in np.linalg.norm(most) / 2.0 ** np.arange(1, 9):
            u = solvers.subgradient(
                oracle, u, radius=radius, iterations=500, project=lambda u: u.clip(0, most)
            ).x
        return u

    return exactify.solve(ascend, adapters.maximize(lagrangian), domain=Box(0.0, most))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "--tolerance", type=float, default=0.02, help="of the pricing (default 0.02)"
    )
    arguments = parser.parse_args()
    try:
        costs, covers = read(arguments.file)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {arguments.file}: {error}")
    result = maximise_dual(costs, covers, arguments.tolerance)
    certificate = result.certificate
    print(f"{covers.shape[0]} rows, {covers.shape[1]} columns, {result.queries} queries. For -L:")
    print(certificate)
    print(f"The dual's maximum is in [{-certificate.upper:.4f}, {-certificate.lower:.4f}].")


if __name__ == "__main__":
    main()
