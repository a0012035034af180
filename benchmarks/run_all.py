"""Runs every benchmark, one after another, and writes each one's tables to a Markdown file.

python benchmarks/run_all.py --data DATA [--output FOLDER] [--only REGEX] [--list]

The runs are the lines of each script's docstring that start with `python benchmarks/`, so a new script
needs no entry here. Their options in brackets are left out, except for the peers and the plot.
"""

import argparse
import ast
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

_PEERS = ("lorads", "sdplr", "mixing")


def runs(folder: Path, options: argparse.Namespace) -> Iterator[tuple[str, list[str]]]:
    """Each run's name, and its arguments to Python."""
    for script in sorted(folder.glob("*.py")):
        code = script.read_text("utf-8")
        if script.name == Path(__file__).name or '__name__ == "__main__"' not in code:
            continue
        start = f"python benchmarks/{script.name}"
        docstring = ast.get_docstring(ast.parse(code)) or ""
        usages = [line.removeprefix(start) for line in docstring.splitlines() if line.startswith(start)]
        if not usages:
            raise SystemExit(f"the docstring of {script.name} needs a line that starts with `{start}`")
        for usage in usages:
            words = shlex.split(re.sub(r"\[.*?\]", "", usage))
            name = "-".join([script.stem, *(word for word in words[:1] if word.isalnum() and word.islower())])
            words = [str(options.data) if word in ("DATA", "FOLDER") else word for word in words]
            given = {peer: getattr(options, peer) for peer in _PEERS} | {
                "plot": options.output / f"{name}.png"
            }
            for flag, value in given.items():
                if value and f"[--{flag} " in usage:
                    words += [f"--{flag}", str(value)]
            yield name, [str(script), *words]


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the data folder")
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"), help="default: %(default)s")
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    parser.add_argument("--list", action="store_true", help="print the names and commands, and run nothing")
    for peer in _PEERS:
        parser.add_argument(f"--{peer}", metavar="EXE")
    options = parser.parse_args()
    if not (options.list or options.data.is_dir()):
        parser.error(f"--data: {options.data} is not a folder")
    chosen = [(name, words) for name, words in runs(folder, options) if re.search(options.only, name)]
    if not chosen:
        parser.error(f"--only: no run matches {options.only!r}; --list names them")
    failed = []
    for name, words in chosen:
        print(f"{name}: python {shlex.join(words)}", flush=True)
        if not options.list and not _succeeds(words, options.output / f"{name}.md"):
            failed.append(name)
    if failed:
        print(f"failed, so their tables are incomplete: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _succeeds(words: list[str], tables: Path) -> bool:
    tables.parent.mkdir(parents=True, exist_ok=True)
    with tables.open("wb") as file:
        return subprocess.run([sys.executable, *words], stdout=file).returncode == 0


if __name__ == "__main__":
    sys.exit(main(Path(__file__).parent))
