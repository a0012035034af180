"""Runs a shell command from the manual, or checks it where it would install things or take hours."""

import argparse
import gzip
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path
from unittest import mock

import pytest

from lrsdp._cli import main

ROOT = Path(__file__).resolve().parent.parent


class Parsed(BaseException):
    """Stops a program once it has accepted its arguments."""


def write_the_readers_files():
    """Those that the manual's commands name, and its Python does not write."""
    roads = [f"t{i % 8},t{(i + 1 + i // 8) % 8},{i + 2}.5" for i in range(13)]
    Path("roads.csv.gz").write_bytes(gzip.compress("\n".join(["from,to,time", *roads, ""]).encode()))


def check_transcript(code, capsys):
    """Each command must print the lines that are shown under it."""
    for entry in re.split(r"^\$ ", code, flags=re.MULTILINE)[1:]:
        line, *shown = entry.splitlines()
        capsys.readouterr()
        for words in commands(line):
            check_command(words)
        printed = "".join(capsys.readouterr()).splitlines()
        assert [each for each in shown if each not in printed] == [], printed


def commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        for command in line.split("&&"):
            if words := shlex.split(command, comments=True):
                yield words


def check_command(words):
    match [words[0].removeprefix(".venv/bin/"), *words[1:]]:
        case ["lrsdp", *arguments] if any(re.fullmatch("[A-Z]{2,}", word) for word in arguments):
            _parse_only(lambda: main(arguments))
        case ["lrsdp", *arguments]:
            assert main(arguments) == 0, shlex.join(words)
        case ["python", script, *arguments] if script.startswith("benchmarks/"):
            parse_benchmark([str(ROOT / script), *arguments])
        case ["python", script] if script.startswith("examples/"):
            assert (ROOT / script).exists()  # each example has a test of its own
        case ["pip", "install", *arguments]:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
                "optional-dependencies"
            ]
            for named in re.findall(r"\[(.*?)\]", " ".join(arguments)):
                assert set(named.split(",")) <= set(extras), shlex.join(words)
        case ["python3", "-m", "venv", ".venv"] | ["source", ".venv/bin/activate"]:
            pass
        case _:
            in_ci = re.search(
                rf"(^|\s){re.escape(' '.join(words))}(\s|$)", (ROOT / ".ci/run").read_text("utf-8")
            )
            assert in_ci, f"neither the tests nor CI run `{shlex.join(words)}`"


def parse_benchmark(words):
    if "parse_args" not in Path(words[0]).read_text("utf-8"):
        assert not words[1:], f"{words[0]} takes no arguments"
        return
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.object(sys, "path", [str(ROOT / "benchmarks"), *sys.path]),
    ):
        _parse_only(lambda: runpy.run_path(words[0], run_name="__main__"))


def _parse_only(program):
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(*arguments):
        parse(*arguments)
        raise Parsed

    with mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop), pytest.raises(Parsed):
        program()
