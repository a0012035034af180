"""Clarabel (Goulart and Chen), a sparse interior-point solver, as an engine behind our certificate.

It gets the dual, min bᵀλ with c + Aᵀλ in the dual cones, whose sparsity it can split into cliques.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Sparse
from .._linalg.threads import parallel_blas, thread_limit
from .._model.compiled import CompiledProblem
from .._model.cones import Exponential, Free, Nonnegative, Power, RotatedSecondOrder, VectorCone
from .._model.cones.rotated import turned
from .._model.iterate import Iterate
from .._proof.residuals import Yardstick
from .budget import Budget
from .contract import Bid, Outcome, Step
from .settings import Settings
from .vectorised import Vectorised, expanded_entries

_ITERATIONS = 20
_MOST_SECONDS, _MOST_BYTES, _MEMORY_LIMIT = 300, 2e9, 16e9
# Its accuracy as a share of `tol`, and its options, at each attempt. It cannot go on from its last point.
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (1e-4, {}),
    (
        1e-6,
        {
            "static_regularization_constant": 1e-11,
            "max_step_fraction": 0.9,
            "chordal_decomposition_enable": False,
        },
    ),
    (
        1e-6,
        {
            "equilibrate_enable": False,
            "max_step_fraction": 0.8,
            "min_switch_step_length": 1e-3,
            "chordal_decomposition_enable": False,
        },
    ),
)
_SUSPICIONS = {"PrimalInfeasible": Outcome.UNBOUNDED, "DualInfeasible": Outcome.INFEASIBLE}


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    """Unasked, it bids only where there are cones of vectors: our own engines are faster on the rest."""
    layout = problem.layout
    if settings.method != "clarabel" and not (settings.method == "auto" and layout.vector_cones):
        return None
    widths = layout.sizes[layout.block_is_psd].astype(np.float64) ** 2 / 2
    entries = expanded_entries(problem)
    iteration = (
        1e-4
        + 2e-7 * (entries + layout.n + problem.m)
        + 1e-10 * entries**1.5
        + 3e-11 * (widths**3).sum()
        + 5e-8 * (widths**2).sum()
    )
    seconds, size = _ITERATIONS * float(iteration), 100 * entries + 60 * float((widths**2).sum())
    if size > _MEMORY_LIMIT or (
        settings.method == "auto" and (seconds > _MOST_SECONDS or size > _MOST_BYTES)
    ):
        return None
    return Bid(name=ClarabelEngine.name, build=ClarabelEngine, seconds=seconds, starts_cold=True)


class ClarabelEngine:
    name = "clarabel"

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._form, self._settings, self.yardstick = Vectorised(problem), settings, Yardstick(problem)
        self._attempt = self._iterations = 0
        self._points: list[Floats] = []
        self._duals: list[tuple[Floats, float]] = []
        self._map, self._cones = _conic_form(self._form)

    def grow(self, directions: Any) -> None:
        raise AssertionError("Clarabel works at full rank, and offers no escape")

    def advance(self, budget: Budget) -> Step:
        form, tol = self._form, self._settings.tol
        share, options = _ATTEMPTS[min(self._attempt, len(_ATTEMPTS) - 1)]
        self._attempt += 1
        solution = self._solved(max(share * tol, 1e-14), options, budget)
        self._iterations += solution.iterations
        multipliers, duals = (
            np.nan_to_num(np.array(own), posinf=0, neginf=0) for own in (solution.x, solution.z)
        )
        count, outcome = self._map.shape[0], _SUSPICIONS.get(str(solution.status).removeprefix("Almost"))
        multipliers = multipliers[: form.problem.m]
        if (
            outcome is None and not form.problem.cost_norm
        ):  # zero multipliers prove any feasible point optimal
            multipliers = 0 * multipliers
        if outcome is not None:
            self._points, self._duals = [], []
        self._points.append(duals[:count] @ self._map)
        self._duals.append((multipliers, form.dual_shortfall(multipliers)))
        rank = max((batch.size for batch in form.batches), default=1)
        # One attempt may have the better x, and another the better λ.
        steps = [
            form.step(x, *dual, self.yardstick, tol, self._settings.max_rank, rank)
            for x in self._points
            for dual in self._duals
        ]
        step = min(steps, key=lambda own: own.residuals.worst)
        if outcome is None and step.outcome is Outcome.PROGRESS and self._attempt >= len(_ATTEMPTS):
            outcome = Outcome.STALLED
        return replace(step, outcome=outcome or step.outcome, factorisations=self._iterations)

    def _solved(self, accuracy: float, options: dict[str, Any], budget: Budget) -> Any:
        import clarabel

        form, signs = self._form, self._form.problem.signs
        settings = clarabel.DefaultSettings()
        chosen = {"verbose": False, "max_threads": thread_limit(), "presolve_enable": False, **options}
        for name, value in (
            chosen | dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"], accuracy)
        ).items():
            setattr(settings, name, value)
        signed = (
            sp.diags_array(signs.astype(np.float64), format="csr")[np.flatnonzero(signs)]
            if signs.any()
            else sp.csr_array((0, len(signs)))
        )
        # One idle variable, since Clarabel takes no problem without any.
        matrix = sp.hstack(
            [
                -sp.vstack([self._map @ form.A.T, signed]),
                sp.csr_array((self._map.shape[0] + signed.shape[0], 1)),
            ],
            format="csc",
        )
        solver = clarabel.DefaultSolver(
            sp.diags_array(np.append(form.softness, 1.0), format="csc"),
            np.append(form.b, 0.0),
            matrix,
            np.pad(self._map @ form.c, (0, signed.shape[0])),
            [*self._cones, clarabel.NonnegativeConeT(signed.shape[0])],
            settings,
        )
        solver.set_termination_callback(lambda _: budget.expired)
        with parallel_blas(math.inf if form.batches else 0.0):
            return solver.solve()


def _conic_form(form: Vectorised) -> tuple[Sparse, list[Any]]:
    """T, and Clarabel's cones: s is in our dual cones just when T s is in those."""
    import clarabel

    identity, maps, cones = sp.eye_array(form.size, format="csr"), [], []
    for cone, places in form.scalar_cones:
        own = identity[places.ravel()]
        if not isinstance(cone, VectorCone):
            cones.append(
                {Free: clarabel.ZeroConeT, Nonnegative: clarabel.NonnegativeConeT}[cone.block](len(places))
            )
        elif cone.block is Exponential:
            cones += [clarabel.ExponentialConeT() for _ in places]
        elif cone.block is Power:
            cones += [clarabel.PowerConeT(block.alpha) for block in cone.blocks if isinstance(block, Power)]
        else:
            cones += [clarabel.SecondOrderConeT(places.shape[1]) for _ in places]
        if cone.block is RotatedSecondOrder:
            turn = sp.block_diag([turned(np.eye(2)), sp.eye_array(places.shape[1] - 2)])
            own = sp.kron(sp.eye_array(len(places)), turn) @ own
        maps.append(cone.dual_map() @ own if isinstance(cone, VectorCone) else own)
    cones += [clarabel.PSDTriangleConeT(batch.size) for batch in form.batches for _ in range(batch.count)]
    return sp.vstack([*maps, identity[form.scalar_count :]], format="csr"), cones
