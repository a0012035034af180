"""The Lovász number of a graph: maximise 11ᵀ•X with tr X = 1 and X[i, j] = 0 on the edges."""

import networkx as nx
import numpy as np
import scipy.sparse as sp

import lrsdp

graph = nx.convert_node_labels_to_integers(nx.kneser_graph(9, 3))
n, m = graph.number_of_nodes(), graph.number_of_edges()
i, j = np.array(graph.edges).T

problem = lrsdp.Problem.from_entries(
    lrsdp.LowRank(np.ones(n)),  # the all-ones matrix, never formed
    rows=np.arange(m),
    i=i,
    j=j,
    values=np.ones(m),
    b=np.append(np.zeros(m), 1),
    maximize=True,
    extra={m: sp.eye_array(n)},
)
result = lrsdp.solve(problem)

print(f"{result.status}: θ = {result.objective:.5f}; for the Kneser graph K(9, 3) it is C(8, 2) = 28")
assert abs(result.objective - 28) < 1e-3
