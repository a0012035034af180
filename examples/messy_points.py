"""Unfold data that has repeated points and falls into two clusters."""

import numpy as np

from lrsdp.plugins import mvu

sheet = mvu.sample("twin_peaks", 200)
points = np.vstack([sheet, sheet[:20], mvu.sample("helix", 150) + 10])

graph = mvu.neighbourhood_graph(points, k=6)
apart = mvu.solve(graph, disconnected="separate")
print(f"separately: {apart.status}, components of sizes {np.bincount(apart.components)}")

joined = mvu.solve(mvu.neighbourhood_graph(points, k=6, connect=True))
print(f"joined: {joined.status}, singular values {joined.singular_values.round(2)}")

assert apart.status == joined.status == "optimal"
assert np.array_equal(joined.embedding[:20], joined.embedding[200:220])  # copies stay together
