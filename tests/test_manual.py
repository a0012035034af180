"""The examples and the manual's snippets run as they stand, each page in an empty folder."""

import json
import re
import runpy
import shlex
import sys
import textwrap
import tomllib

import pytest
from shell_snippets import ROOT, check_command, check_transcript, commands, write_the_readers_files

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES.remove(ROOT / "docs" / "index.md")  # the site's navigation
PARSERS = {"toml": tomllib.loads, "json": json.loads, "text": str}


def snippets(page):
    return [(language, textwrap.dedent(code)) for _, language, code in BLOCK.findall(page.read_text("utf-8"))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert "inaccurate" not in printed


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_code_blocks(page, capsys):
    write_the_readers_files()
    blocks = snippets(page)
    assert {language for language, _ in blocks} <= {"python", "sh", "console", *PARSERS}, (
        "no check knows this kind of block"
    )
    program = "\n".join(code for language, code in blocks if language == "python")
    exec(compile(program, str(page), "exec"), {"__name__": "manual"})
    for language, code in blocks:
        if language == "sh":
            for words in commands(code):
                check_command(words)
        elif language == "console":
            check_transcript(code, capsys)
        elif language != "python":
            PARSERS[language](code)


def test_the_readme_shows_what_its_first_command_prints(capsys):
    """Figures may differ between machines by the tolerance."""
    (_, line), (_, shown), *_ = snippets(ROOT / "README.md")
    for words in commands(line):
        check_command(words)
    number = re.compile(r"\d+\.\d+(?:e[+-]\d+)?")
    printed = {" ".join(number.sub("#", each).split()): each for each in capsys.readouterr().out.splitlines()}
    for each in shown.splitlines():
        found = number.findall(printed[" ".join(number.sub("#", each).split())])
        assert [*map(float, found)] == pytest.approx([*map(float, number.findall(each))], rel=2e-6, abs=1e-6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_beside_figures(page):
    for line in re.findall(r"`(python benchmarks/[^`]*)`", page.read_text("utf-8")):
        check_command(shlex.split(line))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_snippet_escapes(page):
    assert not re.search(r"^\s*(```|~~~|>>> )", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)


@pytest.mark.parametrize(
    "line",
    [
        "lrsdp mvu --sample no_such_shape",
        "lrsdp solve FILE --no-such-flag",
        "python benchmarks/paper.py --tables 3",
        'pip install ".[no_such_extra]"',
        "make",
    ],
)
def test_a_wrong_command_is_caught(line):
    with pytest.raises((AssertionError, SystemExit)):
        check_command(next(commands(line)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
