"""True statements about f, from the declared accuracy of its oracle."""

import math
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from numpy.typing import ArrayLike

from .._accuracy import UNDECLARED
from .._core import Extension, MonteCarloExtension, SmoothExtension
from .._domains import Domain
from .._history import History
from .._types import Array
from .lower import lower_bound

_CROSSED = "lower has exceeded upper, so f is not convex or accuracy understates the error."


@dataclass(frozen=True)
class Certificate:
    """Bounds on the true function. They hold if the declared accuracy does.

    A bound that cannot be proved is None, and the printed form says why.
    """

    #: f(x) ≤ upper.
    upper: float | None
    #: lower ≤ the minimum of f over the domain.
    lower: float | None
    #: upper − lower. It rests on nothing that the solver claims.
    gap: float | None
    #: f(x) − min f ≤ (the solver's error on the function it saw) + excess. This one also
    #: needs the declared smoothness and strong convexity to be true.
    excess: float | None
    #: False once the answers have contradicted what was declared. True proves nothing.
    trusted: bool
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        # Bounds are printed rounded outwards, with more digits if the gap needs them.
        close = self.gap is not None and abs(self.gap) < 1e-7 * abs(self.upper or 0.0)
        digits = 17 if close else 10
        upper, lower = _show(self.upper, digits), _show(self.lower, digits, ROUND_FLOOR)
        rows = [
            ("upper", upper, "f(x) is at most this"),
            ("lower", lower, "the minimum over the domain is at least this"),
            ("gap", _show(self.gap, 3), "x is at most this far from optimal"),
            ("excess", _show(self.excess, 3), "what inexactness adds to the solver's own error"),
        ]
        lines = [f"  {name:<7}{bound:<{digits + 7}} {meaning}" for name, bound, meaning in rows]
        title = "Certificate" if self.trusted else "Certificate, NOT TRUSTED"
        return "\n".join([title, *lines, *(f"  {note}" for note in self._notes)])


def _show(bound: float | None, digits: int, rounding: str = ROUND_CEILING) -> str:
    if bound is None or not math.isfinite(bound):
        return str(bound)
    return format(Context(digits, rounding).create_decimal_from_float(bound), "g")


def certify(extension: Extension, x: ArrayLike, domain: Domain, trusted: bool) -> Certificate:
    """The certificate of a point that has been asked. `trusted` is that of the last one."""
    found = extension._upper(x)
    assert found is not None
    (query, upper), history = found, History(extension)
    conflict = extension._conflict()
    trusted = trusted and conflict is None
    notes = [] if trusted else [f"The bounds may be false: {conflict or _CROSSED}"]
    declared = history._accuracies[:, 0] != UNDECLARED
    if not declared.any():
        notes.append("No accuracy was declared: pass accuracy= to wrap, or return it from fun.")
        return Certificate(None, None, None, None, trusted, tuple(notes))

    point = extension._vectors("points", [query])[0]
    lower = lower_bound(extension, domain, point, len(history), float(history._uppers.min()))
    if lower == -math.inf:
        notes.append("The answers so far do not bound f from below on this domain.")
    gap = excess = None
    if declared[query] or history.values[query] == math.inf:
        gap = _sum_up(upper, -lower)
        if gap < -_granted(history, point, extension._vectors("raw_gradients", [query])[0]):
            if not domain._holds(point, slack=0.0):
                notes.append("gap is negative, which is possible because x is outside the domain.")
            elif trusted:
                trusted = False
                notes.append(f"The bounds may be false: {_CROSSED}")
        excess = _excess(extension, history, upper, history.values[query], domain, notes)
    else:
        notes.append("upper, gap and excess need the accuracy of the answer at x.")
    notes.append(_worst_case(extension, history, domain._enclosing_radius(point.size)))
    notes.append(
        "Minima are over the whole domain: separation oracles and integrality do not enter."
    )
    known_upper = None if gap is None else upper
    return Certificate(known_upper, lower, gap, excess, trusted, tuple(notes))


def _granted(history: History, x: Array, slope: Array) -> float:
    """The error that is put down to an oracle's own arithmetic, even if it was declared exact."""
    values = history.raw_values[np.isfinite(history.raw_values)]
    return 1e-11 * float(np.abs(values).max(initial=0.0) + np.abs(slope) @ np.abs(x))


def _sum_up(*terms: float) -> float:
    """The sum of terms, none of them −inf, rounded up."""
    total = math.fsum(terms)
    if math.isfinite(total) and math.fsum([*terms, -total]) > 0:
        return math.nextafter(total, math.inf)
    return total


def _excess(
    extension: Extension,
    history: History,
    upper: float,
    told: float,
    domain: Domain,
    notes: list[str],
) -> float | None:
    if told == math.inf:
        return math.inf
    if extension.smoothness is not None and np.isinf(history.values).any():
        notes.append("excess needs f to be smooth everywhere, but some values were infinite.")
        return None
    overshoot = extension._overshoot(domain._fit(extension._size()[1]))
    if math.isnan(overshoot):
        notes.append("excess needs the accuracy of every answer whose cut was kept.")
        return None
    return _sum_up(upper, -told, overshoot)


def _worst_case(extension: Extension, history: History, radius: float) -> str:
    """What the paper's theorem allows in place of `excess`."""
    queries = len(history)
    _, value, gradient = map(float, history._accuracies.max(axis=0))
    eta = max(value, 2 * radius * gradient if gradient else 0.0, extension._eta())
    given = f"for T = {queries}, eta = {eta:.3g}"
    if isinstance(extension, MonteCarloExtension):
        worst = 5 * eta * (queries + 2)
        return f"Theorem 2's worst-case excess: 5 eta (T + 2) = {worst:.3g}, {given}."
    note = f"Theorem 1's worst-case excess: 4 eta T = {4 * eta * queries:.3g}, {given}"
    if isinstance(extension, SmoothExtension):
        return f"{note} (unproved if smooth)."
    return f"{note}."
