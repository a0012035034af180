"""What the pictures show, read back from their axes."""

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from mvu_checks import sheet_on_a_roll

import lrsdp
from lrsdp import plot
from lrsdp.plugins import fastest_mixing, maxcut, mvu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def drawn(picture, result):
    axes = picture(result, ax=Figure(layout="constrained").subplots())
    axes.figure.draw_without_rendering()
    return axes


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def test_the_cut_edges_of_a_large_graph_lie_off_the_diagonal():
    result = maxcut.solve(nx.gnm_random_graph(120, 500, seed=0))
    cut, uncut = (
        dots.get_offsets() > (~result.partition).sum() for dots in drawn(plot.cut, result).collections
    )
    assert (len(cut), len(uncut)) == (2 * result.cut, 2 * (500 - result.cut))
    assert (cut[:, 0] != cut[:, 1]).all()
    assert (uncut[:, 0] == uncut[:, 1]).all()


@pytest.mark.parametrize(
    "graph",
    [
        nx.petersen_graph(),
        nx.empty_graph(1),
        nx.empty_graph(3),
        nx.Graph([("$^$", "b"), ("b", "c", {"weight": -2})]),
    ],
)
def test_only_cut_edges_cross_the_middle_of_a_small_graph(graph):
    result = maxcut.solve(graph)
    curves = drawn(plot.cut, result).collections[0].get_segments()
    crosses = np.array([curve[:, 0].min() < 0 < curve[:, 0].max() for curve in curves], dtype=bool)
    assert result.weights[crosses].sum() == result.cut


def test_the_objective_shows_where_it_meets_the_bound():
    shown = lines(drawn(plot.convergence, lrsdp.solve(maxcut.problem(nx.petersen_graph()))))
    assert shown["objective"].get_zorder() > shown["bound"].get_zorder()
    assert 2 * shown["objective"].get_linewidth() < shown["bound"].get_linewidth()


def test_mixing_converges_to_its_spectral_gap():
    result = fastest_mixing.solve(nx.barbell_graph(5, 2))
    axes = drawn(plot.convergence, result)
    assert float(axes.get_ylabel().split()[-1]) == pytest.approx(result.spectral_gap, rel=1e-5)
    assert lines(axes)["spectral gap"].get_ydata()[-1] < 1e-5


def test_spectrum_of_a_hermitian_block():
    cost = np.array([[2, 1j], [-1j, 2]])
    result = lrsdp.solve(lrsdp.Problem(cost, [np.eye(2)], [3.0], blocks=[lrsdp.Hermitian(2)]))
    assert drawn(plot.spectrum, result).lines[0].get_ydata()[0] == pytest.approx(3, rel=1e-5)
    drawn(plot.convergence, result)


def test_spectrum_of_a_vector_cone():
    rows = [np.diag([0.0, 1, 0]), np.diag([0.0, 0, 1])]
    result = lrsdp.solve(lrsdp.Problem(np.diag([1.0, 0, 0]), rows, [3, -4], blocks=[lrsdp.SecondOrder(3)]))
    assert drawn(plot.spectrum, result).lines[0].get_ydata() == pytest.approx([5, 4, 3], rel=1e-5)
    drawn(plot.convergence, result)


@pytest.mark.parametrize("picture", [plot.spectrum, plot.convergence])
@pytest.mark.parametrize(
    ("cost", "row", "value", "status"),
    [(np.eye(2), np.eye(2), -1, "infeasible"), (-np.eye(2), np.diag([1.0, 0]), 1, "unbounded")],
)
def test_a_problem_without_a_solution_is_drawn(picture, cost, row, value, status):
    result = lrsdp.solve(lrsdp.Problem(cost, [row], [value]))
    assert result.status == status
    drawn(picture, result)


def test_tension_shows_what_holds_it_back_and_what_was_cut():
    points = np.vstack([sheet_on_a_roll(500, seed=2)[0], [[0, 60, 0]]])
    plain, robust = mvu.solve(mvu.neighbourhood_graph(points, 8)), mvu.unfold(points, 8, robust=True)
    edges, _, bridges = drawn(plot.tension, plain).collections
    np.testing.assert_allclose(np.sort(edges.get_array()), np.sort(plain.multipliers * plain.lengths))
    np.testing.assert_array_equal(bridges.get_segments(), plain.embedding[plain.edges[plain.bridges], :2])
    *_, cut, aside = drawn(lambda result, ax: plot.tension(result, points, ax=ax), robust).collections
    np.testing.assert_array_equal(cut.get_segments(), points[robust.cut_edges, :2])
    assert [0, 60] in aside.get_offsets().tolist()
    with pytest.raises(ValueError, match="points has 5 rows"):
        plot.tension(robust, points[:5])
