"""Unfold a grid with two corners pinned, by editing the Pyomo model of its subproblem."""

from importlib.util import find_spec

if not find_spec("cyipopt"):
    print('This example needs the extra "ipopt". In a checkout: pip install ".[ipopt]"')
    raise SystemExit

import networkx as nx
import pyomo.environ as pyo

import lrsdp
from lrsdp.interfaces.pyomo import solution, solve_model
from lrsdp.plugins import mvu

graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 6))

# As it comes, the model is the unfolding problem in the plane, and its solution can be certified.
model = mvu.subproblem(graph, dim=2)
pyo.assert_optimal_termination(solve_model(model))
certificate = lrsdp.certify(mvu.problem(graph), *solution(model))
print(f"free:     spread {pyo.value(model.objective):.3f}, certified: {certificate.holds}")

# Anchors take the place of the centring, and a wall keeps every node above the x-axis.
anchors = {0: (-2.0, 0.0), 5: (2.0, 0.0)}
model.centre.deactivate()
for node in model.nodes:
    model.Y[node, 1].setlb(0)
for node, position in anchors.items():
    for axis in model.axes:
        model.Y[node, axis].fix(position[axis])
model.tether = pyo.Constraint(expr=model.Y[23, 0] ** 2 + model.Y[23, 1] ** 2 <= 3.5**2)

results = solve_model(model)
pyo.assert_optimal_termination(results)
print(f"anchored: spread {pyo.value(model.objective):.3f}, {results.solver.termination_condition}")
print(f"node 23 is at ({model.Y[23, 0].value:.3f}, {model.Y[23, 1].value:.3f})")
print(f"the tether's dual is {model.dual[model.tether]:.3f}")

# This is a local optimum of another problem, so the unfolding's certificate does not cover it.
print(f"certified as an unfolding: {lrsdp.certify(mvu.problem(graph), *solution(model)).holds}")
