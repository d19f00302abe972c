"""SCIP's own branch-and-cut, on a function and a set that it knows only through oracles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array, FirstOrder, Separation, size


def scip_handler(
    model: Any,
    variables: Sequence[Any],
    oracle: FirstOrder,
    separation: Separation | None = None,
    *,
    depth: float | None = None,
) -> Any:
    """Add a constraint handler to a PySCIPOpt `model`, for f(x) ≤ t and x in a convex set.

    x is `variables`, which need finite bounds. t is a new variable, `handler.epigraph`.
    `handler.minimize()` minimises it and returns the best x, or None. For another objective,
    set it and call `handler.optimize()`. Both raise what an oracle raised, which SCIP cannot.

    A separating half-space is moved `depth` past its query, as in `solvers.cutting_plane`.
    SCIP's tolerance on a cut is relative to its terms, about 1e-6·|g·x|, and the minimum is
    only that accurate: shift variables that lie far from the origin.
    Dual reductions and symmetry handling are switched off, since SCIP cannot see the oracles.
    """
    import pyscipopt

    if separation is not None:
        if depth is None:
            raise ValueError("separation needs depth: how far to move each cut past its query")
        depth = size("depth", depth, positive=True)
    handler = type("Handler", (_Handler, pyscipopt.Conshdlr), {})()
    handler.attach(model, list(variables), oracle, separation, depth or 0.0)
    return handler


class _Handler:
    """The callbacks. `scip_handler` mixes in SCIP's base class, so that its import can wait."""

    model: Any

    def attach(
        self,
        model: Any,
        variables: list[Any],
        oracle: FirstOrder,
        separation: Separation | None,
        depth: float,
    ) -> None:
        from pyscipopt import SCIP_RESULT

        box = np.array([(each.getLbOriginal(), each.getUbOriginal()) for each in variables])
        if not variables or np.abs(box).max() >= model.infinity():
            raise ValueError("variables must all have finite bounds")
        self.variables, self.depth = variables, depth
        self.oracle, self.separation = oracle, separation
        self.integral = np.array([each.vtype() != "CONTINUOUS" for each in variables])
        self.results = SCIP_RESULT
        self.error: BaseException | None = None
        self.epigraph = model.addVar("epigraph", lb=None)
        # Negative priorities come after integrality, so the oracles see whole numbers only.
        last = {"enfopriority": -9_000_000, "chckpriority": -9_000_000}
        name = f"exactify_{self.epigraph.getIndex()}"
        model.includeConshdlr(self, name, "oracle cuts", needscons=False, **last)
        model.setParams(
            {
                "misc/allowstrongdualreds": False,
                "misc/allowweakdualreds": False,
                "misc/usesymmetry": 0,
                "constraints/components/maxprerounds": 0,
                "constraints/components/propfreq": -1,
            }
        )
        # One cut bounds t, so that the first relaxation has a solution.
        x = self._rounded(box.mean(axis=1))
        value, gradient = oracle(x.copy())
        if np.isfinite(value):
            self._add(gradient, -1.0, float(gradient @ x - value))

    def optimize(self) -> Array | None:
        """Run SCIP, and return the best x, or None if it found none."""
        self.model.optimize()
        if self.error is not None:
            raise self.error
        return (
            self._rounded(self._values(self.model.getBestSol())) if self.model.getNSols() else None
        )

    def minimize(self) -> Array | None:
        """Minimise f, and return the best x, or None if SCIP found none."""
        self.model.setObjective(self.epigraph, "minimize")
        return self.optimize()

    def _values(self, solution: Any) -> Array:
        return np.array([self.model.getSolVal(solution, each) for each in self.variables])

    def _rounded(self, x: Array) -> Array:
        return np.where(self.integral, x.round(), x)

    def _add(self, slope: Array, weight: float, limit: float) -> None:
        if max(np.abs(slope).max(), abs(limit)) >= self.model.infinity():
            raise ValueError("a cut is too steep or too high for SCIP: tighten the bounds on x")
        terms = sum(float(entry) * each for entry, each in zip(slope, self.variables, strict=True))
        self.model.addCons(terms + weight * self.epigraph <= limit)

    def _violated(self, solution: Any) -> tuple[Array, float, float] | None:
        """A cut (a, b, c), for a·x + b·t ≤ c, that SCIP will agree `solution` violates.

        Checking and enforcing both ask this, and the wrappers answer a point the same way
        each time, so the two cannot disagree.
        """
        actual = self._values(solution)
        x, tolerance = self._rounded(actual), 2 * self.model.feastol()
        normal = None if self.separation is None else self.separation(x.copy())
        if normal is not None:
            unit = normal / np.linalg.norm(normal)
            least = tolerance * (1 + abs(unit @ x)) + abs(unit @ (actual - x))
            return unit, 0.0, float(unit @ x - max(self.depth, least))
        value, gradient = self.oracle(x.copy())
        if value == np.inf:
            raise ValueError("the value is +inf, which gives no cut: separate such points")
        limit = float(gradient @ x - value)
        activity = gradient @ actual - self.model.getSolVal(solution, self.epigraph)
        violated = activity - limit > tolerance * max(1.0, abs(limit), abs(activity))
        return (gradient, -1.0, limit) if violated else None

    def _judge(self, solution: Any, if_violated: Any) -> dict[str, Any]:
        if self.error is None:
            try:
                cut = self._violated(solution)
                if cut is not None and if_violated == self.results.CONSADDED:
                    self._add(*cut)
                return {"result": self.results.FEASIBLE if cut is None else if_violated}
            except BaseException as error:
                self.error = error
        self.model.interruptSolve()
        checking = if_violated == self.results.INFEASIBLE
        return {"result": if_violated if checking else self.results.CUTOFF}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        return self._judge(solution, self.results.INFEASIBLE)

    def consenfolp(self, *details: Any) -> dict[str, Any]:
        return self._judge(None, self.results.CONSADDED)

    def consenfops(self, *details: Any) -> dict[str, Any]:
        # A pseudo solution ignores constraints, so a cut would not remove it.
        return self._judge(None, self.results.SOLVELP)

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        for each in [*self.variables, self.epigraph]:
            locked = self.model.getTransformedVar(each)
            self.model.addVarLocksType(locked, kind, positive + negative, positive + negative)
