"""lrsdp as a CVXPY solver: `problem.solve(solver="LRSDP")` once this is imported, or `solver=LRSDP()`."""

import copy
import math
import threading
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

try:
    from cvxpy import __version__ as cvxpy_version, settings as cvxpy_settings
    from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, PowCone3D, Zero
    from cvxpy.lin_ops.lin_utils import get_id
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines, utilities
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ImportError as error:
    raise ImportError('LRSDP needs CVXPY: pip install cvxpy, or ".[cvxpy]" in a checkout') from error

from .._linalg.arrays import Flags, Floats, Sparse, real_array
from .._linalg.sparse import with_values
from .._solver.result import Result, Status
from .._solver.solve import solve
from .._solver.verification.verdict import DOUBT, ZERO
from ._conic.forms import DualForm
from ._conic.noise import Neighbours, noise_rows
from ._conic.options import solve_options
from ._conic.program import Conic, Quadratic, share_between_mirrored_rows
from ._conic.tensors import evaluated
from ._conic.translation import Cones, Stated, Translation

__all__ = ["LRSDP"]

# An uncertified answer this close is `optimal_inaccurate`, and a worse one is a solver error. The gap is
# proved, and so overstated, by far where X is large.
_NEARLY, _NEAR_GAP = 1e-3, 1e-2
_compiling = threading.local()  # `first_id`: CVXPY has made all objects from this number on for itself


class LRSDP(ConicSolver):
    """Options of `lrsdp.solve` may be given here, or to `problem.solve`.

    CVXPY keeps the keyword `method` for itself, so there it is spelt `lrsdp_method`. The tolerances and
    time limits of SCS and Clarabel are taken as `tol` and `time_limit`, and their other options are ignored.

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
        self._options = solve_options(options)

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
        """CVXPY asks this just before it compiles a model."""
        _compiling.first_id = get_id()
        return True

    def import_solver(self) -> None:
        """Nothing to import: this module is part of the solver."""

    def cite(self, data: Any) -> str:
        return (
            "@techreport{pulkkinen2013, author={Seppo Pulkkinen}, institution={TUCS}, number={1069},"
            " year={2013}, title={Incremental Low-Rank SDP Approach to Finding Graph Embeddings}}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        names = cvxpy_settings
        if (numbers := evaluated(problem, cvxpy_version)) is None:
            data, inverse = super().apply(problem)
        else:
            equalities = len(problem.constr_map[Zero])
            data = {names.PARAM_PROB: problem, self.DIMS: problem.cone_dims}
            inverse = {self.VAR_ID: problem.x.id, self.DIMS: problem.cone_dims}
            inverse[self.EQ_CONSTR] = problem.constraints[:equalities]
            inverse[self.NEQ_CONSTR] = problem.constraints[equalities:]
            data[names.C], P, inverse[names.OFFSET], data[names.A], data[names.B] = numbers
            data[names.LOWER_BOUNDS], data[names.UPPER_BOUNDS] = problem.lower_bounds, problem.upper_bounds
            data |= {} if P is None else {names.P: P}
        data[names.OFFSET] = inverse[names.OFFSET]
        if not hasattr(program := data[names.PARAM_PROB], "lrsdp_neighbours"):  # CVXPY keeps the program
            program.lrsdp_neighbours = _neighbours(program)
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        options = self._options | solve_options(
            {k.removeprefix("lrsdp_"): v for k, v in (solver_opts or {}).items()}
        )
        cache, (stated, noise) = {} if solver_cache is None else solver_cache, _stated(data)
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
        if noise:
            rows = "1 row of the model holds" if noise == 1 else f"{noise} rows of the model hold"
            result = replace(result, message=f"{result.message} Not enforced: {rows} only rounding noise.")
        kept = translation if data[cvxpy_settings.PARAM_PROB].parameters else None  # it holds O(n²) memory
        cache[self.name()] = kept, shape, (result if result.ray is None else None)

        status, x, z = _status(result, form.is_dual), None, None
        if form.is_dual and status in (cvxpy_settings.INFEASIBLE_OR_UNBOUNDED, cvxpy_settings.SOLVER_ERROR):
            rows_alone, second = _without_objective(conic, options, result.seconds)
            if second.status is Status.unbounded:
                status, form, result = cvxpy_settings.INFEASIBLE, rows_alone, second
            elif second.status is Status.optimal and result.status is Status.infeasible:
                status = cvxpy_settings.UNBOUNDED
        if status == cvxpy_settings.INFEASIBLE:
            z = form.infeasibility_proof(result.ray)
        elif status in cvxpy_settings.SOLUTION_PRESENT:
            x, z = form.solution(result.blocks, result.multipliers)
            shapes = [own.shape for own in data[cvxpy_settings.PARAM_PROB].constr_map[Zero]]
            share_between_mirrored_rows(conic, shapes, z)
            if result.method == "precise" and not _has_value(result, conic, x, z, form.is_dual):
                status = cvxpy_settings.OPTIMAL_INACCURATE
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


def _neighbours(program: Any) -> Neighbours:
    """CVXPY states a complex equality as the user's own constraint, followed by a new one of its shape."""
    zeros, first_id = program.constr_map[Zero], getattr(_compiling, "first_id", math.inf)
    linear = [*zeros, *program.constr_map[NonNeg]]
    is_imaginary = [
        0 < k < len(zeros) and zeros[k - 1].id < first_id <= own.id and zeros[k - 1].shape == own.shape
        for k, own in enumerate(linear)
    ]
    return Neighbours([own.size for own in linear], is_imaginary)


