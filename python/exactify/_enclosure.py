"""What the rows Ax ≤ b say of a box: whether they leave it empty, and what bounds they imply.

Every bound is rounded outwards. HiGHS only proposes the multipliers of one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._highs import Model
from ._types import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

EPS = float(np.finfo(np.float64).eps)
_MOST_SWEEPS = 20
#: Each open side that no single row closes costs one linear programme.
_MOST_PROGRAMMES = 2000


def dense(product: object) -> Array:
    """The product of a sparse matrix and a vector, whose type SciPy's stubs do not know."""
    return np.asarray(product, dtype=np.float64)


def row_sizes(matrix: csr_array[np.float64]) -> Array:
    """For each row, a power of two near its largest entry. Dividing by it rounds nothing."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.data))
    return np.asarray(np.ldexp(1.0, np.frexp(largest)[1]))


def _model(matrix: csr_array[np.float64], limits: Array, lower: Array, upper: Array) -> Model:
    sizes = row_sizes(matrix)
    model = Model(
        np.zeros(len(lower)), *np.clip([lower, upper], [[-np.inf], [-1e19]], [[1e19], [np.inf]])
    )
    model.add_rows(matrix.multiply(1 / sizes[:, None]), -np.inf, np.maximum(limits / sizes, -1e19))
    return model


@np.errstate(all="ignore")
def is_empty(matrix: csr_array[np.float64], limits: Array, lower: Array, upper: Array) -> bool:
    """Whether HiGHS finds that no point of the box meets the rows."""
    return _model(matrix, limits, lower, upper).solve().status == "infeasible"


@np.errstate(all="ignore")
def enclose(
    matrix: csr_array[np.float64], limits: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """A smaller box that holds every point of the given one which meets the rows."""
    for _ in range(_MOST_SWEEPS):
        before = np.isinf([lower, upper]).sum()
        lower, upper = _sweep(matrix, limits, lower, upper)
        if (sides := np.isinf([lower, upper]).sum()) == before:
            break
    if 0 < sides <= _MOST_PROGRAMMES:
        return _close(matrix, limits, lower, upper)
    return lower, upper


def _sweep(
    matrix: csr_array[np.float64], limits: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Bound each variable by each of its rows, with the others at their most favourable."""
    entries = matrix.tocoo()
    row, column, rising = entries.row, entries.col, entries.data > 0

    def totals(terms: Array) -> Array:
        return np.asarray(np.bincount(row, terms, len(limits))[row], dtype=np.float64)

    least = entries.data * np.where(rising, lower[column], upper[column])
    unknown = 1.0 * ~np.isfinite(least)
    least[unknown > 0] = 0.0
    rounding = (totals(np.ones(len(row))) + 8) * EPS * (totals(np.abs(least)) + np.abs(limits[row]))
    ends = (limits[row] - (totals(least) - least) + rounding) / entries.data
    usable = (totals(unknown) == unknown) & np.isfinite(ends)
    lower, upper = lower.copy(), upper.copy()
    np.minimum.at(upper, column[usable & rising], ends[usable & rising])
    np.maximum.at(lower, column[usable & ~rising], ends[usable & ~rising])
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _close(
    matrix: csr_array[np.float64], limits: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Close all open sides by linear programmes, or none of them.

    Let M be the farthest that a point goes from an anchor towards any open side. Rounded
    multipliers prove only that it goes at most β + εM towards their own side. But if every
    side has such a bound with ε ≤ 1/2, then M ≤ 2 max β.
    """
    model, sizes = _model(matrix, limits, lower, upper), row_sizes(matrix)
    anchor, magnitudes = np.clip(0.0, lower, upper), abs(matrix)
    room = np.array([anchor - lower, upper - anchor])
    opened = np.isinf(room)
    slack, rounding = limits - matrix @ anchor, (sum(matrix.shape) + 8) * EPS
    slack += rounding * (np.abs(limits) + magnitudes @ np.abs(anchor) + np.abs(slack))
    bounds = []
    for side, column in np.argwhere(opened):
        direction = np.zeros(len(lower))
        direction[column] = 2.0 * side - 1
        model.set_cost(-direction)
        answer = model.solve()
        if answer.status != "optimal" or answer.multipliers is None:
            return lower, upper
        weights = np.maximum(answer.multipliers, 0.0) / sizes
        rest, error = direction - weights @ matrix, rounding * (1 + dense(weights @ magnitudes))
        rates = np.maximum([error - rest, error + rest], 0.0)
        closed = rates[~opened] @ room[~opened]
        reach = weights @ slack + closed + rounding * (weights @ np.abs(slack) + closed)
        bounds.append((max(reach, 0.0), rates[opened].sum()))
    reaches, shares = np.transpose(bounds)
    if not (shares.max() <= 0.5 and np.isfinite(reaches).all()):
        return lower, upper
    room[opened] = (reaches + shares * 2 * reaches.max()) * (1 + rounding)
    ends = np.nextafter([anchor - room[0], anchor + room[1]], [[-np.inf], [np.inf]])
    return np.where(opened[0], ends[0], lower), np.where(opened[1], ends[1], upper)
