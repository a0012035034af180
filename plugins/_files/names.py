"""What a column's name says about its role."""

import re
from collections.abc import Sequence

_FIRST, _SECOND = "source|src|from|origin|start|tail|head", "target|tgt|dst|dest|destination|to|end|head|tail"
_NODE = "node|vertex|id"
_FIRST_END = re.compile(rf"({_FIRST}|({_NODE}) ?[1aui]|first node) ?(node|vertex)? ?(id)?")
_SECOND_END = re.compile(rf"({_SECOND}|({_NODE}) ?[2bvj]|second node) ?(node|vertex)? ?(id)?")
_MEASURE = r"time|timestamp|date|datetime|day|year|at|ts|[xyz]|lat|latitude|lon|lng|long|longitude"
_WEIGHT = re.compile(r"(edge )?(w|wt|(weight|length|distance|cost|value)s?|dist)")
_IDENTIFIER = re.compile(
    r"(.* )?(id|idx|index)|no|nr|#|row|edge|edge (no|nr|number)|unnamed: \d+|index level \d+"
)
_LABEL = re.compile(
    r"(.* )?(id|idx|index|label|class|target|category|group|cluster|name)|no|nr|#|row|unnamed: \d+"
)
_SUSPECT = re.compile(
    r"(.* )?(subject|participant|patient|species|type|kind|code|key|batch|trial|run|sample|fold|site|zip|"
    r"sex|gender|digit|labels|classes|number|time|timestamp|date|datetime|year|epoch|ts|"
    r"created|updated)( at)?"
)


def _words(name: str) -> str:
    """`fromCity`, `From_City` and `from.city` are all "from city"."""
    return " ".join(re.split(r"[\s_.-]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())).strip()


def names_weight(name: str) -> bool:
    return _WEIGHT.fullmatch(_words(re.sub(r"[(\[].*", "", name))) is not None  # a unit may follow


def names_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(_words(name)) is not None


def names_label(name: str) -> bool:
    return _LABEL.fullmatch(_words(name)) is not None


def suggests_label(name: str) -> bool:
    """Such a column is seldom a coordinate, and never a weight."""
    return names_label(name) or names_identifier(name) or _SUSPECT.fullmatch(_words(name)) is not None


def named_ends(row: Sequence[str], is_graph: bool = False) -> list[int] | None:
    """The columns of an edge's two ends, if this row names them. Among points, u and v may be coordinates."""
    names = [_words(cell) for cell in row[:200]]
    first = next((k for k, name in enumerate(names) if _FIRST_END.fullmatch(name)), None)
    second = next((k for k, name in enumerate(names) if _SECOND_END.fullmatch(name) and k != first), None)
    if first is not None and second is not None:
        return [first, second]
    for letters in (["u", "v"], ["i", "j"], ["row", "col"]):
        places = [k for k, name in enumerate(names) if name in letters]
        others = [cell for k, cell in enumerate(row) if k not in places]
        is_alone = all(not cell or names_weight(cell) or suggests_label(cell) for cell in others)
        if sorted(names[k] for k in places) == sorted(letters) and (is_alone or is_graph):
            return places
    # One word after or before both directions, as in from_city and to_city.
    stems = [[_stem(name, direction) for name in names] for direction in (_FIRST, _SECOND)]
    for k, stem in enumerate(stems[0]):
        if stem and stem in stems[1] and stems[1].index(stem) != k:
            return [k, stems[1].index(stem)]
    return None


def _stem(name: str, direction: str) -> str | None:
    found = re.fullmatch(rf"(?:{direction}) (.+)|(.+) (?:{direction})", name)
    stem = found and (found[1] or found[2])
    return None if not stem or re.fullmatch(rf"(.* )?({_MEASURE})", stem) else stem


def could_name_nodes(name: str) -> bool:
    """A heading for an end that is just as likely to be one."""
    return re.fullmatch(r"[uvij]|start|end|head|tail|(node|vertex|id) ?[12abuv]", _words(name)) is not None
