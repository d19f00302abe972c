"""A mixed-integer convex problem in which both oracles are inexact.

    python examples/mixed_integer.py

Choose whole numbers of two kinds of server, and a continuous amount of cache, to minimise a
cost that is only known to three decimals. Its slopes come from finite differences. A power
limit is known exactly, but its gradient only in float16. The problem is solved by our outer
approximation and, if PySCIPOpt is installed, by SCIP's branch-and-cut.
"""

import importlib.util
from functools import partial

import numpy as np
from numpy.typing import NDArray

import exactify
from exactify import Box, adapters, solvers

Array = NDArray[np.float64]

UPPER = np.array([12.0, 12.0, 5.0])


def cost(x: Array) -> float:
    """Rent, and a smoothed penalty for demand that is not met. It is 6.5-smooth."""
    shortfall = 14 - np.dot([1.0, 1.7, 0.6], x)
    return round(np.dot([1.0, 1.5, 0.2], x) + 0.1 * x[2] ** 2 + 5 * np.logaddexp(0, shortfall), 3)


def power(x: Array) -> tuple[float, Array]:
    weights = np.array([1.0, 3.0, 2.0])
    return weights @ x**2 - 130, (2 * weights * x).astype(np.float16)


def with_scip(oracle: exactify.Oracle, separation: exactify.SeparationOracle) -> Array:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    variables = [model.addVar(vtype=kind, ub=most) for kind, most in zip("IIC", UPPER, strict=True)]
    return adapters.scip_handler(model, variables, oracle, separation).minimize()


def main() -> None:
    algorithms = {
        "cutting_plane": partial(solvers.cutting_plane, lower=0.0, upper=UPPER, integers=[0, 1])
    }
    if importlib.util.find_spec("pyscipopt"):
        algorithms["SCIP"] = with_scip
    for name, algorithm in algorithms.items():
        result = exactify.solve(
            algorithm,
            adapters.finite_differences(cost, value_error=5e-4, smoothness=6.5),
            separation=adapters.separation_from_constraints(power, cuts=True),
            domain=Box(0.0, UPPER),
        )
        x, upper = result.x.round(3), result.certificate.upper
        print(f"{name}: x = {x}, cost at most {upper:.4f}, {result.queries} queries")


if __name__ == "__main__":
    main()
