"""Other libraries' calling conventions, and builders of oracles.

No library is imported until its adapter is used.
"""

from ._builders import finite_differences, maximize, separation_from_constraints, torch_oracle
from ._conventions import ellalgo_oracle, scipy_method
from ._nlopt import nlopt_objective
from ._safe import safe_cuts
from ._scip import scip_handler
from ._sum import sum_of

__all__ = [
    "ellalgo_oracle",
    "finite_differences",
    "maximize",
    "nlopt_objective",
    "safe_cuts",
    "scip_handler",
    "scipy_method",
    "separation_from_constraints",
    "sum_of",
    "torch_oracle",
]
