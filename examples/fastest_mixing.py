"""Share a budget of transition rates so that a walk on two cliques and a bridge mixes fastest."""

import networkx as nx

from lrsdp.plugins import fastest_mixing

result = fastest_mixing.solve(nx.barbell_graph(8, 3))
print(f"{result.status}: spectral gap {result.spectral_gap:.7f}, and none exceeds {result.bound:.7f}")
print(f"that is {result.gain:.1f} times the gap of equal rates")

for row in result.rates.argsort()[::-1][:5]:
    i, j = result.edges[row]
    print(f"edge {result.nodes[i]}-{result.nodes[j]} gets {result.rates[row]:.1%} of the budget")
assert result.status == "optimal"
