"""The wrapper of a separation oracle."""

from numpy.typing import ArrayLike

from ._core import SetExtension
from ._types import Array, Inexact
from ._wrapper import Path, Wrapper


class SeparationOracle(Wrapper[SetExtension]):
    """A separation oracle whose answers are those of one convex set. Made by `wrap_separation`."""

    def __call__(self, x: ArrayLike) -> Array | None:
        """None if `x` is feasible, or else a unit normal shaped like `x`."""
        new, known = self._extension._recall(x)
        if self._meter is not None:
            self._meter(x)
        if new is None:
            return known
        return self._extension._record(new, self._fun(self._argument(new)))

    def _called_feasible(self, x: Array) -> bool:
        new, normal = self._extension._recall(x)
        return new is None and normal is None

    def __len__(self) -> int:
        return len(self._extension)

    def __repr__(self) -> str:
        name = getattr(self._fun, "__name__", type(self._fun).__name__)
        return f"<SeparationOracle of {name} on {self._extension!r}>"


def wrap_separation(fun: Inexact, *, journal: Path | None = None) -> SeparationOracle:
    """Make an inexact separation oracle answer exactly as one nearby convex set does.

    `fun(x)` returns None inside the set C. Outside it returns a normal n of any length, with
    n·(y − x) ≤ 0, approximately, for the points y of C. `journal` is as for `wrap`.

    If the unit normals are off by at most η/(4R) in a ball of radius R, the set that the
    solver sees lies in C and holds every point that is η deep in C. A feasible point nearer
    to the boundary gets a normal if an earlier answer has cut it off.

    Kerger, Molinaro, Jiang and Basu (2024), Theorems 3 and 4 and Procedure 5.
    """
    oracle = SeparationOracle(fun, SetExtension())
    if journal is not None:
        oracle._open(journal, None)
    return oracle
