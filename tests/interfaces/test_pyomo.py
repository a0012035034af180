"""The Pyomo models, `solve_model` and the staircase on top of them."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from mvu_checks import roll
from sdp_cases import assert_solved, cycle_theta, planted

import lrsdp
from lrsdp.interfaces.pyomo import solution, solve, solve_model, subproblem
from lrsdp.plugins import maxcut, mvu

PROBLEMS = {
    "minimise": lambda: planted(0).problem(),
    "maximise": lambda: planted(1, maximize=True).problem(),
    "tiny units": lambda: replace(planted(2), b=planted(2).b * 1e-9).problem(),
    "factors": lambda: cycle_theta(7)[0],
    "max-cut": lambda: maxcut.problem(nx.gnp_random_graph(20, 0.3, seed=0)),
    "unfolding": lambda: mvu.problem(roll(30)),
    "scalars": lambda: planted(0, [lrsdp.Nonnegative(8), lrsdp.Free(2)], m=6, mixed=False, rank=4).problem(),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solved_model_certifies_and_agrees_with_the_default_engine(name):
    problem = PROBLEMS[name]()
    model = subproblem(problem, 5)
    assert pyo.check_optimal_termination(solve_model(model))
    certificate = lrsdp.certify(problem, *solution(model))
    assert certificate.holds
    assert pyo.value(model.objective) == pytest.approx(certificate.objective, rel=1e-7)
    assert certificate.objective == pytest.approx(lrsdp.solve(problem).objective, rel=1e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_model_states_the_problem(name):
    problem = PROBLEMS[name]()
    model = subproblem(problem, 3, seed=4)
    objective, rows = problem.evaluate(solution(model)[0])
    assert pyo.value(model.objective) == pytest.approx(objective)
    assert [pyo.value(row.body) for row in model.row.values()] == pytest.approx(rows[list(model.row)])


def test_a_model_starts_from_a_result_and_survives_cloning():
    problem = PROBLEMS["max-cut"]()
    result = lrsdp.solve(problem)
    model = subproblem(problem, result.rank, start=result).clone()
    assert lrsdp.certify(problem, *solution(model)).holds


def test_empty_rows():
    problem = lrsdp.Problem(np.eye(2), [np.zeros((2, 2)), np.ones((2, 2))], [0, 2])
    model = subproblem(problem, 1)
    assert pyo.check_optimal_termination(solve_model(model))
    assert lrsdp.certify(problem, *solution(model)).holds


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_unfolding_model_certifies_with_coincident_nodes(unit):
    graph = nx.cycle_graph(12)
    nx.set_edge_attributes(graph, unit, "weight")
    graph.add_edge(0, 12, weight=0.0)
    model = mvu.subproblem(graph, 3)
    assert (len(model.Y), len(model.edge), len(model.centre), len(model.coincide)) == (39, 12, 3, 3)
    assert all(row.uslack() > 0 for row in model.edge.values())
    assert pyo.check_optimal_termination(solve_model(model))
    assert lrsdp.certify(mvu.problem(graph), *solution(model)).holds
    assert pyo.value(model.objective) == pytest.approx(mvu.solve(graph).objective, rel=1e-5, abs=0)


def disc():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.1), pyo.Var()
    model.square = pyo.Param(initialize=25.0, mutable=True)
    model.inside = pyo.Constraint(expr=(model.x - 1) ** 2 + model.y**2 <= model.square)
    model.objective = pyo.Objective(expr=3 * model.x + 4 * model.y, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_a_dual_is_the_slope_of_the_objective(sense):
    model = disc()
    model.objective.sense = sense
    solve_model(model)
    value, dual = pyo.value(model.objective), model.dual[model.inside]
    model.square = 25.001
    solve_model(model)
    assert dual == pytest.approx((pyo.value(model.objective) - value) / 0.001, rel=1e-3)


def new_objective(model):
    model.objective.deactivate()
    model.nearest = pyo.Objective(expr=(model.x - 1) ** 2 + (model.y - 9) ** 2)


def in_a_block(model):
    model.part = pyo.Block()
    model.part.band = pyo.Constraint(expr=(-1, model.y + 1, 1))


@pytest.mark.parametrize(
    ("edit", "point"),
    [
        (lambda model: None, (4, 4)),
        (lambda model: model.x.fix(5), (5, 3)),
        (lambda model: model.y.setub(3), (5, 3)),
        (lambda model: setattr(model.x, "domain", pyo.NonPositiveReals), (0, 24**0.5)),
        (lambda model: model.add_component("c", pyo.Constraint(expr=model.x == 1)), (1, 5)),
        (lambda model: model.add_component("c", pyo.Constraint(expr=model.y**2 <= 9)), (5, 3)),
        (lambda model: (model.x.fix(1), model.y.fix(2)), (1, 2)),
        (new_objective, (1, 5)),
        (in_a_block, (6, 0)),
    ],
)
def test_edits_are_honoured(edit, point):
    model = disc()
    edit(model)
    assert pyo.check_optimal_termination(solve_model(model))
    assert (model.x.value, model.y.value) == pytest.approx(point, abs=1e-6)


def with_sos(model):
    model.v = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    model.choice = pyo.SOSConstraint(var=model.v, sos=1)


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (lambda model: model.add_component("wave", pyo.Constraint(expr=pyo.sin(model.x) <= 0)), "wave"),
        (lambda model: model.add_component("cubic", pyo.Constraint(expr=model.x**3 <= 1)), "cubic"),
        (lambda model: model.add_component("second", pyo.Objective(expr=model.x)), "second"),
        (lambda model: setattr(model.y, "domain", pyo.Integers), "variable y"),
        (lambda model: setattr(model.y, "bounds", (2, 1)), "variable y"),
        (lambda model: model.y.fix(None), "inside"),
        (with_sos, "choice"),
    ],
)
def test_anything_else_is_refused_by_name(edit, name):
    model = disc()
    edit(model)
    with pytest.raises(ValueError, match=name):
        solve_model(model)


@pytest.mark.parametrize(
    ("edit", "options", "condition"),
    [
        (lambda model: model.x.setlb(7), {}, "infeasible"),
        (lambda model: (model.x.fix(9), model.y.fix(0)), {}, "infeasible"),
        (lambda model: model.inside.deactivate(), {}, "unbounded"),
        (lambda model: None, {"options": {"max_iter": 1}}, "maxIterations"),
        (lambda model: None, {"time_limit": 0}, "maxTimeLimit"),
    ],
)
def test_endings(edit, options, condition):
    model = disc()
    edit(model)
    assert solve_model(model, **options).solver.termination_condition == condition


class OwnSolver:
    """Has the interface of Pyomo's solvers, since none with an executable comes with pip."""

    def __init__(self):
        self.options = []

    def solve(self, model, options=None, tee=False, timelimit=None):
        self.options.append(options)
        return solve_model(model, options=options)


