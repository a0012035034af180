"""Recover a rank-3 matrix from a tenth of its entries, by minimising the nuclear norm.

With X = [[U, M], [Mᵀ, V]] ⪰ 0, the least tr X is twice the nuclear norm of M.
"""

import numpy as np
import scipy.sparse as sp

import lrsdp

size, samples = 600, 36_000
generator = np.random.default_rng(0)
truth = generator.standard_normal((size, 3)) @ generator.standard_normal((3, size))
i, j = np.divmod(generator.choice(size * size, samples, replace=False), size)

# An entry stands on both sides of the diagonal, so a half on each side reads X[i, size + j].
problem = lrsdp.Problem.from_entries(
    sp.eye_array(2 * size), np.arange(samples), i, size + j, np.full(samples, 0.5), truth[i, j]
)
result = lrsdp.solve(problem)

recovered = result.factor[:size] @ result.factor[size:].T
print(
    f"{result.status} at rank {result.rank}; largest error of an entry {np.abs(recovered - truth).max():.1e}"
)
assert np.allclose(recovered, truth, atol=1e-3)
