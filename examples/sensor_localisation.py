"""Locate sensors from distances that are each known only within a band.

X = [[I, Pᵀ], [P, G]] holds the positions P. A squared distance is vᵀXv, with v = e_i - e_j between
two sensors, and v = e_i - (a, 0) to an anchor at a.
"""

import numpy as np
from scipy.spatial import cKDTree

import lrsdp

count, band = 120, 0.01
generator = np.random.default_rng(0)
sensors = generator.random((count, 2)) - 0.5
anchors = np.array([[x, y] for x in (-0.5, 0, 0.5) for y in (-0.5, 0, 0.5)])
points = np.vstack([sensors, anchors])
places = np.vstack([np.eye(count, count + 2, 2), np.pad(anchors, ((0, 0), (0, count)))])

unit = np.eye(count + 2)
A = [lrsdp.LowRank(unit[0]), lrsdp.LowRank(unit[1]), lrsdp.LowRank(unit[0] + unit[1])]
b, relations = [1.0, 1.0, 2.0], ["="] * 3  # the corner of X is I
for i, j in sorted(cKDTree(points).query_pairs(0.2)):
    distance = np.linalg.norm(points[i] - points[j])
    A += [lrsdp.LowRank(places[i] - places[j])] * 2
    b += [(distance * (1 - band)) ** 2, (distance * (1 + band)) ** 2]
    relations += [">=", "<="]

spread = np.diag([0.0, 0.0] + [1.0] * count)  # spreading the sensors out keeps them in the plane
result = lrsdp.solve(lrsdp.Problem(spread, A, b, relations, maximize=True), tol=1e-4)

error = np.linalg.norm(result.factor[2:] @ result.factor[:2].T - sensors, axis=1)
print(f"{result.status}: {len(b)} rows, median position error {np.median(error):.4f}")
assert np.median(error) < 0.02
