"""The command that runs every benchmark."""

import argparse
import runpy
import sys

import pytest
from shell_snippets import ROOT, parse_benchmark

RUN_ALL = runpy.run_path(str(ROOT / "benchmarks" / "run_all.py"))
OPTIONS = argparse.Namespace(data="data", output=ROOT / "build", lorads="lorads", sdplr=None, mixing=None)
RUNS = list(RUN_ALL["runs"](ROOT / "benchmarks", OPTIONS))


@pytest.mark.parametrize("words", [words for _, words in RUNS], ids=[name for name, _ in RUNS])
def test_each_script_accepts_its_command(words):
    assert not [word for word in words[1:] if word.isupper()], "a placeholder that run_all.py cannot fill"
    parse_benchmark(words)


def test_no_run_overwrites_another():
    assert len(dict(RUNS)) == len(RUNS)


def test_tables_are_written_past_a_failure(tmp_path, monkeypatch, capsys):
    for name, action in (("broken", "raise SystemExit(1)"), ("sound", "print(*sys.argv[1:])")):
        usage = f"python benchmarks/{name}.py --data DATA [--size 5]"
        (tmp_path / f"{name}.py").write_text(
            f'"""{usage}"""\nimport sys\nif __name__ == "__main__": {action}'
        )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["run_all.py", "--data", ".", "--output", "tables"])
    assert RUN_ALL["main"](tmp_path) == 1
    assert (tmp_path / "tables" / "sound.md").read_text().split() == ["--data", "."]
    assert capsys.readouterr().err.endswith(": broken\n")


def test_a_script_must_say_how_it_runs(tmp_path):
    (tmp_path / "silent.py").write_text('if __name__ == "__main__": pass')
    with pytest.raises(SystemExit, match=r"silent\.py"):
        list(RUN_ALL["runs"](tmp_path, OPTIONS))
