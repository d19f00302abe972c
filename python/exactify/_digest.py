"""A hash of an oracle's further arguments, by which a journal knows its problem.

Journals store it, so it must never change. Equal numbers hash alike whatever their type or
layout, and objects that cannot be looked into all hash alike.
"""

import contextlib
import dataclasses
import hashlib
import numbers
import os
import sys
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from ._input import floats


def digest(args: tuple[Any, ...]) -> int:
    """64 bits from the arrays, numbers and strings in `args`, or 0 if there are no `args`."""
    if not args:
        return 0
    # Each container is numbered and kept, so that a cycle ends and no `id` is used twice.
    hasher, pending, seen = hashlib.blake2b(digest_size=8), [args], {}
    while pending:
        item: Any = pending.pop()
        if id(item) in seen:
            hasher.update(b"again")
        elif (parts := _parts(item)) is not None:
            if not isinstance(item, tuple):  # Python shares equal tuples as it pleases.
                seen[id(item)] = item
            hasher.update(b"%d parts" % len(parts))
            pending.extend(reversed(parts))
        else:
            # An array that is not made of numbers is one more object that cannot be looked into.
            with contextlib.suppress(TypeError, ValueError):
                for chunk in _content(item):
                    hasher.update(chunk)
    return int.from_bytes(hasher.digest(), "little") or 1


def _parts(item: Any) -> list[Any] | None:
    """What a container holds, in an order that is the same in every process."""
    if isinstance(item, (list, tuple)):
        return list(item)
    if isinstance(item, Mapping):
        return sorted(item.items(), key=lambda pair: digest(pair[:1]))
    if isinstance(item, Set):
        return sorted(digest((each,)) for each in item)
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return [getattr(item, field.name, None) for field in dataclasses.fields(item)]
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(item):
        matrix = item.tocoo(copy=True)
        matrix.sum_duplicates()
        return [matrix.shape, matrix.row, matrix.col, matrix.data]
    if isinstance(item, np.ma.MaskedArray):
        return [item.compressed(), np.ma.getmaskarray(item)]
    if isinstance(item, np.ndarray) and item.dtype.kind in "OSUT":
        return [item.shape, item.ravel().tolist()]
    if isinstance(item, np.ndarray) and item.dtype.names:
        return [item[name] for name in item.dtype.names]
    if hasattr(type(item), "to_numpy"):  # pandas, Polars and xarray
        return [item.to_numpy()]
    return None


def _content(item: Any) -> Iterator[bytes]:
    if isinstance(item, os.PathLike):
        item = os.fspath(item)
    if isinstance(item, str):
        item = item.encode(errors="surrogatepass")
    if isinstance(item, (bytes, bytearray)):
        yield b"%d bytes" % len(item) + item
    elif isinstance(item, int) and abs(item) > 2**53:
        yield b"integer %x;" % item
    elif isinstance(item, (np.ndarray, np.generic, complex)):
        yield from _entries(np.asarray(item))
    elif isinstance(item, numbers.Number) or hasattr(type(item), "__dlpack__"):
        yield from _entries(floats(item))
    else:
        yield b"none" if item is None else b"unseen"


def _entries(array: np.ndarray[Any, Any]) -> Iterator[bytes]:
    """The shape, and the entries in C order, a few at a time."""
    yield f"array {array.shape}".encode()
    wide = "<c16" if array.dtype.kind == "c" else "<f8"
    for start in range(0, array.size, 1 << 16):
        yield array.flat[start : start + (1 << 16)].astype(wide).tobytes()