def test_another_solver_is_used():
    solver, case = OwnSolver(), planted(3)
    assert_solved(case, solve(case.problem(), solver=solver, solver_options={"max_iter": 200}))
    assert solver.options[0] == {"max_iter": 200}
    with pytest.raises(ValueError, match="no_such_solver"):
        solve_model(disc(), "no_such_solver")


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_staircase_on_models(name):
    problem, models = PROBLEMS[name](), []
    result = solve(problem, edit=models.append)
    assert (result.status, result.method) == ("optimal", "pyomo")
    assert models
    assert result.objective == pytest.approx(lrsdp.solve(problem).objective, rel=1e-5)


def product(model, i, j):
    return sum(model.Y[i, k] * model.Y[j, k] for row, k in model.Y if row == i)


def test_an_edit_that_moves_the_optimum_gets_no_certificate():
    problem = maxcut.problem(nx.cycle_graph(5))

    def edit(model):
        model.apart = pyo.Constraint(expr=product(model, 0, 1) == 0.5)

    result = solve(problem, edit=edit, start=lrsdp.solve(problem))
    assert result.status != "optimal"
    assert not result.certificate.holds
    assert result.factor[0] @ result.factor[1] == pytest.approx(0.5, abs=1e-6)
    pair = sp.coo_array(([1.0], ([0], [1])), (5, 5))
    stated = lrsdp.Problem(problem.C, [*problem.A, pair], [*problem.b, 0.5], maximize=True)
    assert result.objective == pytest.approx(lrsdp.solve(stated).objective, rel=1e-5)


def test_a_removed_row_gets_no_certificate():
    problem = lrsdp.Problem(np.eye(2), [np.eye(2), np.eye(2)], [1, 2], "<=", maximize=True)
    result = solve(problem, edit=lambda model: model.row[0].deactivate())
    assert result.status != "optimal"
    assert result.objective == pytest.approx(2)


def test_an_edit_that_only_fixes_the_rotation_keeps_the_certificate():
    def edit(model):
        for i, k in model.Y:
            if i == 0 and k > 0:
                model.Y[i, k].fix(0)

    result = solve(PROBLEMS["max-cut"](), edit=edit)
    assert result.status == "optimal"
    assert not result.factor[0, 1:].any()


def test_bad_arguments():
    problem = PROBLEMS["max-cut"]()
    for call, name in [
        (lambda: subproblem(problem, 0), "rank"),
        (lambda: subproblem(np.eye(2), 1), "problem"),
        (lambda: mvu.subproblem(nx.path_graph(3), 0), "dim"),
        (lambda: solution(disc()), "subproblem"),
        (lambda: solve(problem, method="interior"), "method"),
        (lambda: solve(problem, edit=1), "edit"),
    ]:
        with pytest.raises(ValueError, match=name):
            call()


def highs(interface):
    if interface == "object":
        from pyomo.contrib.solver.common.factory import SolverFactory

        return SolverFactory("highs")
    return interface


@pytest.mark.parametrize("interface", ["highs", "appsi_highs", "object"])
def test_a_linear_solver_gives_values_duals_and_statuses(interface):
    def problem(limit):
        A = [np.eye(2), np.diag([1.0, 0.0])]
        return lrsdp.Problem(np.diag([1.0, 2.0]), A, [1, limit], ["=", "<="], blocks=[lrsdp.Nonnegative(2)])

    model = subproblem(problem(0.25), 1)
    pyo.assert_optimal_termination(solve_model(model, highs(interface), time_limit=60))
    certificate = lrsdp.certify(problem(0.25), *solution(model))
    assert certificate.holds
    assert certificate.objective == pytest.approx(1.75)
    assert (
        solve_model(subproblem(problem(-1), 1), highs(interface)).solver.termination_condition == "infeasible"
    )
    assert solve(problem(-1), solver=highs(interface)).status == "infeasible"
