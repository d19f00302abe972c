"""Make an inexact oracle exact for any convex solver.

`wrap` and `wrap_separation` repair each answer online, so that an unmodified solver sees
exact answers of one nearby convex problem. `Oracle.certificate` says what that cost.
"""

from . import adapters, bounds, solvers, testing
from ._accuracy import Accuracy
from ._audit import Audit, audit
from ._certificate import Certificate
from ._core import (
    AccuracyWarning,
    JournalError,
    LipschitzExtension,
    MonteCarloExtension,
    OracleError,
    SetExtension,
    SmoothExtension,
    __version__,
)
from ._cut import Cut
from ._domains import Ball, Box, Polyhedron
from ._oracle import Oracle, wrap
from ._separation import SeparationOracle, wrap_separation
from ._solve import Result, solve
from ._summary import Summary
from ._wrapper import JournalWarning

__all__ = [
    "Accuracy",
    "AccuracyWarning",
    "Audit",
    "Ball",
    "Box",
    "Certificate",
    "Cut",
    "JournalError",
    "JournalWarning",
    "LipschitzExtension",
    "MonteCarloExtension",
    "Oracle",
    "OracleError",
    "Polyhedron",
    "Result",
    "SeparationOracle",
    "SetExtension",
    "SmoothExtension",
    "Summary",
    "__version__",
    "adapters",
    "audit",
    "bounds",
    "solve",
    "solvers",
    "testing",
    "wrap",
    "wrap_separation",
]
