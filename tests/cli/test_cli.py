import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from lrsdp.plugins.maxcut import _rounding, _solve as maxcut_solve
from lrsdp.plugins.mvu import _solve as mvu_solve
from mvu_checks import distortion, sheet_on_a_roll
from sdp_cases import cycle_theta

import lrsdp
from lrsdp._cli import main
from lrsdp._solver.staircase import Staircase
from lrsdp.plugins import mvu


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lrsdp.write(cycle_theta(5)[0], "theta.dat-s")
    nx.write_edgelist(nx.cycle_graph(7), "cycle.txt")


@pytest.fixture
def run(capsys):
    def run_command(line):
        code = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        return code, json.loads(printed.out) if printed.out else None, printed.err

    return run_command


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_solve_then_certify(run):
    code, report, errors = run("solve theta.dat-s --output answer.npz")
    assert (code, report["status"]) == (0, "optimal")
    assert errors == "lrsdp: read theta.dat-s: SDPA; maximise; order 5, rows 6, blocks 1\n"
    assert report["objective"] == pytest.approx(5**0.5, rel=1e-5)
    assert run("certify theta.dat-s answer.npz")[0] == 0
    answer = lrsdp.load("answer.npz")
    np.savez("wrong.npz", factor=answer.factor, multipliers=0.9 * answer.multipliers)
    code, report, _ = run("certify theta.dat-s wrong.npz")
    assert (code, report["certificate"]["holds"]) == (1, False)


def test_exit_codes(run):
    lrsdp.write(lrsdp.Problem(np.eye(2), [np.eye(2)], [-1]), "infeasible.dat-s")
    assert run("solve infeasible.dat-s")[0] == 3
    assert run("solve theta.dat-s --time-limit 0")[0] == 1
    for line, cause in [
        ("solve missing.dat-s", "missing.dat-s: No such file"),
        ("solve cycle.txt", "cycle.txt, line 1"),
        ("solve theta.dat-s --tol 2", "tol"),
        ("solve theta.dat-s --output nowhere/answer.npz", "cannot write"),
        ("solve theta.dat-s --output theta.dat-s", "input file"),
        ("solve theta.dat-s --plot picture.doc", ".png"),
        ("certify theta.dat-s cycle.txt", "not a NumPy"),
        ("mvu --sample cube", "swiss_roll"),
    ]:
        code, report, errors = run(line)
        assert (code, report) == (2, None)
        assert cause in errors


