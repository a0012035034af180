"""What each release offered still exists, and what it stored still opens. `record.py` made the folders."""

import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from released import record

import lrsdp
from lrsdp._cli import main
from lrsdp.plugins import fastest_mixing, maxcut, mvu

pytestmark = [
    pytest.mark.parametrize(
        "folder", [path.parent for path in Path(__file__).parent.glob("*/surface.json")], ids=lambda p: p.name
    ),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
]


def stored_objects(folder):
    return pickle.loads((folder / "objects.pickle").read_bytes())


def test_names_and_signatures(folder):
    today = record.surface()
    for name, released in json.loads((folder / "surface.json").read_text()).items():
        assert name in today
        old, new = ([parameter.split(" ", 2) for parameter in own] for own in (released, today[name]))
        for position, (parameter, kind, default) in enumerate(old):
            found = [own for own in new if own[0] == parameter]
            assert found, (name, parameter)
            assert found[0][1] == kind, (name, parameter)
            assert default in ("required", found[0][2]), (name, parameter)
            assert kind != "POSITIONAL_OR_KEYWORD" or new[position][0] == parameter, (name, parameter)
        added = [own for own in new if own[0] not in [parameter for parameter, _, _ in old]]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("status", record.problems())
def test_saved_and_pickled_results(folder, status, tmp_path):
    problem, loaded, pickled = (
        record.problems()[status],
        lrsdp.load(folder / f"{status}.npz"),
        stored_objects(folder)[status],
    )
    lrsdp.save(pickled, tmp_path / "again.npz")
    arrays = np.load(folder / f"{status}.npz")
    for result in (loaded, pickled, lrsdp.load(tmp_path / "again.npz")):
        assert result.status is lrsdp.Status(status)
        assert (result.bound, result.certificate.gap) == (arrays["bound"], arrays["certificate.gap"])
        assert [step.gap for step in result.history] == arrays["history.gap"].tolist()
        assert isinstance(result.message, str)
        assert lrsdp.certify(problem, result).holds
    assert lrsdp.solve(problem, start=loaded).status == status


def test_problems(folder):
    objects, expected = stored_objects(folder), record.mixed_problem()
    for problem in (objects["problem"], lrsdp.read(folder / "notes.dat-s")):
        assert (problem.blocks, problem.maximize) == (expected.blocks, True)
        assert problem.relations.tolist() == expected.relations.tolist()
        np.testing.assert_allclose(problem.C.toarray(), expected.C.toarray())
        assert lrsdp.solve(problem).objective == pytest.approx(11 / 3, rel=1e-5)
    assert lrsdp.solve(objects["solved problem"]).status == "unbounded"
    assert main(["certify", str(folder / "notes.dat-s"), str(folder / "optimal.npz")]) == 0


@pytest.mark.parametrize(("plugin", "value"), [(mvu, 10), (maxcut, 4), (fastest_mixing, 0.1)])
def test_plugin_results(folder, plugin, value):
    result = stored_objects(folder)[plugin.__name__.split(".")[-1]]
    assert isinstance(result, plugin.Result)
    assert (result.status, result.nodes, result.certificate.holds) == ("optimal", [0, 1, 2, 3, 4], True)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert repr(result).startswith("Result(")
    assert plugin.solve(nx.path_graph(5), start=result).status == "optimal"


def test_a_fitted_estimator(folder):
    estimator = stored_objects(folder)["estimator"]
    np.testing.assert_allclose(
        np.abs(estimator.transform(record.points())[:, 0]), np.abs(np.arange(12) - 5.5), atol=1e-3
    )
    assert estimator.fit(record.points()[:9]).embedding_.shape == (9, 2)
