"""An output is what its name promises, goes where it is sent, and is checked before the solve."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lrsdp.plugins._files.output import check_table_name

import lrsdp
from lrsdp._cli import main

TABLE = "node,side\na,0\nb,1\nc,0\n"


@pytest.fixture(autouse=True)
def inputs(in_empty_folder):
    Path("path.txt").write_text("a b\nb c\n")
    lrsdp.write(lrsdp.Problem(np.eye(2), [np.eye(2)], [1]), "problem.dat-s")


READERS = {
    "x.csv": pd.read_csv,
    "x": pd.read_csv,
    "X.TSV": pd.read_table,
    **{f"x.csv.{suffix}": pd.read_csv for suffix in ("gz", "bz2", "xz", "zip")},
    "x.json": pd.read_json,
    "x.jsonl.gz": lambda path: pd.read_json(path, lines=True),
    "x.xlsx": pd.read_excel,
    "x.parquet": pd.read_parquet,
    "x.npy": lambda path: pd.DataFrame(np.load(path)),
    "x.npz": lambda path: pd.DataFrame(dict(np.load(path))),
}


@pytest.mark.parametrize("name", READERS)
def test_the_extension_decides_the_format(name):
    assert main(["maxcut", "path.txt", "-o", name]) == 0
    assert READERS[name](name).to_dict("list") == {"node": ["a", "b", "c"], "side": [0, 1, 0]}


def test_labels_survive_a_workbook():
    Path("points.csv").write_text("mvu1,x\n=1+1,0\nb\x07,1.5\n007,2\n")
    assert main(["mvu", "points.csv", "-k", "2", "-o", "x.xlsx"]) == 0
    table = pd.read_excel("x.xlsx")
    assert (table["mvu1_"].tolist(), table["mvu1"].dtype) == (["=1+1", "b\ufffd", "007"], float)
    with pytest.raises(ValueError, match="Excel's limit"):
        check_table_name("x.xlsx", 2**20)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("maxcut path.txt -o x.doc", "the extension decides"),
        ("mvu path.txt -o x.csv.zst", "the extension decides"),
        ("mixing path.txt -o x.png --plot x.png", "the extension decides"),
        ("maxcut path.txt -o link.csv --plot x.png", "both name"),
        ("maxcut path.txt -o path.txt/x.csv", "its folder is missing, or is a file"),
        ("maxcut path.txt --plot nowhere/x.png", "its folder is missing"),
        ("maxcut path.txt -o new/", "a folder"),
        ("maxcut path.txt -o .", "a folder"),
        (f"maxcut path.txt -o {'x' * 300}.csv", "too long"),
        ("maxcut path.txt -o /dev/fd/999", "Bad file descriptor"),
        ("maxcut path.txt -o x.parquet", "lrsdp[parquet]"),
        ("solve problem.dat-s -o x.json", "must end in .npz"),
    ],
)
def test_a_bad_output_is_refused_before_the_solve(line, cause, monkeypatch, capsys):
    os.symlink("x.png", "link.csv")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    monkeypatch.setattr(lrsdp, "solve", lambda *_, **__: pytest.fail("the solve started"))
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
    assert sorted(os.listdir()) == ["link.csv", "path.txt", "problem.dat-s"]


def test_a_dash_is_standard_output(capfd):
    assert main(["maxcut", "path.txt", "-o", "-", "--json"]) == 0
    printed = capfd.readouterr()
    assert (printed.out, json.loads(printed.err.splitlines()[-1])["cut"]) == (TABLE, 2)
    assert not Path("-").exists()


def test_a_log_is_appended_to_and_a_pipe_is_read_once():
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        command = [sys.executable, "-m", "lrsdp", "maxcut", "/dev/stdin", "-o", "/dev/stdout", "--json"]
        subprocess.run(command, input=b"a b\nb c\n", stdout=log, check=True)
    earlier, _, report = Path("log").read_text().partition(TABLE)
    assert (earlier, json.loads(report)["cut"]) == ("earlier\n", 2)


def test_a_pipe_is_written_to():
    os.mkfifo("pipe")
    reader = threading.Thread(target=lambda: Path("copy").write_bytes(Path("pipe").read_bytes()), daemon=True)
    reader.start()
    assert main(["solve", "problem.dat-s", "-o", "pipe"]) == 0
    reader.join()
    assert (Path("pipe").is_fifo(), lrsdp.load("copy").status) == (True, "optimal")


def test_an_answer_is_rescued_if_its_folder_goes(monkeypatch, capsys, tmp_path):
    os.mkdir("out")
    solve = lrsdp.solve
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(lrsdp, "solve", lambda *given, **options: os.rmdir("out") or solve(*given, **options))
    assert main(["maxcut", "path.txt", "-o", "out/x.csv"]) == 2
    printed, (spare,) = capsys.readouterr(), tmp_path.glob("lrsdp-*/x.csv")
    assert (spare.read_text(), str(spare) in printed.err, "optimal" in printed.out) == (TABLE, True, True)
