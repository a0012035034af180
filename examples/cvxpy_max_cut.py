"""A CVXPY model with a PSD variable reaches lrsdp as one block, with one row per constraint."""

from importlib.util import find_spec

if not find_spec("cvxpy"):
    print('This example needs the extra "cvxpy". In a checkout: pip install ".[cvxpy]"')
    raise SystemExit

import cvxpy as cp
import networkx as nx

from lrsdp.interfaces.cvxpy import LRSDP

laplacian = nx.laplacian_matrix(nx.gnm_random_graph(200, 800, seed=0))
X = cp.Variable(laplacian.shape, PSD=True)
problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(laplacian, X)) / 4), [cp.diag(X) == 1])
problem.solve(solver=LRSDP())

details = problem.solver_stats.extra_stats
print(f"{problem.status}: no cut exceeds {problem.value:.3f}")
print(f"{details['problem']} was solved at rank {details['result'].rank}")
