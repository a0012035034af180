"""The conformance check passes our plugins and the example, and names what a faulty plugin does."""

import runpy
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from lrsdp.plugins._graph import as_graph
from lrsdp.plugins.mvu._reduction import Reduction
from lrsdp.plugins.mvu._solve import structure as unfolding
from mvu_checks import roll

from lrsdp.plugins import fastest_mixing, maxcut, mvu
from lrsdp.protocol import Iterate, Proof, Structure
from lrsdp.toolkit.conformance import check_structure
from lrsdp.toolkit.engines import builtin_engine

CUT = maxcut.problem(nx.gnp_random_graph(30, 0.3, seed=0))


@pytest.mark.parametrize(("plugin", "graph"), [(mvu, roll(150)), (fastest_mixing, nx.karate_club_graph())])
def test_the_unfolding_plugins(plugin, graph):
    check_structure(plugin.problem(graph), unfolding(Reduction(as_graph(graph, combine="shortest"), 1e-6, 0)))


@pytest.mark.parametrize("name", ["fixed-diagonal", "low-rank", "interior"])
def test_max_cut_with_each_builtin_engine(name):
    check_structure(CUT, Structure(engine=builtin_engine(name)))


def test_the_example():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "bisection_plugin.py"))
    problem = example["problem"](nx.random_regular_graph(4, 30, seed=0))
    check_structure(problem, example["structure"](problem))


def altered(change):
    def build(*arguments):
        engine = builtin_engine("fixed-diagonal")(*arguments)
        advance = engine.advance
        engine.advance = lambda budget: change(advance(budget))
        return engine

    return Structure(engine=build)


def overwriting(step, shared=np.zeros((30, 1))):  # noqa: B008
    shared += 1
    return replace(step, iterate=lambda: Iterate(shared))


@pytest.mark.parametrize(
    ("structure", "fault"),
    [
        (Structure(start=Iterate(np.ones((29, 1)))), "30 rows"),
        (Structure(dual_test=lambda multipliers, shift: Proof(0.0, "hope")), "above the least eigenvalue"),
        (Structure(dual_test=lambda multipliers, shift: Proof(-1e9, "caution")), "less than it was asked"),
        (altered(lambda step: replace(step, objective=-step.objective)), "not C•X"),
        (altered(overwriting), "changes when the engine goes on"),
    ],
)
def test_a_fault_is_named(structure, fault):
    with pytest.raises(AssertionError, match=fault):
        check_structure(CUT, structure)


def test_an_engine_that_does_not_apply_is_refused():
    with pytest.raises(ValueError, match="no engine 'fixed-diagonal'"):
        check_structure(mvu.problem(nx.path_graph(4)), Structure(engine=builtin_engine("fixed-diagonal")))
