"""Makes a site of Markdown that is written to be read in the repository too."""

import re
from pathlib import Path

from sphinx.application import Sphinx

_README = "<!-- README.md -->"
_UNLISTED = "<!-- every other page -->"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt)
    app.connect("env-get-outdated", lambda *_: ["index"])  # it depends on the README and on the list of pages


def _adapt(app: Sphinx, name: str, source: list[str]) -> None:
    text = _front_page(Path(app.srcdir), source[0]) if name == "index" else source[0]
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.md)", text)
    text = re.sub(r"\]\(\.\./examples/?\)", "](gallery/index.md)", text)
    source[0] = text.replace("](../README.md", "](index.md")


def _front_page(docs: Path, index: str) -> str:
    """The README, and a navigation that leaves no page out."""
    readme = (docs.parent / "README.md").read_text("utf-8")
    readme = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
    listed = {"index", *index.splitlines()}
    unlisted = sorted(page.stem for page in docs.glob("*.md") if page.stem not in listed)
    return index.replace(_UNLISTED, "\n".join(unlisted)).replace(_README, readme)
