"""Runs each program in examples/, and writes a page with its code, its output and its pictures."""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

_INDEX = """# Gallery

The programs in `examples/`, with what they printed and drew when this site was built.

```{{container}} thumbnails
{thumbnails}
```

| example | what it does |
|---|---|
{rows}

```{{toctree}}
:hidden:
:glob:

*
```
"""


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "gallery"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    examples = sorted((folder.parent.parent / "examples").glob("*.py"))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        rows, thumbnails = zip(*pool.map(partial(_write_page, folder), examples), strict=True)
    index = _INDEX.format(rows="\n".join(rows), thumbnails="".join(thumbnails))
    (folder / "index.md").write_text(index, "utf-8")


def _write_page(folder: Path, example: Path) -> tuple[str, str]:
    """Returns the example's row of the index, and its pictures as links."""
    code = example.read_text("utf-8")
    docstring = ast.get_docstring(ast.parse(code))
    if not docstring:
        raise ExtensionError(f"examples/{example.name} needs a docstring that says what it does")
    summary = " ".join(docstring.split("\n\n")[0].split())
    printed, pictures = _run(example, folder)
    parts = [
        f"# {example.name}",
        summary,
        *(f"![Drawn by {example.name}]({picture})" for picture in pictures),
        f"````python\n{code}````",
        "It prints:",
        f"````text\n{printed}\n````",
    ]
    (folder / f"{example.stem}.md").write_text("\n\n".join(parts) + "\n", "utf-8")
    cell = summary.replace("|", r"\|")
    links = "".join(f"[![{example.name}]({picture})]({example.stem}.md)" for picture in pictures)
    return f"| [{example.name}]({example.stem}.md) | {cell} |", links


def _run(example: Path, folder: Path) -> tuple[str, list[str]]:
    """What it printed, and the names under which its pictures are now in `folder`."""
    environment = os.environ | {"MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        run = subprocess.run(
            [sys.executable, example], cwd=scratch, env=environment, capture_output=True, encoding="utf-8"
        )
        if run.returncode:
            raise ExtensionError(f"examples/{example.name} failed:\n{run.stderr}")
        drawn = sorted(path for path in Path(scratch).iterdir() if path.suffix in (".png", ".svg"))
        copies = [Path(shutil.copy(path, folder / f"{example.stem}-{path.name}")) for path in drawn]
    return run.stdout.rstrip(), [copy.name for copy in copies]
