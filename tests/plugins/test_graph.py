import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from lrsdp.plugins._graph import as_graph, laplacian

from lrsdp.plugins import files


def listed(graph):
    return [(*edge, weight) for edge, weight in zip(graph.edges.tolist(), graph.weights, strict=True)]


@pytest.mark.parametrize("combine", ["shortest", "sum"])
@pytest.mark.parametrize("kind", [sp.coo_array, sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_matrix_keeps_its_zeros_and_loses_its_loops(combine, kind, mirrored):
    entries = [(2, 1, 4.0), (1, 0, 0.0), (2, 2, 7.0)] + mirrored * [(1, 2, 4.0), (0, 1, 0.0)]
    i, j, values = zip(*entries, strict=True)
    graph = as_graph(kind((values, (i, j)), shape=(4, 4)), combine=combine)
    assert (graph.nodes, listed(graph)) == ([0, 1, 2, 3], [(0, 1, 0.0), (1, 2, 4.0)])


def test_the_padding_of_blocks_is_no_edge():
    matrix = sp.bsr_array(nx.to_numpy_array(nx.path_graph(4)), blocksize=(2, 2))
    assert as_graph(matrix, combine="shortest").m == 3


def test_conflicting_entries():
    matrix = sp.csr_array([[0, 2], [3, 0]])
    assert listed(as_graph(matrix, combine="shortest")) == [(0, 1, 2.0)]
    with pytest.raises(ValueError, match=r"not symmetric: entries \(0, 1\)"):
        as_graph(matrix, combine="sum")


def in_every_form(arcs, path):
    """The same arcs between the nodes 0 and 1, as a networkx graph, a matrix and three files."""
    graph = nx.empty_graph(2, nx.MultiDiGraph)
    graph.add_weighted_edges_from(arcs)
    i, j, weights = zip(*arcs, strict=True)
    matrix = sp.coo_array((weights, (i, j)), shape=(2, 2))
    yield from (graph, matrix)
    for write in (nx.write_weighted_edgelist, nx.write_graphml, lambda _, path: sp.save_npz(path, matrix)):
        write(graph, path)
        yield files.read_graph(path)


@pytest.mark.parametrize(
    ("arcs", "total", "shortest"),
    [
        ([(0, 1, 2), (1, 0, 2)], 2, 2),
        ([(1, 0, 2), (1, 0, 3)], 5, 2),
        ([(0, 1, 4), (1, 0, 3), (1, 0, 1)], 4, 1),
        ([(0, 1, 2), (1, 0, 3)], None, 2),
    ],
)
def test_repeated_and_opposite_edges_mean_the_same_in_every_form(arcs, total, shortest, tmp_path):
    for given in in_every_form(arcs, tmp_path / "graph.npz"):
        assert listed(as_graph(given, combine="shortest")) == [(0, 1, shortest)]
        if total is None and isinstance(given, nx.Graph):
            with pytest.warns(UserWarning, match="added up"):
                assert listed(as_graph(given, combine="sum")) == [(0, 1, 5)]
        elif total is None:
            with pytest.raises(ValueError, match=r"not symmetric|both directions"):
                as_graph(given, combine="sum")
        else:
            assert listed(as_graph(given, combine="sum")) == [(0, 1, total)]


def test_the_parallel_edges_of_an_undirected_graph_add_up():
    given = nx.MultiGraph([("b", "a", {"weight": 2}), ("a", "b", {"weight": 3}), ("a", "b", {})])
    graph = as_graph(given, combine="sum")
    assert (graph.nodes, listed(graph)) == (["b", "a"], [(0, 1, 6.0)])


@pytest.mark.parametrize("weight", [1j, np.complex64(2 + 1j), np.complex128(2), np.array(1 + 1j)])
def test_a_complex_weight_is_refused(weight):
    with pytest.raises(ValueError, match="complex"):
        as_graph(nx.Graph([(0, 1, {"weight": weight})]), combine="sum")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (nx.Graph(), "empty"),
        (np.eye(3), "networkx graph or a SciPy sparse matrix"),
        (sp.eye_array(2, 3), "must be square"),
        (sp.csr_array([[0, np.nan], [0, 0]]), r"entry \(0, 1\)"),
        (sp.csr_array([[0, 1j], [0, 0]]), "complex"),
        (sp.csr_array([[0, 0], [-1, 0]]), r"edge \(1, 0\) has the negative length"),
        (nx.Graph([("x", "y", {"weight": None})]), r"edge \('x', 'y'\) has the weight None"),
    ],
)
def test_bad_graphs(given, message):
    with pytest.raises(ValueError, match=message):
        as_graph(given, combine="shortest")


def test_the_laplacian_matches_networkx():
    given = nx.karate_club_graph()
    graph = as_graph(given, combine="sum")
    assert (laplacian(graph.n, graph.edges, graph.weights) != nx.laplacian_matrix(given)).nnz == 0
