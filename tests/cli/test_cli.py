import csv
import json
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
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
    assert (code, report["status"], errors) == (0, "optimal", "")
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


def test_ctrl_c_still_writes_the_best_answer(run, monkeypatch):
    record = Staircase._record
    monkeypatch.setattr(
        Staircase, "_record", lambda *given: (record(*given), signal.raise_signal(signal.SIGINT))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        code, report, _ = run("solve theta.dat-s --output answer.npz")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (code, lrsdp.load("answer.npz").status, report["status"]) == (130, "interrupted", "interrupted")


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
