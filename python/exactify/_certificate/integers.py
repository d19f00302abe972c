"""A lower bound that uses integrality. It is HiGHS's, and so holds only to its tolerances."""

import math

import numpy as np

from .._highs import Model
from .._types import Array
from .inequalities import Indices, Inequalities
from .regions import BoxRegion
from .search import SLACK, Empty, Goal, batch_size, rank

_MOST_ROUNDS = 30
_MOST_NODES = 20_000
#: HiGHS's bound is lowered by this, in the units that it works in: ten times its tolerance.
_MARGIN = 1e-5
#: A row with larger entries than this, in those units, would only spoil the others.
_STEEPEST = 1e9


def branch(
    rows: Inequalities, region: BoxRegion, integers: Indices, relaxed: float, goal: Goal
) -> tuple[float, bool]:
    """A bound on the points whose `integers` are whole, and whether the search for it ended.

    `relaxed` is the bound without integrality. The reference point is whole.
    """
    own, top = rows.minorants, int(rows.heights[: rows.minorants].argmax())
    base, cap = float(rows.heights[top]), max(goal.uppers)
    if rows.curvatures[top] > 0 and base <= cap < math.inf:
        # Farther away, the top minorant alone is above every upper bound.
        slide = rows.steepness[top] / rows.curvatures[top]
        radius = slide + math.hypot(slide, math.sqrt(2 * (cap - base) / rows.curvatures[top]))
        region = region.within(np.full(rows.dimension, np.ceil(1.01 * radius)))
    else:
        cap = math.inf
    chosen = rank(rows, rows.heights, 2 * batch_size(rows))
    unit, lengths = _units(rows, region, integers, goal.gap(relaxed))
    model = Model(
        np.eye(1, rows.dimension + 1, rows.dimension)[0],
        np.append(np.clip(region.low / lengths, -1e20, 0), min((relaxed - base) / unit, 1e15)),
        np.append(np.clip(region.high / lengths, 0, 1e20), np.inf),
        integers,
        mip_rel_gap=0.0,
        mip_abs_gap=_MARGIN,
        mip_max_nodes=_MOST_NODES,
    )
    bound, step, entered = relaxed, np.zeros(rows.dimension), np.zeros(len(rows), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        _add_tangents(model, rows.take(chosen), step, base, unit, lengths)
        entered[chosen] = rows.curvatures[chosen] == 0
        answer = model.solve()
        if answer.status == "infeasible" and cap == math.inf:
            raise Empty
        bound = max(bound, min(base + unit * (answer.bound - _MARGIN), cap))
        if answer.status != "optimal" or answer.x is None:
            return bound, answer.status != "unknown"
        step, allowed = answer.x[:-1] * lengths, np.zeros(len(rows))
        allowed[:own] = base + unit * (answer.x[-1] + _MARGIN) + SLACK * goal.gap(bound)
        levels = rows.levels(step)
        chosen = rank(rows, levels, batch_size(rows), (levels > allowed) & ~entered)
        if not chosen.size:
            return bound, True
    return bound, False


def _units(
    rows: Inequalities, region: BoxRegion, integers: Indices, gap: float
) -> tuple[float, Array]:
    """The unit of values, and that of each variable."""
    own = rows.minorants
    nearest = rank(rows, rows.heights, 10)
    nearest = nearest[nearest < own]
    slopes = np.median(
        np.abs(np.vstack([each for _, each in rows.take(nearest).by_rows()])), axis=0
    )
    unit = max(gap, 1e-4 * float(slopes[integers].max())) or float(slopes.max()) or 1.0
    widths = region.high - region.low
    lengths = np.fmin(np.where(widths > 0, widths, np.inf), 1e3 * unit / slopes)
    lengths[integers] = 1.0
    return unit, np.where(np.isfinite(lengths), lengths, 1.0)


def _add_tangents(
    model: Model, rows: Inequalities, step: Array, base: float, unit: float, lengths: Array
) -> None:
    """Add the rows' tangents at `step`. That of a flat row is the row."""
    minorant = np.arange(len(rows)) < rows.minorants
    heights = rows.heights - base * minorant - rows.curvatures * (step @ step / 2)
    for span, block in rows.by_rows():
        slopes = (block + np.outer(rows.curvatures[span], step)) * lengths
        largest = np.abs(slopes).max(axis=1)
        sizes = np.where(minorant[span], unit, np.where(largest > 0, largest, 1.0))
        matrix = np.column_stack([slopes / sizes[:, None], -1.0 * minorant[span]])
        limits = -heights[span] / sizes
        kept = (largest <= _STEEPEST * sizes) & (np.abs(limits) < 1e15)
        model.add_rows(matrix[kept], -np.inf, limits[kept])
