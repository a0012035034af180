import subprocess
import sys
from dataclasses import is_dataclass, replace

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp.plugins import fastest_mixing, maxcut, mvu

pytestmark = pytest.mark.usefixtures("in_empty_folder")
LABELS = ["a", "", 7, 2**70, 0.5, (1, ("x", None)), frozenset({1}), b"\0", "7\0"]


def contents(value):
    if is_dataclass(value):
        return type(value), {name: contents(item) for name, item in vars(value).items()}
    if isinstance(value, list):
        return list(map(contents, value))
    return (value.toarray() if sp.issparse(value) else value), np.asarray(value, object).shape


@pytest.mark.parametrize("plugin", [mvu, maxcut, fastest_mixing])
@pytest.mark.parametrize("nodes", [range(5), LABELS], ids=["numbers", "labels"])
def test_a_plugin_result_is_saved_whole(plugin, nodes):
    graph = nx.cycle_graph(nodes)
    result = plugin.solve(graph)
    lrsdp.save(result, "result.npz")
    loaded = lrsdp.load("result.npz")
    np.testing.assert_equal(contents(loaded), contents(result))
    assert (loaded.status, loaded.nodes) == (lrsdp.Status.optimal, list(nodes))
    assert list(map(type, loaded.nodes)) == list(map(type, nodes))
    assert plugin.solve(graph, start=loaded).status == "optimal"


def test_loading_finds_the_plugin_by_itself():
    lrsdp.save(maxcut.solve(nx.path_graph(3)), "result.npz.gz")
    script = "import lrsdp; assert lrsdp.load('result.npz.gz').cut == 2"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_file_cannot_name_a_module():
    np.savez("result.npz", format="lrsdp result", version=2, plugin="this")
    with pytest.raises(lrsdp.FormatError, match="'this', which is not installed"):
        lrsdp.load("result.npz")
    assert "this" not in sys.modules


def test_a_name_that_promises_another_format_gets_a_warning():
    with pytest.warns(UserWarning, match=r"ends in \.json"):
        lrsdp.save(maxcut.solve(nx.path_graph(2)), "result.json")
    assert lrsdp.load("result.json").cut == 1


def test_what_cannot_be_saved_is_refused():
    for result, name, cause in [
        (maxcut.solve(nx.path_graph([object(), 1])), "result.npz", "relabel the nodes"),
        ({}, "result.npz", "installed plugin"),
    ]:
        with pytest.raises(ValueError, match=cause):
            lrsdp.save(result, name)


@pytest.mark.parametrize("kinds", ["crc", "rcr", "c"])
def test_real_and_complex_blocks_keep_their_types(kinds):
    generator = np.random.default_rng(0)
    blocks = [
        generator.random(shape) * {"r": 1, "c": 1 + 2j}[kind]
        for kind, shape in zip(kinds, [(3, 2), (4,), (2, 0)], strict=False)
    ]
    result = lrsdp.solve(lrsdp.Problem(np.eye(2), [np.eye(2)], [1]))
    lrsdp.save(replace(result, blocks=blocks, ray=blocks[::-1]), "result")
    loaded = lrsdp.load("result")
    for found, block in zip(loaded.blocks + loaded.ray, blocks + blocks[::-1], strict=True):
        np.testing.assert_array_equal(found, block, strict=True)