@pytest.fixture
def usual_signals():
    """A test run in the background starts with Ctrl-C ignored."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    previous = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    assert {number: signal.signal(number, handler) for number, handler in previous.items()} == usual


def signal_after(monkeypatch, owner, name, numbers):
    function, pending = getattr(owner, name), list(numbers)

    def signalling(*arguments):
        value = function(*arguments)
        while pending:
            signal.raise_signal(pending.pop())
        return value

    monkeypatch.setattr(owner, name, signalling)


# `timeout` sends its signal twice.
SIGNALS = pytest.mark.parametrize("numbers", [[signal.SIGINT], [signal.SIGTERM], [signal.SIGTERM] * 2])


@SIGNALS
def test_a_signal_still_writes_the_best_answer(run, monkeypatch, usual_signals, numbers):
    signal_after(monkeypatch, Staircase, "_record", numbers)
    code, report, _ = run("solve theta.dat-s --method interior --output answer.npz")
    assert (code, lrsdp.load("answer.npz").status, report["status"]) == (130, "interrupted", "interrupted")


@SIGNALS
@pytest.mark.parametrize(
    ("command", "owner", "name", "code"),
    [
        ("maxcut", _rounding._Search, "best_hyperplane", 130),
        ("maxcut", maxcut_solve, "_feasible_multipliers", 130),
        ("mvu", mvu_solve, "problem", 130),
        ("mixing", os, "fsync", 0),
    ],
)
def test_a_signal_around_the_solve_loses_nothing(
    run, monkeypatch, usual_signals, numbers, command, owner, name, code
):
    nx.write_edgelist(nx.tadpole_graph(5, 2), "tadpole.txt")  # a cycle's first step is already optimal
    signal_after(monkeypatch, owner, name, numbers)
    found, report, _ = run(f"{command} tadpole.txt -o answer.csv")
    assert (found, report["status"]) == (code, "interrupted" if code else "optimal")
    assert len(rows_of("answer.csv")) == 7


def test_the_library_leaves_sigterm_alone(usual_signals):
    handlers = []
    lrsdp.solve(cycle_theta(5)[0], callback=lambda _: handlers.append(signal.getsignal(signal.SIGTERM)))
    assert set(handlers) == {signal.SIG_DFL}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mvu --sample helix --header", "--header is for reading a file"),
        ("mvu cycle.txt --size 9", "--size is for --sample"),
        ("mvu cycle.txt -k 2", "holds a graph"),
        ("mvu cycle.txt --format edges --labels 1", "--labels does not apply"),
        ("maxcut cycle.txt --sheet 1", "--sheet does not apply"),
        ("solve theta.dat-s --start cut.npz", "plugin's result"),
        ("certify theta.dat-s cut.npz", "plugin's result"),
    ],
)
def test_what_does_not_apply_is_refused(run, line, cause):
    lrsdp.save(maxcut_solve.solve(nx.path_graph(2)), "cut.npz")
    code, report, errors = run(line)
    assert (code, report, cause in errors) == (2, None, True)


def test_a_command_says_what_it_read(run, tmp_path):
    (tmp_path / "g.csv").write_text("# roads\nto,from,time\na,b,5\nb,a,6\nb,c,7\nc,c,8\n")
    assert run("maxcut g.csv")[2].splitlines() == [
        "lrsdp: read g.csv: CSV; 3 nodes, 4 listed edges; header on line 2; ends: from, to; "
        "weight: none, so 1; left out: time, 1 comment line, 1 self-loop; "
        "that makes 2 edges (repeats add up, and two directions count once)",
        "lrsdp: note: g.csv: no weight is read from time. --weight time would use that column",
    ]


def test_distances_unfold_as_their_points_do(run):
    points = mvu.sample("s_roll", 30)
    np.save("points.npy", points)
    np.savetxt("distances.csv", np.linalg.norm(points[:, None] - points, axis=2), delimiter=",")
    assert run("mvu distances.csv")[0] == 2
    expected = run("mvu points.npy")[1]["objective"]
    assert run("mvu distances.csv --format distances")[1]["objective"] == pytest.approx(expected, rel=1e-5)


def test_the_graph_commands_on_a_cycle(run):
    trace = 7 / (4 * np.sin(np.pi / 7) ** 2)
    assert run("mvu cycle.txt")[1]["objective"] == pytest.approx(trace, rel=2e-6)
    assert run("mixing cycle.txt -o rates.csv")[1]["objective"] == pytest.approx(1 / trace, rel=2e-6)
    assert [float(row["rate"]) for row in rows_of("rates.csv")] == pytest.approx([1 / 7] * 7, rel=1e-3)
    assert run("maxcut cycle.txt -o sides.csv")[1]["cut"] == 6
    assert (
        nx.cut_size(
            nx.cycle_graph(7), [int(row["node"]) for row in rows_of("sides.csv") if row["side"] == "1"]
        )
        == 6
    )


def test_labels_carry_through_and_stay_text(run, tmp_path):
    points, names = mvu.sample("s_roll", 30), ["=1+1", "Zoë, A", "007", *(f"p{k}" for k in range(27))]
    lines = [
        f'{k};"{name}";' + ";".join(map(repr, point.tolist())).replace(".", ",")
        for k, (name, point) in enumerate(zip(names, points, strict=True))
    ]
    (tmp_path / "points.csv").write_text("\n".join(["id;name;x;y;z", *lines]), "utf-16")
    code, report, errors = run("mvu points.csv --output unfolded.csv")
    assert (code, "kept as labels: id, name" in errors) == (0, True)
    assert report["objective"] == pytest.approx(mvu.solve(mvu.neighbourhood_graph(points, 6)).objective)
    assert [row["name"] for row in rows_of("unfolded.csv")] == ["'=1+1", *names[1:]]


def test_a_disconnected_set_of_points_has_two_ways_out(run):
    np.save("two.npy", np.concatenate([np.arange(5), 100 + np.arange(5)])[:, None])
    code, _, errors = run("mvu two.npy -k 2")
    assert (code, "sizes 5, 5" in errors) == (2, True)
    assert run("mvu two.npy -k 2 --disconnected separate")[1]["objective"] == pytest.approx(20, rel=1e-5)
    assert run("mvu two.npy -k 2 --disconnected join")[1]["objective"] == pytest.approx(25020, rel=1e-5)


@pytest.mark.parametrize(
    "line", ["solve theta.dat-s", "mvu cycle.txt", "maxcut cycle.txt", "mixing cycle.txt"]
)
def test_plot(run, line, tmp_path):
    assert run(f"{line} --plot picture.svg")[0] == 0
    assert "Convergence" in (tmp_path / "picture.svg").read_text("utf-8")


def test_help_loads_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "lrsdp", "mvu", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--sample" in finished.stdout
    assert "numpy" not in finished.stderr


def test_isometric_keeps_every_length_or_refuses(run):
    Path("rods.csv").write_text("from,to,length\na,b,1\nb,c,1\na,c,0.5\nc,d,1\nb,d,1.9\n")
    Path("slack.csv").write_text("from,to,length\na,b,1\nb,c,1\na,c,3\n")
    code, report, _ = run("mvu rods.csv --isometric --output rods.npy")
    assert (code, report["status"]) == (0, "optimal")
    points = np.load("rods.npy")
    lengths = np.linalg.norm(points[[0, 1, 0, 2, 1]] - points[[1, 2, 2, 3, 3]], axis=1)
    np.testing.assert_allclose(lengths, [1, 1, 0.5, 1, 1.9], rtol=1e-6)
    assert [run(f"mvu slack.csv {flag}")[0] for flag in ("", "--isometric")] == [0, 2]


def test_a_robust_unfolding_gives_every_point_a_row(run):
    points, flat = sheet_on_a_roll(1500, seed=0, strays=0.04)
    np.savetxt("points.txt", points)
    assert run("mvu points.txt --disconnected join")[1]["bridges"] > 0
    code, report, _ = run("mvu points.txt --robust --refine -o flat.csv --plot flat.png")
    table = np.genfromtxt("flat.csv", delimiter=",", names=True)
    assert (code, table.dtype.names) == (0, ("outlier", "mvu1", "mvu2"))
    assert report["set_aside"] == table["outlier"].sum() == len(points) - report["nodes"] > 40
    assert distortion(np.column_stack([table["mvu1"], table["mvu2"]]), flat) < 0.015
    assert report["stress"] < 0.02
    assert "holds a graph" in run("mvu cycle.txt --robust")[2]
    assert "--components is for" in run("mvu points.txt --components 3")[2]
