"""Runs Clarabel, each time in another way, since it cannot go on from its last point."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..._linalg.arrays import Floats
from ..._linalg.threads import is_forked, parallel_blas, thread_limit
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..common.tuning import Clarabel as tuning
from ..contract import Outcome, Step
from ..dense.vectorised import Vectorised
from ..settings import Settings
from .cost import check_memory
from .program import Program, dual_program, primal_program


class Attempt(NamedTuple):
    is_dual: bool
    accuracy: float  # as a share of `tol`
    options: dict[str, Any]


_CAREFUL = {
    "static_regularization_constant": 1e-11,
    "max_step_fraction": 0.9,
    "chordal_decomposition_enable": False,
}
_UNSCALED = {
    "equilibrate_enable": False,
    "max_step_fraction": 0.8,
    "min_switch_step_length": 1e-3,
    "chordal_decomposition_enable": False,
}
_ATTEMPTS = (
    Attempt(True, 1e-4, {}),
    Attempt(True, 1e-6, _CAREFUL),
    Attempt(False, 1e-6, _CAREFUL),
    Attempt(True, 1e-6, _UNSCALED),
)
_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"


class ClarabelEngine:
    name = "clarabel"

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        attempts: Sequence[Attempt] = _ATTEMPTS,
        equilibrates: bool = True,
    ) -> None:
        self._form, self.yardstick = Vectorised(problem, equilibrates), Yardstick(problem)
        self._settings, self._attempts = settings, attempts
        self._made = self._iterations = 0
        self._points: list[Floats] = []
        self._duals: list[tuple[Floats, float]] = []

    def advance(self, budget: Budget) -> Step:
        form = self._form
        attempt = self._attempts[min(self._made, len(self._attempts) - 1)]
        self._made += 1
        # The dual would hold the weights twice.
        program = (dual_program if attempt.is_dual and form.problem.weights is None else primal_program)(form)
        solution = self._solved(program, attempt, budget)
        self._iterations += solution.iterations
        x, multipliers = program.read(solution)
        outcome = program.suspicions.get(str(solution.status).removeprefix("Almost"))
        if outcome is not None:
            self._points, self._duals = [], []
        elif not form.problem.cost_norm:  # zero multipliers prove any feasible point optimal
            multipliers = 0 * multipliers
        self._points.append(x)
        self._duals.append((multipliers, form.dual_shortfall(multipliers)))
        rank = max((batch.size for batch in form.batches), default=1)
        # One attempt may have the better x, and another the better λ.
        steps = [
            self._with_violations_counted(form.step(x, *dual, self.yardstick, self._settings, rank))
            for x in self._points
            for dual in self._duals
        ]
        step = min(steps, key=lambda own: own.residuals.worst)
        if outcome is None and step.outcome is Outcome.PROGRESS and self._made >= len(self._attempts):
            outcome = Outcome.STALLED
        return replace(step, outcome=outcome or step.outcome, factorisations=self._iterations)

    def _with_violations_counted(self, step: Step) -> Step:
        """With no interior, a tiny violation buys a far larger error in the value, which the gap may hide."""
        problem, tol = self._form.problem, self._settings.tol
        if step.residuals.worst > tol:
            return step
        point = step.iterate()
        assert point.multipliers is not None
        perturbation = abs(float(problem.evaluate(point.factor, point.scalars)[1] @ point.multipliers))
        gap = tol * perturbation / max(self.yardstick.gap_room(step.objective, step.objective, tol), 1e-300)
        return replace(step, residuals=step.residuals._replace(gap=max(step.residuals.gap, gap)))

    def _solved(self, program: Program, attempt: Attempt, budget: Budget) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        threads = 1 if is_forked() else thread_limit()  # a child inherits its pool without the workers
        chosen: dict[str, Any] = {"verbose": False, "max_threads": threads, "presolve_enable": False}
        chosen |= dict.fromkeys(_TOLERANCES, max(attempt.accuracy * self._settings.tol, tuning.FINEST))
        for name, value in (chosen | attempt.options).items():
            setattr(settings, name, value)
        check_memory(self._form.problem, program)
        raised: list[BaseException] = []
        next(watch := _watching(budget, raised))
        try:
            solver = clarabel.DefaultSolver(*program[:5], settings)
            solver.set_termination_callback(watch.send)
            with parallel_blas(math.inf if self._form.batches else 0.0):
                solution = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which is no Exception and has no module
                raise
            raise RuntimeError(f"Clarabel panicked: {error}") from None
        if raised:
            raise raised[0]
        return solution


def _watching(budget: Budget, raised: list[BaseException]) -> Generator[bool, Any, None]:
    """Tells Clarabel when to stop. Signal handlers run in here, and Clarabel would swallow what they raise.

    A function would meet that before its `try`, but a generator resumes inside.
    """
    try:
        info = yield False
        while True:
            info = yield budget.expired or not info.ktratio < tuning.LARGEST_RATIO
    except GeneratorExit:
        return
    except BaseException as error:
        raised.append(error)
    while True:
        yield True


def short_path(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> ClarabelEngine:
    """With PSD blocks, the primal way round is proved more often."""
    attempt = _ATTEMPTS[0]._replace(is_dual=not problem.layout.groups)
    return ClarabelEngine(problem, settings, start, [attempt], equilibrates=False)
