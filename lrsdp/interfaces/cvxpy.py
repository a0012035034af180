"""lrsdp as a CVXPY solver: `problem.solve(solver=LRSDP())`."""

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

try:
    from cvxpy import __version__ as cvxpy_version
    from cvxpy import settings as cvxpy_settings
    from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ImportError as error:
    raise ImportError('LRSDP needs CVXPY: pip install cvxpy, or ".[cvxpy]" in a checkout') from error

from .._linalg.arrays import Floats, Sparse, real_array
from .._solver.result import Result, Status
from .._solver.solve import solve
from ._conic.forms import DualForm
from ._conic.parameters import can_evaluate, evaluated
from ._conic.translation import Cones, Stated, Translation

__all__ = ["LRSDP"]

_OPTIONS = ("tol", "method", "rank", "max_rank", "time_limit", "seed", "callback", "ipopt_options")
_NEARLY = 1e-3  # an uncertified answer this close is `optimal_inaccurate`; a worse one is a solver error


class LRSDP(ConicSolver):
    """Options of `lrsdp.solve` may be given here, or to `problem.solve`.

    CVXPY keeps the keyword `method` for itself, so there it is spelt `lrsdp_method`.

    `problem.solver_stats.extra_stats` holds the `result`, the `problem` that reached the solver, and
    whether that was `dualised`.
    """

    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        SOC,
        PSD,
        ExpCone,
        PowCone3D,
    ]
    EXP_CONE_ORDER: ClassVar[list[int]] = [0, 1, 2]

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = _checked(options)

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a model again, and drops its last result, unless the solver equals the last."""
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "LRSDP":
        """Equal to no other, since what CVXPY compiled for a model does not survive a deep copy of it."""
        other = copy.copy(self)
        other.__dict__ = {**copy.deepcopy(vars(self), memo), "_mark": object()}
        return other

    def name(self) -> str:
        return "LRSDP"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """Nothing to import: this module is part of the solver."""

    def cite(self, data: Any) -> str:
        return (
            "@techreport{pulkkinen2013, author={Seppo Pulkkinen}, institution={TUCS}, number={1069},"
            " year={2013}, title={Incremental Low-Rank SDP Approach to Finding Graph Embeddings}}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if not can_evaluate(problem, cvxpy_version):
            return super().apply(problem)
        (problem, data, inverse), names = self._prepare_data_and_inv_data(problem), cvxpy_settings
        data[names.C], inverse[names.OFFSET], data[names.A], data[names.B] = evaluated(problem)
        data[names.LOWER_BOUNDS], data[names.UPPER_BOUNDS] = problem.lower_bounds, problem.upper_bounds
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        options = self._options | _checked(
            {k.removeprefix("lrsdp_"): v for k, v in (solver_opts or {}).items() if k != "use_quad_obj"}
        )
        cache, stated = {} if solver_cache is None else solver_cache, _stated(data)
        translation, earlier_shape, earlier = cache.pop(self.name(), (None, None, None))
        if translation is None or not translation.follows(stated):
            del translation  # frees its memory first
            translation = Translation(stated)
        conic, form = translation.conic, translation.form
        shape = (form.is_dual, form.problem.m, form.problem.blocks)
        result = solve(
            form.problem,
            start=earlier if warm_start and earlier_shape == shape else None,
            verbose=verbose,
            **options,
        )
        kept = translation if data[cvxpy_settings.PARAM_PROB].parameters else None  # it holds O(n²) memory
        cache[self.name()] = kept, shape, (result if result.ray is None else None)

        status, x, z = _status(result, form.is_dual), None, None
        if status == cvxpy_settings.INFEASIBLE:
            z = form.infeasibility_proof(result.ray)
        elif status == cvxpy_settings.INFEASIBLE_OR_UNBOUNDED:
            # An infeasible dual leaves both open, and the same model without its objective decides.
            feasibility = solve(
                DualForm(replace(conic, c=np.zeros(len(conic.c)), F=conic.F[:0])).problem, **options
            ).status
            status = {
                Status.optimal: cvxpy_settings.UNBOUNDED,
                Status.unbounded: cvxpy_settings.INFEASIBLE,
            }.get(feasibility, status)
        elif status in cvxpy_settings.SOLUTION_PRESENT:
            x, z = form.solution(result.blocks, result.multipliers)
        statistics = {
            cvxpy_settings.SOLVE_TIME: result.seconds,
            cvxpy_settings.NUM_ITERS: len(result.history),
            cvxpy_settings.EXTRA_STATS: {"result": result, "problem": form.problem, "dualised": form.is_dual},
        }
        return {
            "status": status,
            "x": x,
            "z": None if z is None else translation.matrices.full(z),
            "value": None if x is None else conic.objective(x),
            "statistics": statistics,
        }

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        status, x, z = solution["status"], solution["x"], solution["z"]
        constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        duals = {} if z is None else utilities.get_dual_values(z, utilities.extract_dual_value, constraints)
        for batch in (
            cone for cone in constraints if isinstance(cone, PSD) and duals and cone.args[0].ndim > 2
        ):
            duals[batch.id] = duals[batch.id].reshape(batch.args[0].shape, order="F")
        if x is None:
            failure = failure_solution(status, solution["statistics"])
            failure.dual_vars = duals
            return failure
        value = solution["value"] + inverse_data[cvxpy_settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, duals, solution["statistics"])


def _stated(data: Any) -> Stated:
    dims, A, P = data[ConicSolver.DIMS], data[cvxpy_settings.A].tocsc(), data.get(cvxpy_settings.P)
    c = real_array(data[cvxpy_settings.C], "the objective")
    real_array(A.data, "the model's constraint matrix")
    if P is not None:
        real_array((P := P.tocsc()).data, "the objective")
    A, h = _without_infinite_limits(A, data[cvxpy_settings.B], slice(dims.zero, dims.zero + dims.nonneg))
    shapes = [cone.args[0].shape for cone in data[cvxpy_settings.PARAM_PROB].constr_map[PSD]]
    cones = Cones(dims.zero, dims.nonneg, list(dims.soc), shapes, dims.exp, [float(own) for own in dims.p3d])
    return Stated(c, P, A, h, cones)


def _without_infinite_limits(A: Sparse, h: Floats, inequalities: slice) -> tuple[Sparse, Floats]:
    """Ax <= ∞ becomes the empty row 0 <= 1, which presolve drops, and Ax <= -∞ becomes 0 <= -1."""
    if np.count_nonzero(np.isinf(h[inequalities])):
        is_infinite = np.zeros(len(h), dtype=bool)
        is_infinite[inequalities] = np.isinf(h[inequalities])
        A, h = sp.diags_array(1.0 - is_infinite) @ A, np.where(is_infinite, np.sign(h), h)
    return A, real_array(h, "a constraint's constant")


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise ValueError(f"LRSDP has no option {unknown[0]!r}; its options are {', '.join(_OPTIONS)}")
    return options


def _status(result: Result, is_dual: bool) -> str:
    match result.status:
        case Status.optimal:
            return cvxpy_settings.OPTIMAL
        case Status.infeasible:
            return cvxpy_settings.INFEASIBLE_OR_UNBOUNDED if is_dual else cvxpy_settings.INFEASIBLE
        case Status.unbounded:
            return cvxpy_settings.INFEASIBLE if is_dual else cvxpy_settings.UNBOUNDED
        case Status.inaccurate:
            own = result.certificate
            is_near = (
                max(own.equilibrated_residual, own.row_residual, own.index_residual, own.part_gap) <= _NEARLY
            )
            return cvxpy_settings.OPTIMAL_INACCURATE if is_near else cvxpy_settings.SOLVER_ERROR
        case _:
            return cvxpy_settings.USER_LIMIT
