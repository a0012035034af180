"""What a person reads on a terminal."""

import os
import re
import time

import networkx as nx
import numpy as np
import pytest
from sdp_cases import cycle_theta

import lrsdp
from lrsdp._cli import main, report
from lrsdp._solver import terminal

PLAIN = {"status", "nodes", "edges", "method", "seconds", "message"}
LINES = [
    "solve theta.dat-s",
    "solve theta.dat-s --time-limit 0",
    "solve infeasible.dat-s",
    "mvu cycle.txt",
    "maxcut cycle.txt",
    "mixing cycle.txt",
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lrsdp.write(cycle_theta(5)[0], "theta.dat-s")
    lrsdp.write(lrsdp.Problem(np.eye(2), [np.eye(2)], [-1]), "infeasible.dat-s")
    nx.write_edgelist(nx.cycle_graph(7), "cycle.txt")


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("width", [49, 59, 79])
@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_the_report_fits(line, width, flags, capsys, monkeypatch):
    monkeypatch.setattr(report, "usable_width", lambda stream: width)
    main(line.split() + flags)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= width
    assert printed.isascii()


@pytest.mark.parametrize(
    "line", ["solve theta.dat-s", "mvu cycle.txt", "maxcut cycle.txt", "mixing cycle.txt"]
)
def test_every_term_is_explained(line, capsys):
    main([*line.split(), "--verbose"])
    rows = re.sub(r"\n {19,}", "  ", capsys.readouterr().out).splitlines()
    assert {row[:19].strip() for row in rows if not re.search(r"\S  +[a-z]", row[19:])} <= PLAIN


def test_the_details_wait_for_verbose(capsys):
    def names(*flags):
        main(["mvu", "cycle.txt", *flags])
        return [row[:19].strip() for row in capsys.readouterr().out.splitlines() if row[:19].strip()]

    assert names() == ["status", "objective", "bound", "singular values", "rank", "method", "message"]
    assert {*names(), "kappa", "certificate", "worst row", "least eigenvalue"} <= set(names("--verbose"))


@pytest.mark.parametrize("columns", [8, 30, 60, 200])
def test_the_progress_line_fits(columns, capfd, monkeypatch):
    monkeypatch.setattr(os, "get_terminal_size", lambda descriptor: os.terminal_size((columns, 24)))
    with terminal.live_progress(True):
        time.sleep(0.4)
    assert max(map(len, capfd.readouterr().err.split("\r"))) == columns - 1
    step = lrsdp.Progress(1, 1.0, "fixed-diagonal", 120, 1.0, 1.0, 1e-3, 1e-3, 2e-4, 0)
    for latest in (None, step):
        assert len(terminal.progress_line(1234.5, latest, columns - 1)) == columns - 1
    assert ("gap 2.0e-04" in terminal.progress_line(1234.5, step, columns - 1)) == (columns >= 30)
