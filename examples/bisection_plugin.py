"""A plugin of your own, from public names alone: the SDP bound on a graph's minimum bisection.

    minimise L•X/4   subject to   X_ii = 1,   11ᵀ•X = 0

It supplies all three kinds of structure: a start, an engine and a dual test. The dense algebra
keeps it short, and suits graphs of a few hundred nodes.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

import lrsdp
from lrsdp.protocol import Budget, Iterate, Outcome, Proof, Settings, Step, Structure, Yardstick


def problem(graph: nx.Graph) -> lrsdp.Problem:
    n, nodes = len(graph), np.arange(len(graph))
    b, balance = np.append(np.ones(n), 0), {n: lrsdp.LowRank(np.ones(n))}
    return lrsdp.Problem.from_entries(
        nx.laplacian_matrix(graph) / 4, nodes, nodes, nodes, np.ones(n), b, extra=balance
    )


class AlternatingEngine:
    """Splits Y into one copy with unit rows and one with centred columns, and reconciles them by ADMM."""

    name = "alternating"

    def __init__(self, sdp: lrsdp.Problem, settings: Settings, start: Iterate | None) -> None:
        assert start is not None  # the plugin always supplies one
        self.sdp, self.yardstick, self.tol = sdp, Yardstick(sdp), settings.tol
        self.C, self.centre = sdp.C.toarray(), np.eye(sdp.n) - 1 / sdp.n
        self.penalty = np.linalg.norm(self.C, 2)
        self.solve_centred = self.centre @ np.linalg.inv(np.eye(sdp.n) + self.C / self.penalty)
        self.Y = start.factor[:, : settings.max_rank]
        self.lag, self.steps = np.zeros_like(self.Y), 0

    def advance(self, budget: Budget) -> Step:
        for _ in range(500):
            centred = self.solve_centred @ (self.Y - self.lag)
            self.Y = (centred + self.lag) / np.linalg.norm(centred + self.lag, axis=1, keepdims=True)
            self.lag = self.lag + centred - self.Y
            if budget.expired:
                break
        self.steps += 1
        Y, n = self.Y, self.sdp.n
        diagonal = self.penalty * (self.lag * Y).sum(axis=1)
        S = self.C + np.diag(diagonal)
        values, vectors = np.linalg.eigh(self.centre @ S @ self.centre)
        objective, rows = self.sdp.evaluate(Y)
        bound = -diagonal.sum()
        residuals = self.yardstick.residuals(objective, bound, rows - self.sdp.b, max(0, -values[0]), n)

        # The balance row's multiplier must be large: S loses about ‖S1‖²/(n² ν) of its least eigenvalue.
        pull = np.linalg.norm(S.sum(axis=1)) / n
        balance = pull + 4 * pull**2 / self.yardstick.allowance(objective, objective, n, self.tol)
        is_settled = np.abs(centred - Y).max() < 1e-4
        is_new = np.linalg.norm(np.linalg.qr(Y)[0].T @ vectors[:, 0]) < 0.5
        return Step(
            iterate=lambda: Iterate(Y, np.append(diagonal, balance)),
            rank=Y.shape[1],
            objective=objective,
            bound=bound,
            residuals=residuals,
            min_eigenvalue=values[0],
            outcome=Outcome.PROGRESS if self.steps < 200 else Outcome.STALLED,
            escape=vectors[:, :1] if is_settled and is_new and residuals.worst > self.tol else None,
        )

    def grow(self, directions: np.ndarray) -> None:
        self.Y = np.hstack([self.Y, directions])
        self.lag = np.hstack([self.lag, np.zeros_like(directions)])


@dataclass
class Bisection:
    status: lrsdp.Status
    bound: float
    half: set
    cut: float


def structure(sdp: lrsdp.Problem) -> Structure:
    def dual_test(multipliers: np.ndarray, shift: float) -> Proof | None:
        try:
            np.linalg.cholesky(sdp.slack(multipliers).toarray() + 0.9 * shift * np.eye(sdp.n))
        except np.linalg.LinAlgError:
            return None
        return Proof(-shift, "cholesky")  # the last tenth of the shift is left for rounding

    spectral = np.linalg.eigh(sdp.C.toarray())[1][:, 1:3]
    return Structure(start=Iterate(spectral), engine=AlternatingEngine, dual_test=dual_test)


def solve(graph: nx.Graph, **options) -> Bisection:
    sdp = problem(graph)
    result = lrsdp.solve(sdp, structure=structure(sdp), **options)

    nodes = list(graph)
    directions = np.random.default_rng(0).standard_normal((100, result.rank))
    halves = [{nodes[k] for k in np.argsort(result.factor @ d)[: len(nodes) // 2]} for d in directions]
    half = min(halves, key=lambda half: nx.cut_size(graph, half, weight="weight"))
    return Bisection(result.status, result.bound, half, nx.cut_size(graph, half, weight="weight"))


if __name__ == "__main__":
    graph = nx.random_regular_graph(4, 60, seed=0)
    bisection = solve(graph)
    print(
        f"{bisection.status}: no bisection cuts fewer than {bisection.bound:.3f} edges; found {bisection.cut}"
    )
    assert bisection.status == "optimal"
    assert abs(bisection.bound - lrsdp.solve(problem(graph)).bound) < 1e-3
