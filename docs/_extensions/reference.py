"""Writes a page of the reference for each public module."""

import importlib
import inspect
import pkgutil
import re
import shutil
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import ModuleType
from typing import Any

from sphinx.application import Sphinx

_INDEX = """# Reference

Made from the docstrings. Anything that is not here may change.

| module | purpose |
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
    app.connect("autodoc-process-docstring", _escape_formulas, priority=400)  # before napoleon adds markup


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    rows = []
    for module in _public_modules("lrsdp"):
        if names := _public_names(module):
            name, summary = module.__name__, " ".join((module.__doc__ or "").split("\n\n")[0].split())
            parts = [f"{name}\n{'=' * len(name)}", f".. automodule:: {name}"]
            parts += [_entry(each, getattr(module, each)) for each in names]
            (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", "utf-8")
            rows.append(f"| [{name}]({name}.rst) | {summary} |")
    (folder / "index.md").write_text(_INDEX.format(rows="\n".join(rows)), "utf-8")


def _public_modules(name: str) -> Iterator[ModuleType]:
    module = importlib.import_module(name)
    yield module
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not child.name.startswith("_"):
            yield from _public_modules(f"{name}.{child.name}")


def _public_names(module: ModuleType) -> list[str]:
    """Functions first. A lazy module's `dir` also has the names that `import *` must not load."""
    names = dir(module) if "__dir__" in vars(module) else getattr(module, "__all__", [])
    return sorted(names, key=lambda name: (not name.islower(), name))


def _entry(name: str, value: Any) -> str:
    if inspect.isclass(value) and value.__module__.startswith("lrsdp"):
        entry, repeats = f".. autoclass:: {name}\n   :members:\n   :undoc-members:", _repeats(value)
        return entry + f"\n   :exclude-members: {', '.join(repeats)}" * bool(repeats)
    if inspect.isroutine(value):
        return f".. autofunction:: {name}"
    shown = repr(value)
    is_readable = len(shown) < 200 and " at 0x" not in shown
    return f".. py:data:: {name}" + f"\n   :value: {shown}" * is_readable


def _repeats(kind: type) -> list[str]:
    """Members that would add nothing: fields that the signature names, and an enumeration's aliases."""
    if issubclass(kind, Enum):
        return [name for name, member in kind.__members__.items() if name != member.name]
    if is_dataclass(kind):
        return [field.name for field in fields(kind) if field.init]
    return list(getattr(kind, "_fields", []))


def _escape_formulas(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text with `code`, so |x| and A* are mathematics, not markup."""
    pieces = re.split(r"(`[^`]+`)", "\n".join(lines))
    pieces[::2] = [re.sub(r"[|*]", r"\\\g<0>", prose) for prose in pieces[::2]]
    pieces[1::2] = [rf"\ {code}\ " if glued else code for code, glued in _with_neighbours(pieces)]
    lines[:] = "".join(pieces).split("\n")


def _with_neighbours(pieces: list[str]) -> Iterator[tuple[str, bool]]:
    """Each code span, and whether it touches something that would hide it from reStructuredText."""
    for before, code, after in zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False):
        yield code, bool(re.search(r"[^\s(\[]\Z", before) or re.match(r"[^\s.,;:)\]]", after))
