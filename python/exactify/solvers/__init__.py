"""Small textbook methods that assume an exact oracle and know nothing of the wrappers.

An oracle maps a flat float64 array to `(value, gradient)`, and a third item is ignored. A
separation oracle maps one to None, a `Cut` or a normal. Every method returns a `Solution`.
"""

from ._bundle import cutting_plane, level
from ._ellipsoid import ellipsoid
from ._gradient import accelerated, frank_wolfe, subgradient
from ._solution import Solution

__all__ = [
    "Solution",
    "accelerated",
    "cutting_plane",
    "ellipsoid",
    "frank_wolfe",
    "level",
    "subgradient",
]
