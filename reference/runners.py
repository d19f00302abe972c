"""Unmodified solvers. Each returns whether it reported convergence, and its point."""

import nlopt
import numpy as np
from scipy.optimize import minimize

from exactify import adapters

from .traces import Array, Function


def with_scipy(method: str, oracle: Function, start: Array) -> tuple[bool, Array]:
    result = minimize(oracle, start, jac=True, method=method)
    return bool(result.success), result.x


def with_nlopt(oracle: Function, start: Array) -> tuple[bool, Array]:
    """NLopt's L-BFGS. It gives no point when it fails, so the best one seen stands in."""
    optimiser, best = nlopt.opt(nlopt.LD_LBFGS, len(start)), (np.inf, start)

    def watched(x: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = oracle(x)
        best = (value, x) if value < best[0] else best
        return value, gradient

    optimiser.set_min_objective(adapters.nlopt_objective(watched))
    optimiser.set_ftol_rel(1e-9)
    optimiser.set_maxeval(10_000)
    try:
        x = optimiser.optimize(start)
    except (nlopt.RoundoffLimited, getattr(nlopt, "runtime_error", RuntimeError)):  # older NLopt
        return False, best[1]
    return optimiser.last_optimize_result() != nlopt.MAXEVAL_REACHED, x
