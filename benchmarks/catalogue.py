"""Every benchmark problem that can be stated as a plain `Problem`, by group and name."""

import csv
import json
import lzma
import runpy
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import application_models
import corpus
import field
import generated
import networkx as nx
import numpy as np
import poses

import lrsdp
from lrsdp.interfaces._conic.translation import Translation
from lrsdp.interfaces.cvxpy import LRSDP, _stated
from lrsdp.plugins import files, maxcut

_GENERATED = {
    "completion": partial(generated.matrix_completion, 4000),
    "bipartite-theta": partial(generated.bipartite_theta, 3000),
    "cycle-theta": partial(generated.cycle_theta, 1001),
    "localisation": partial(generated.sensor_localisation, 400),
    "doubly-nonnegative": partial(generated.doubly_nonnegative, 150),
}


class Entry(NamedTuple):
    group: str
    name: str
    build: Callable[[], lrsdp.Problem]


def entries(data: Path) -> Iterator[Entry]:
    for row in _table(data / "sdplib" / "optima.csv"):
        yield Entry("sdplib", row["name"], partial(lrsdp.read, data / "sdplib" / f"{row['name']}.dat-s.gz"))
    for row in _table(data / "gset" / "known.csv"):
        yield Entry("gset", row["name"], partial(_max_cut, data / "gset" / f"{row['name']}.txt"))
    for row in [*_table(data / "field" / "index.csv"), field.PHASE_LIFT]:
        yield Entry("field", field.name_of(row["file"]), partial(field.load, data / "field" / row["file"]))
    for row in _table(data / "poses" / "index.csv"):
        yield Entry("poses", row["file"].split(".")[0], partial(_pose_graph, data / "poses" / row["file"]))
    for model in application_models.APPLICATIONS:
        yield Entry("applications", model.__name__, partial(_translated, model, np.random.default_rng(0)))
    for name, build in _GENERATED.items():
        yield Entry("generated", name, lambda build=build: build()[0])
    if path := corpus.find(data):
        with lzma.open(path, "rt") as lines:
            for record in map(json.loads, lines):
                yield Entry("corpus", record["name"], partial(_translated, corpus.stated, record))


def load_kernels() -> None:
    """And the modules that a solve imports on demand."""
    cut, theta = maxcut.problem(nx.grid_2d_graph(30, 30)), generated.cycle_theta(301)[0]
    for problem, tol in (cut, 1e-6), (cut, 1e-10), (theta, 1e-6):
        lrsdp.solve(problem, tol, "low-rank")
    lrsdp.solve(theta, method="low-rank", rank=20, time_limit=0.1)
    lrsdp.solve(maxcut.problem(nx.cycle_graph(31)), method="chordal")
    for method in ("clarabel", "interior", "projection", "precise"):
        lrsdp.solve(generated.cycle_theta(5)[0], method=method)


def _table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def _max_cut(path: Path) -> lrsdp.Problem:
    return maxcut.problem(files.read_graph(path))


def _pose_graph(path: Path) -> lrsdp.Problem:
    example = runpy.run_path(str(poses.EXAMPLE))
    return example["relaxation"](example["read_g2o"](str(path)))


def _translated(model: Callable[[Any], Any], argument: Any) -> lrsdp.Problem:
    data = model(argument).get_problem_data(LRSDP(), solver_opts={})[0]
    return Translation(_stated(data)[0]).form.problem
