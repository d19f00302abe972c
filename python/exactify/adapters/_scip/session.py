"""What the handlers of one model share: its passes, its failure, and Ctrl-C."""

from __future__ import annotations

import signal
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .handler import Handler
    from .units import Plane, Units

    Ideals = dict[Handler, tuple[Plane, Units]]

_MOST_PASSES = 20
#: The range in which the greatest cost suits SCIP's tolerances.
_COSTS = 1.0, 1e6
#: Units that cannot be changed get a warning when they are this much too coarse.
_HARMFUL = 1e4
_GAPS = "limits/gap", "limits/absgap"
_BLIND = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}

#: By the model's id. The handlers keep their session alive, and it keeps the model.
_sessions: weakref.WeakValueDictionary[int, Session] = weakref.WeakValueDictionary()


class Unsuitable(Exception):
    """Ends a pass whose units SCIP cannot work in."""


class Session:
    """Runs SCIP until the units suit every handler's f."""

    def __init__(self, model: Any) -> None:
        from pyscipopt import Eventhdlr

        self.model = model
        self.handlers: list[Handler] = []
        self.running = False
        #: The first exception. From then on every node is cut off, so the tree is worthless.
        self.failure: BaseException | None = None
        #: Whether an exception raised now would be caught before it met SCIP's own code.
        self._guarded = False
        #: Whether this pass began with the best solution of the last.
        self._seeded = False
        #: The factor on the objective's changes, in a pass that is not in f's own units.
        self._scale = 1.0
        model.setParams(_BLIND)
        watch = type("Watch", (_Watch, Eventhdlr), {})()
        watch.session = self
        model.includeEventhdlr(watch, "exactify", "lets Python see Ctrl-C")

    @classmethod
    def join(cls, model: Any, handler: Handler) -> Session:
        session = _sessions[id(model)] = _sessions.get(id(model)) or cls(model)
        session.handlers.append(handler)
        return session

    def attempt(self, handler: Handler, work: Callable[[], None]) -> None:
        """Do a callback's work, unless the solve has failed. SCIP cannot pass an exception on."""
        try:
            self._guarded = True
            if self.failure is None:
                work()
            self._guarded = False
        except BaseException as error:
            self._guarded = False
            self.failure = handler.error = error
        self.poll()

    def poll(self) -> None:
        if self.failure is not None and self.model.getStageName() != "INITSOLVE":
            self.model.interruptSolve()

    def clear(self) -> None:
        """The transformed problem is gone, and what went wrong in it."""
        if not self.running:
            self.failure = None
        for handler in self.handlers:
            handler.error = None

    def minimize(self, variable: Any) -> None:
        """Set the objective. A solve that has it already can go on."""
        costs = [(each.ptr(), each.getObj()) for each in self.model.getVars() if each.getObj()]
        objective = costs, self.model.getObjoffset(), self.model.getObjectiveSense()
        if objective != ([(variable.ptr(), 1.0)], 0.0, "minimize"):
            self.model.freeTransform()
            self.model.setObjective(variable, "minimize")

    def run(self) -> None:
        if self.failure is not None or self.model.getStageName() == "PROBLEM":
            self.model.freeTransform()
            self.clear()
            for handler in self.handlers:
                handler.forget()
        with self._in_charge():
            spent = 0.0
            for passes in range(1, _MOST_PASSES + 1):
                self._solve(spent)
                spent += self.model.getSolvingTime()
                best = self.model.getBestSol() if self.model.getNSols() else None
                if given_up := isinstance(self.failure, Unsuitable):
                    self.failure = None
                elif self.failure is not None or self._is_settled(best):
                    break
                if passes == _MOST_PASSES:
                    _warn(f"f's scale near its minimum was still changing after {passes} passes")
                else:
                    self._move(best, capped=given_up and best is None)
        if self.failure is not None:
            raise self.failure

    def _solve(self, spent: float) -> None:
        """One pass, after others that took `spent` seconds."""
        model, settings = self.model, {}
        if moved := any(each.centre is not None for each in self.handlers):
            settings = {name: self._scale * model.getParam(name) for name in _GAPS}
            settings["limits/time"] = max(model.getParam("limits/time") - spent, 0.0)
            # A restart would strip the solutions of their stand-ins.
            settings["presolving/maxrestarts"] = 0
        try:
            with _parameters(model, settings):
                model.optimize()
        except Exception as error:  # PySCIPOpt has no class of its own for this.
            can_move = not moved and any(each.movable for each in self._ideals(None))
            if self.failure is None:
                self.failure = Unsuitable() if can_move and "LP solver" in str(error) else error

    def _ideals(self, best: Any) -> Ideals:
        return {each: ideal for each in self.handlers if (ideal := each.ideal(best)) is not None}

    def _is_settled(self, best: Any) -> bool:
        """Whether a limit ended the pass, or its units suit `best` and it shows f's own values."""
        if self.model.getStatus() not in ("optimal", "gaplimit", "infeasible"):
            return True
        ideals = self._ideals(best)
        for handler, (centre, ideal) in ideals.items():
            if not handler.movable:
                continue
            units, old = handler.units, handler.centre
            if handler.capped or units.too_coarse_for(ideal, centre) or units.too_fine_for(ideal):
                return False
            kept = old is None or (self._seeded and np.array_equal(old.point, centre.point))
            if best is not None and not kept:
                return False
        for handler, (centre, ideal) in ideals.items():
            if not handler.movable and handler.units.too_coarse_for(ideal, centre, _HARMFUL):
                _warn(
                    f"f is {centre.value:.3g} with slopes near {ideal.unit:.0e}, which SCIP cannot "
                    "resolve: rescale f, or keep its epigraph out of the model's constraints"
                )
        return True

    def _move(self, best: Any, *, capped: bool) -> None:
        """Prepare a pass in units centred on `best`, which stays the solution until bettered."""
        model, variables = self.model, self.model.getVars()
        ideals = {each: ideal for each, ideal in self._ideals(best).items() if each.movable}
        values = [] if best is None else [model.getSolVal(best, each) for each in variables]
        with _parameters(model, {"misc/transsolsorig": False}):
            model.freeTransform()
        costs = {
            each: abs(each.epigraph.getObj()) * units.unit for each, (_, units) in ideals.items()
        }
        # Costs of the user's own variables cannot be scaled, and these must stay in proportion.
        alone = sum(map(bool, costs.values())) == sum(bool(each.getObj()) for each in variables)
        greatest = max(costs.values())
        self._scale = float(np.clip(greatest, *_COSTS)) / greatest if alone and greatest else 1.0
        for handler, (centre, units) in ideals.items():
            handler.move(centre, units, self._scale * costs[handler], capped=capped)
        self._seeded = best is not None
        if self._seeded:
            seed = model.createSol()
            for variable, value in zip(variables, values, strict=True):
                model.setSolVal(seed, variable, value)
            for handler in ideals:
                model.setSolVal(seed, handler.epigraph, handler.shown_offset())
            model.addSol(seed)

    @contextmanager
    def _in_charge(self) -> Iterator[None]:
        """Take Ctrl-C from SCIP, which would end the solve as if it had finished."""
        usual = signal.getsignal(signal.SIGINT)
        ours = callable(usual) and threading.current_thread() is threading.main_thread()

        def interrupted(number: int, frame: FrameType | None) -> None:
            assert callable(usual)
            try:
                usual(number, frame)
            except BaseException as error:
                self.failure = error
                if self._guarded:
                    self._guarded = False
                    raise

        try:
            self.running = True
            if ours:
                signal.signal(signal.SIGINT, interrupted)
            with _parameters(self.model, {"misc/catchctrlc": False}):
                yield
        finally:
            self.running = False
            if ours:
                signal.signal(signal.SIGINT, usual)


class _Watch:
    """Runs Python between SCIP's steps, since only then is a signal seen."""

    model: Any
    session: Session

    def eventinit(self) -> None:
        from pyscipopt import SCIP_EVENTTYPE as EVENT

        self.model.catchEvent(EVENT.PRESOLVEROUND | EVENT.NODEFOCUSED | EVENT.LPEVENT, self)

    def eventexec(self, event: Any) -> None:
        self.session.poll()


@contextmanager
def _parameters(model: Any, values: dict[str, Any]) -> Iterator[None]:
    before = {name: model.getParam(name) for name in values}
    try:
        model.setParams(values)
        yield
    finally:
        model.setParams(before)


def _warn(cause: str) -> None:
    warnings.warn(f"the minimum may be inaccurate: {cause}", RuntimeWarning, stacklevel=4)