def _stated(data: Any) -> tuple[Stated, int]:
    """With the number of rows that were emptied because they are noise."""
    dims, A, P = data[ConicSolver.DIMS], data[cvxpy_settings.A].tocsc(), data.get(cvxpy_settings.P)
    c = real_array(data[cvxpy_settings.C], "the objective")
    real_array(A.data, "the model's constraint matrix")
    if P is not None:
        real_array((P := P.tocsc()).data, "the objective")
    A, h = _without_infinite_limits(A, data[cvxpy_settings.B], slice(dims.zero, dims.zero + dims.nonneg))
    program, constant = data[cvxpy_settings.PARAM_PROB], float(data[cvxpy_settings.OFFSET])
    is_noise = noise_rows(A, h, dims.zero, program.lrsdp_neighbours)
    if noise := int(np.count_nonzero(is_noise)):
        A, h[is_noise] = _emptied(A, is_noise), 0.0
    shapes = [cone.args[0].shape for cone in program.constr_map[PSD]]
    cones = Cones(dims.zero, dims.nonneg, list(dims.soc), shapes, dims.exp, [float(own) for own in dims.p3d])
    return Stated(c, P, constant if math.isfinite(constant) else 0.0, A, h, cones), noise


def _emptied(A: Sparse, is_emptied: Flags) -> Sparse:
    return with_values(A, A.data * ~is_emptied[A.indices])


def _without_infinite_limits(A: Sparse, h: Floats, inequalities: slice) -> tuple[Sparse, Floats]:
    """Ax <= ∞ becomes the empty row 0 <= 1, which presolve drops, and Ax <= -∞ becomes 0 <= -1."""
    if np.count_nonzero(np.isinf(h[inequalities])):
        is_infinite = np.zeros(len(h), dtype=bool)
        is_infinite[inequalities] = np.isinf(h[inequalities])
        A, h = _emptied(A, is_infinite), np.where(is_infinite, np.sign(h), h)
    return A, real_array(h, "a constraint's constant")


def _without_objective(conic: Conic, options: dict[str, Any], spent: float) -> tuple[DualForm, Result]:
    """This dual is always feasible, so it is unbounded just when the model has no point."""
    form = DualForm(replace(conic, c=np.zeros(len(conic.c)), quadratic=Quadratic(), constant=0.0))
    if options.get("time_limit") is not None:
        options = options | {"time_limit": max(options["time_limit"] - spent, 0.0)}
    return form, solve(form.problem, **options)


def _has_value(result: Result, conic: Conic, x: Floats, z: Floats, is_dual: bool) -> bool:
    """A point that was rounded from more digits may have lost its value to cancellation."""
    value = -result.objective if is_dual else result.objective
    error = abs(conic.objective(x) + conic.constant - value) + conic.rounding_of_atoms(x, z)
    return error <= DOUBT * result.certificate.tol * abs(value) + ZERO * (1 + abs(conic.constant))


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
            is_near = max(own.row_residual, own.index_residual) <= _NEARLY
            is_near &= max(own.equilibrated_residual, own.part_gap) <= _NEAR_GAP
            return cvxpy_settings.OPTIMAL_INACCURATE if is_near else cvxpy_settings.SOLVER_ERROR
        case _:
            return cvxpy_settings.USER_LIMIT


def _register(solver: LRSDP) -> None:
    """Last in each of CVXPY's lists, so that its own choice of solver stays as it was."""
    defines.SOLVER_MAP_CONIC[solver.name()] = solver
    for names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS):
        if solver.name() not in names:
            names.append(solver.name())


_register(LRSDP())
