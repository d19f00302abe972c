"""What the two wrappers share: calling the user's function, and owning a journal."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from ._accuracy import Accuracy, parts
from ._core import Extension, JournalError, SetExtension
from ._types import Array, Inexact, require_callable

if TYPE_CHECKING:
    from typing_extensions import Self

Path: TypeAlias = str | os.PathLike[str]
_Extension = TypeVar("_Extension", Extension, SetExtension)

_journaled: weakref.WeakSet[Wrapper[Any]] = weakref.WeakSet()


class Wrapper(Generic[_Extension]):
    """A user's function in front of an extension, which holds all of the answers."""

    _extension: _Extension
    #: Releases the journal, at the latest when the wrapper is collected or Python exits.
    _release: Callable[[], object] | None = None
    #: Why new points are refused, if they are.
    _closed: str | None = None
    #: Sees every point asked, new or not, before it is answered. `solve` counts with it.
    _meter: Callable[[Any], None] | None = None

    def __init__(self, fun: Inexact, extension: _Extension) -> None:
        require_callable("fun", fun)
        self._fun = fun
        self._extension = extension

    def _open(
        self, journal: Path, accuracy: Accuracy | None, tag: str | None = None, digest: int = 0
    ) -> None:
        if not isinstance(journal, (str, os.PathLike)):
            raise TypeError(f"journal must be a path; got {journal!r}")
        if not isinstance(tag, str | None):
            raise TypeError(f"tag must be a string; got {tag!r}")
        try:
            self._extension._open_journal(journal, parts(accuracy), (tag or "", digest))
        except OSError as error:
            if error.errno is not None:
                error.filename = os.fspath(journal)
            raise
        self._release = weakref.finalize(self, self._extension._close_journal)
        _journaled.add(self)

    def _argument(self, point: Array) -> Array | float:
        """A new point as the user's function gets it: its own copy, or a float for a scalar."""
        if self._closed is not None:
            raise JournalError(f"cannot answer a new point: {self._closed}")
        return point.copy() if point.ndim else float(point)

    def close(self) -> None:
        """Wait for the journal to reach the disk, and release it for another wrapper.

        Known points can still be asked; new ones raise `JournalError`. Without a journal
        this does nothing.
        """
        self._close("the journal is closed")

    def _close(self, reason: str) -> None:
        if self._release is not None and self._closed is None:
            self._closed = reason
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def __bool__(self) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        # A copy has the answers, but the journal and the budget stay with the original.
        transient = ("_release", "_closed", "_meter")
        return {name: value for name, value in vars(self).items() if name not in transient}


def _leave_journals() -> None:
    # An inherited handle would keep the file locked after the parent's death.
    for wrapper in list(_journaled):
        wrapper._close("the journal belongs to the parent process")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_journals)
