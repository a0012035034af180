"""Typesets formulas that are written as plain text: X_ij gets a subscript, and <= its sign."""

import re

from docutils import nodes
from sphinx.addnodes import desc_signature
from sphinx.application import Sphinx

# An index follows one letter or a bracket, which names such as swiss_roll and s_roll do not match.
_INDEX = re.compile(
    r"(?:(?<=(?<![A-Za-z_])[^\W\d_])|(?<=[)|])|(?<=violation))_([ijk]{1,2}|min|max|[Rt])(?![A-Za-z_\d])"
)
_SIGNS = {" <= ": " ≤ ", " >= ": " ≥ ", " -- ": " – "}
_VERBATIM = nodes.FixedTextElement, nodes.literal, nodes.raw, desc_signature


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _typeset)


def _typeset(app: Sphinx, tree: nodes.document, name: str) -> None:
    for node in list(tree.findall(nodes.Text)):
        if _is_verbatim(node):
            continue
        text = node.astext()
        for plain, sign in _SIGNS.items():
            text = text.replace(plain, sign)
        pieces = enumerate(_INDEX.split(text))
        node.parent.replace(
            node, [nodes.subscript("", each) if k % 2 else nodes.Text(each) for k, each in pieces]
        )


def _is_verbatim(node: nodes.Node) -> bool:
    parent = node.parent
    return parent is not None and (isinstance(parent, _VERBATIM) or _is_verbatim(parent))
