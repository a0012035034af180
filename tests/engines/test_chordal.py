"""Sparse problems on their cliques, against planted answers, closed forms and dense algebra."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag

import lrsdp
from lrsdp import PSD, Free, Hermitian, LowRank, Nonnegative, Problem, RotatedSecondOrder, SecondOrder
from lrsdp._engines.budget import Budget
from lrsdp._engines.chordal import ChordalEngine, estimate
from lrsdp._engines.contract import Outcome
from lrsdp._engines.settings import Settings
from lrsdp._model.problem import compiled
from lrsdp._presolve.chordal import clique_tree, decomposed

GRAPHS = [
    lambda n, seed: nx.random_labeled_tree(n, seed=seed),
    lambda n, seed: nx.newman_watts_strogatz_graph(n, 2, 0.3, seed=seed),
    lambda n, seed: nx.convert_node_labels_to_integers(nx.grid_2d_graph(n // 3, 3)),
    lambda n, seed: nx.wheel_graph(n),
    lambda n, seed: nx.gnm_random_graph(n, n, seed=seed),  # with lone nodes
]


def numbers(generator, shape, is_complex):
    return (
        generator.standard_normal((*shape, 2)) @ [1, 1j] if is_complex else generator.standard_normal(shape)
    )


def on_edge(generator, n, edge, is_complex):
    matrix, square = (
        np.zeros((n, n), dtype=complex if is_complex else float),
        numbers(generator, (2, 2), is_complex),
    )
    matrix[np.ix_(edge, edge)] = square + square.conj().T
    return matrix


def planted(seed, n=36):
    """X has rank 1, and S is a sum of terms on the edges. Scalars of every cone stand in some rows."""
    generator, graph, is_complex = np.random.default_rng(seed), GRAPHS[seed % len(GRAPHS)](n, seed), seed % 2
    edges, y = np.array(graph.edges), numbers(generator, (n,), is_complex)
    y *= generator.uniform(0.5, 2, n) / np.abs(y)
    lines = np.eye(n)[edges[:, 0]] / y.conj() - np.eye(n)[edges[:, 1]] / y.conj()
    blocks = [
        (Hermitian if is_complex else PSD)(n),
        Nonnegative(2),
        Free(2),
        SecondOrder(3),
        RotatedSecondOrder(3),
    ]
    x, s = np.array([[1, 0, -1, 2, 5, 3, 4, 1, 2, 2], [0, 1, 0, 0, 5, -3, -4, 2, 1, -2]], dtype=float)
    X, S = block_diag(np.outer(y, y.conj()), np.diag(x)), block_diag(lines.T @ lines.conj(), np.diag(s))
    A = [block_diag(np.diag(row), np.zeros((10, 10))) for row in np.eye(n)]
    for edge in edges[generator.choice(len(edges), 24)]:
        scalars = generator.standard_normal(10) * (generator.random(10) < 0.2)
        A.append(block_diag(on_edge(generator, n, edge, is_complex), np.diag(scalars)))
    A += [block_diag(np.zeros((n, n)), np.diag(row)) for row in np.eye(10)[[0, 4, 7]] + np.eye(10)[[2, 3, 8]]]
    A += [A[0] + A[1], block_diag(np.eye(n), np.zeros((10, 10)))]  # redundant, and the second is dense
    relations = generator.choice(["=", "<=", ">=", "~"][: 3 + (seed % 3 == 0)], len(A))
    relations[:n] = "="
    signs = (relations == "<=") * 1.0 - (relations == ">=")
    is_loose = (signs != 0) & (generator.random(len(A)) < 0.4)
    forces = np.where(signs, signs, generator.choice([-1, 1], len(A))) * generator.uniform(0.5, 2, len(A))
    forces[is_loose], errors = 0.0, forces * (relations == "~")
    b = np.array([np.vdot(M, X).real for M in A]) + signs * is_loose - errors
    C, sense = S - np.tensordot(forces, A, 1), 1 - 2 * (seed % 4 == 3)
    problem = Problem(sense * C, A, b, list(relations), sense < 0, blocks)
    return problem, sense * (np.vdot(C, X).real + errors @ errors / 2), graph, y


@pytest.mark.parametrize("seed", range(30))
def test_planted_answers(seed):
    problem, optimum, graph, y = planted(seed)
    result = lrsdp.solve(problem, method="chordal")
    assert (result.status, result.method) == ("optimal", "chordal")
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    if nx.is_connected(graph):
        factor = result.blocks[0]
        np.testing.assert_allclose(factor @ factor.conj().T, np.outer(y, y.conj()), atol=1e-2)


def unit_diagonal(C, **options):
    n = C.shape[0]
    return Problem(C, [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)], np.ones(n), **options)


def test_an_odd_cycle_is_completed_with_rank_two():
    n = 101
    result = lrsdp.solve(unit_diagonal(nx.adjacency_matrix(nx.cycle_graph(n))), method="chordal")
    assert (result.status, result.rank) == ("optimal", 2)
    assert result.objective == pytest.approx(-2 * n * np.cos(np.pi / n), rel=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("seed", range(len(GRAPHS)))
def test_the_completion_has_the_given_entries_and_no_more_columns(seed, rank, is_complex):
    generator, n = np.random.default_rng(seed), 60
    edges = np.array(GRAPHS[seed](n, seed).edges)
    A = [on_edge(generator, n, edge, is_complex) for edge in edges]
    problem = compiled(Problem(np.eye(n), A, np.ones(len(A))))
    entries, factor = decomposed(problem).entries, generator.standard_normal((problem.n, rank))
    completed = entries.completed(entries.spectra(entries.of_factor(factor)), 1e-12, n)
    assert completed.shape[1] <= rank
    nothing = np.zeros(0)
    np.testing.assert_allclose(
        problem.products(completed, nothing), problem.products(factor, nothing), atol=1e-9
    )


@pytest.mark.parametrize("seed", range(len(GRAPHS)))
def test_the_cliques_form_a_tree_that_covers_the_pattern(seed):
    graph = GRAPHS[seed](120, seed)
    cliques = clique_tree(compiled(unit_diagonal(nx.laplacian_matrix(graph)))).cliques
    sets = [set(own.nodes) for own in cliques]
    assert sorted(node for own in cliques for node in own.nodes[own.shared :]) == sorted(graph)
    assert all(any({i, j} <= own for own in sets) for i, j in graph.edges)
    for k, own in enumerate(cliques):
        assert not own.shared or any(set(own.nodes[: own.shared]) <= earlier for earlier in sets[:k])


@pytest.mark.parametrize(
    ("order", "noise", "is_complex"),
    [("halves", 1e-16, True), ("interleaved", 0.0, True), ("halves", 1e-9, False), ("shuffled", 0.0, False)],
)
def test_a_complex_problem_that_is_written_in_real_terms(order, noise, is_complex):
    """The least eigenvalue of a ring with a magnetic flux."""
    n, flux, generator = 40, 0.05, np.random.default_rng(0)
    H = np.exp(1j * flux) * np.roll(np.eye(n), 1, axis=0)
    H = -H - H.conj().T
    C = np.block([[H.real, -H.imag], [H.imag, H.real]]) + noise * np.diag(generator.random(2 * n))
    turn = {"halves": np.arange(2 * n), "interleaved": np.arange(2 * n).reshape(2, n).T.ravel()}
    turn = turn.get(order, generator.permutation(2 * n))
    problem = Problem(C[turn][:, turn], [np.eye(2 * n)], [1])
    assert {own.is_complex for own in clique_tree(compiled(problem)).cliques} == {is_complex}
    result = lrsdp.solve(problem, method="chordal")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-2 * np.cos(flux), rel=1e-6)


def test_rows_that_are_given_as_factors():
    """A chain of unit links is longest when straight."""
    n = 50
    links = [LowRank(line) for line in np.eye(n) - np.eye(n, k=-1)]
    problem = Problem(LowRank(np.eye(n)[-1]), links, np.ones(n), ["<="] * n, maximize=True)
    result = lrsdp.solve(problem, method="chordal")
    assert (result.status, result.rank) == ("optimal", 1)
    assert result.objective == pytest.approx(n**2, rel=1e-5)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_rays(status):
    n = 30
    links = nx.adjacency_matrix(nx.cycle_graph(n)).toarray() * 1.0
    if status == "infeasible":  # no X with a unit diagonal has links • X over 2n
        problem = Problem(np.eye(n), [*map(np.diag, np.eye(n)), links], [*np.ones(n), 2.1 * n])
    else:
        problem = Problem(np.eye(n) - links, [np.diag(np.eye(n)[0] - np.eye(n)[1])], [1])
    assert lrsdp.solve(problem, method="chordal").status == status


def test_equalities_that_contradict_each_other():
    n, k = 40, np.arange(40)
    i, j, b = np.append(k, [0, 1]), np.append(k, [1, 2]), [*np.ones(n), 0.1, 0.2, 0.4]
    rows, i, j = np.append(np.arange(n + 2), [n + 2] * 2), np.append(i, i[n:]), np.append(j, j[n:])
    problem = Problem.from_entries(nx.adjacency_matrix(nx.cycle_graph(n)), rows, i, j, np.ones(n + 4), b)
    assert lrsdp.solve(problem, method="chordal").status == "infeasible"


def test_a_problem_that_presolve_leaves_no_unknown():
    result = lrsdp.solve(unit_diagonal(np.zeros((5, 5))), method="chordal")
    assert result.status == "optimal"
    np.testing.assert_allclose(np.square(result.factor).sum(axis=1), 1.0)


def test_a_stopped_solve_returns_its_point():
    problem = planted(1)[0]
    result = lrsdp.solve(problem, method="chordal", callback=lambda step: step.iteration == 8)
    assert result.status == "interrupted"
    assert result.objective == pytest.approx(result.history[-1].objective, rel=1e-3)


def test_a_pattern_that_fills_in_is_refused():
    problem = unit_diagonal(nx.adjacency_matrix(nx.random_regular_graph(5, 2000, seed=0)))
    assert estimate(compiled(problem), Settings()) is None
    with pytest.raises(ValueError, match="pattern has small cliques"):
        lrsdp.solve(problem, method="chordal")


def test_it_gives_way_where_the_rows_join_all_cliques():
    n, generator = 600, np.random.default_rng(0)
    A = [
        sp.coo_array((generator.random(8), (own, own)), (n, n)) for own in generator.integers(n, size=(n, 8))
    ]
    problem = compiled(Problem(nx.laplacian_matrix(nx.path_graph(n)), A, np.ones(n), ["<="] * n))
    engine = ChordalEngine(problem, Settings(), None)
    assert engine.advance(Budget()).outcome is Outcome.PROGRESS
    engine.work_limit = 0.1
    assert "join too many cliques" in engine.advance(Budget()).reason
