"""The options of `LRSDP`: its own, and those that code written for SCS or Clarabel passes."""

from typing import Any

from ..._linalg.arrays import is_real

_OWN = ("tol", "method", "rank", "max_rank", "time_limit", "seed", "callback", "ipopt_options", "verify")
_TOLERANCES = ("eps", "eps_abs", "eps_rel", "tol_feas", "tol_gap_abs", "tol_gap_rel")
# Theirs are met by norms of whole vectors. A proof for each row runs into rounding sooner.
_FINEST, _COARSEST = 1e-9, 1e-2
_IGNORED = frozenset(
    """
    use_quad_obj accept_unknown

    max_iters eps_infeas alpha rho_x scale normalize adaptive_scale adaptive_diag_scale use_indirect
    linear_solver cg_rate gpu mkl cudss write_data_filename log_csv_filename acceleration_lookback
    acceleration_interval acceleration_type_1 acceleration_regularization acceleration_relaxation

    max_iter max_step_fraction max_threads tol_infeas_abs tol_infeas_rel tol_ktratio reduced_tol_feas
    reduced_tol_gap_abs reduced_tol_gap_rel reduced_tol_infeas_abs reduced_tol_infeas_rel reduced_tol_ktratio
    equilibrate_enable equilibrate_max_iter equilibrate_min_scaling equilibrate_max_scaling
    linesearch_backtrack_step min_switch_step_length min_terminate_step_length direct_kkt_solver
    direct_solve_method static_regularization_enable static_regularization_constant
    static_regularization_proportional dynamic_regularization_enable dynamic_regularization_eps
    dynamic_regularization_delta iterative_refinement_enable iterative_refinement_reltol
    iterative_refinement_abstol iterative_refinement_max_iter iterative_refinement_stop_ratio presolve_enable
    input_sparse_dropzeros pardiso_iparm pardiso_verbose chordal_decomposition_enable
    chordal_decomposition_merge_method chordal_decomposition_compact chordal_decomposition_complete_dual
    """.split()  # noqa: SIM905  CVXPY's, SCS's and Clarabel's
)


def solve_options(given: dict[str, Any]) -> dict[str, Any]:
    """As `lrsdp.solve` takes them. An option of our own overrules one that is mapped onto it."""
    for name, value in given.items():
        if name in (*_TOLERANCES, "time_limit_secs"):
            if not (is_real(value) and value >= 0):
                raise ValueError(f"{name} must be a number, at least 0; got {value!r}")
        elif name not in _OWN and name not in _IGNORED:
            raise ValueError(
                f"LRSDP has no option {name!r}; it takes {', '.join(_OWN)}, and those of SCS and Clarabel"
            )
    mapped = {}
    if tolerances := [given[name] for name in _TOLERANCES if given.get(name)]:  # zero turns a test off
        mapped["tol"] = min(max(min(tolerances), _FINEST), _COARSEST)
    if given.get("time_limit_secs"):
        mapped["time_limit"] = given["time_limit_secs"]
    return mapped | {name: value for name, value in given.items() if name in _OWN}
