"""Graphs whose edges carry named attributes: GraphML, GML, and the edge lists that networkx writes."""

import re
import unicodedata
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import networkx as nx

from .._graph import Edges, networkx_edges
from .cells import is_complex, is_number
from .delimited import split_table
from .edge_list import NO_WEIGHT, choose_weight
from .frame import Frame
from .nodes import nodes_and_ends
from .source import Source, counted, listed

_GML = re.compile(r'(?:\s|#.*+|(?!graph\b)[A-Za-z]\w*+[ \t]++(?:"[^"]*+"|[-+\d.]++))*+graph\s*\[')
_DICTIONARY = re.compile(r"(?m)^((?:[^{\n]++|\{(?!['}]))*+)(?<=[ \t,;|])(\{.*\})[ \t]*$")  # not a GUID
_ITEM = re.compile(r"""[{,] ?'([^']*)': (?:np\.\w+\()?('[^']*'|"[^"]*"|\([^()]*\)|[^,})]*)""")


def is_gml(text: str) -> bool:
    return _GML.match(text, 0, 1 << 16) is not None


def is_markup(text: str) -> bool:
    return re.match(r"\s*<(\?xml|!--|!doctype|graphml|gexf|html)", text, re.IGNORECASE) is not None


def has_dictionaries(text: str) -> bool:
    head = text[: 1 << 16]
    return "{" in head and _DICTIONARY.search(head) is not None


def read_graphml(text: str, source: Source) -> Edges:
    if "<graphml" not in text:
        raise source.refusal(
            "this is XML or HTML, but not GraphML; save the graph as GraphML or an edge list"
        )
    source.identify("GraphML", [], "encoding", "weight")
    if "<!ENTITY" in text:
        raise source.refusal("it declares XML entities, which can expand without limit and are not read")
    if (count := len(re.findall(r"<graph[\s>]", text))) > 1:
        raise source.refusal(f"it holds {count} graphs, side by side or nested; save the one to read")
    graph = _parsed(source, nx.parse_graphml, text.lstrip(), force_multigraph=True)
    return _edges(graph, source, graph.graph.get("edge_default", {}))


def read_gml(text: str, source: Source) -> Edges:
    source.identify("GML", [], "encoding", "weight")
    start = _GML.match(text)
    assert start is not None
    if not re.search(r"\bmultigraph\s+\d", text):  # or networkx would refuse repeated edges
        text = f"{text[: start.end()]} multigraph 1 {text[start.end() :]}"
    # networkx would read 1e-3, which has no point, as 1 and then an attribute named e.
    text = re.sub(r'("[^"]*")|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d+[\s\]])', lambda f: f[1] or f"{f[2]}.0", text)
    graph = _parsed(source, nx.parse_gml, text, label="id")
    edges = _edges(graph, source, {})
    labels = [label for _, label in graph.nodes(data="label")]
    is_named = all(isinstance(label, str | int) for label in labels) and len(set(labels)) == len(labels)
    source.used.append(f"nodes named by {'label' if is_named else 'id'}")
    return replace(edges, nodes=labels) if is_named else edges


def _parsed(source: Source, parse: Any, text: str, **options: Any) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(text, **options)
    except MemoryError:
        raise
    except Exception as error:  # networkx lets through whatever its parsers raise
        raise source.refusal(f"the {source.kind} is damaged or cut short ({str(error)[:200]})") from None


def _weight_name(source: Source, samples: dict[str, Any]) -> str | None:
    """`samples` has one value of each attribute."""
    if source.weight is None:
        numeric = [name for name, value in samples.items() if _is_numeric(value)]
        name = choose_weight(source, list(samples), numeric, "attribute")
    else:
        name = None if source.weight == NO_WEIGHT else source.weight
        if name is not None and name not in samples:
            raise source.refusal(f"no edge has the attribute {name!r}; they have {listed(samples) or 'none'}")
    source.used.append(f"weight: {name or 'none, so 1'}")
    if others := [other for other in samples if other != name]:
        source.left_out.insert(0, f"edge attributes {listed(others)}")
    return name


def _is_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return is_number(value) or is_complex(value)
    return isinstance(value, Real) and not isinstance(value, bool)


def _note_defaults(source: Source, name: str, count: int) -> None:
    if count:
        source.note(f"{counted(count, 'edge')} without the attribute {name} got the weight 1")


def _edges(graph: Any, source: Source, defaults: dict[str, Any]) -> Edges:
    samples = dict(defaults)
    for _, _, attributes in graph.edges(data=True):
        samples.update(attributes)
    name = _weight_name(source, {key: value for key, value in samples.items() if isinstance(key, str)})
    if name is not None and name not in defaults:
        _note_defaults(
            source, name, sum(name not in attributes for _, _, attributes in graph.edges(data=True))
        )
    if of_nodes := {key for _, attributes in graph.nodes(data=True) for key in attributes} - {"label"}:
        source.left_out.append(f"node attributes {listed(sorted(map(str, of_nodes)))}")
    if not all(node.isascii() for node in graph if isinstance(node, str)):
        spellings = {node: unicodedata.normalize("NFC", node) for node in graph if isinstance(node, str)}
        graph = nx.relabel_nodes(graph, spellings)
    try:
        return networkx_edges(graph, name or "", defaults.get(name or "", 1.0))
    except ValueError as error:
        raise source.refusal(str(error)) from None


def read_dictionaries(text: str, source: Source) -> Edges:
    """`u v {'weight': 2}`: each dictionary gives way to its weight, and the rest is a table."""
    source.identify("edge list with attributes", ["edges"], "comments", "encoding", "weight")
    samples: dict[str, str] = {}
    for found in _DICTIONARY.finditer(text):
        samples.update(_ITEM.findall(found[2]))
    name, lacking = _weight_name(source, samples), 0

    def weight(found: re.Match[str]) -> str:
        nonlocal lacking
        value = dict(_ITEM.findall(found[2])).get(name)
        lacking += value is None
        return found[1] + ("1" if value is None else re.sub(r"[\s,'\"]", "", value))

    table = split_table(_DICTIONARY.sub(r"\g<1>1" if name is None else weight, text), source)
    _note_defaults(source, name or "", lacking)
    table.check_width(rows := range(len(table)), 3)
    frame = Frame(source, table.columns(rows, 3), [], table.lines)
    return Edges(*nodes_and_ends(frame, [0, 1]), frame.numbers([2])[:, 0], lines=table.lines)
