"""Find a near-ground state of a spin glass on a torus, with a proof of how near it is."""

import networkx as nx
import numpy as np

from lrsdp.plugins import maxcut

graph = nx.grid_2d_graph(30, 30, periodic=True)
signs = np.random.default_rng(0).choice([-1, 1], graph.number_of_edges())
nx.set_edge_attributes(graph, dict(zip(graph.edges, signs, strict=True)), "weight")

result = maxcut.solve(graph)
print(f"{result.status}: the relaxation has value {result.objective:.4f} at rank {result.rank}")
print(f"the cut weighs {result.cut:.0f}, and none is heavier by more than {result.distance:.0f}")

side = {node for node, chosen in zip(result.nodes, result.partition, strict=True) if chosen}
assert nx.cut_size(graph, side, weight="weight") == result.cut
assert result.status == "optimal"
