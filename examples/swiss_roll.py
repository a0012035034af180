"""Unfold a Swiss roll, and check the proof that no unfolding is wider."""

from lrsdp.plugins import mvu

graph = mvu.neighbourhood_graph(mvu.sample("swiss_roll", 1600), k=6, connect=True)
result = mvu.solve(graph, verbose=True)

shares = result.singular_values**2 / result.objective
print(f"rank {result.rank}; the first two axes hold {shares[:2].sum():.4%} of the variance")

# Any nonnegative multipliers give an upper bound, so the answer can be checked without the solver.
bound = result.multipliers @ result.lengths**2 / mvu.kappa(graph, result.multipliers)
print(f"{result.objective:.2f} <= optimal tr K <= {bound:.2f}")
assert result.status == "optimal"
assert bound <= result.objective * (1 + 1e-6)
