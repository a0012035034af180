"""Which columns of a table are the ends of its edges, and which their weights."""

from collections.abc import Sequence

import numpy as np

from .._graph import Edges
from .cells import is_number
from .frame import Frame, counts_rows
from .names import named_ends, names_identifier, names_weight, suggests_label
from .nodes import nodes_and_ends
from .source import Source, listed

NO_WEIGHT = "none"
_UNIX_TIMES = 3e8, 4e9  # 1979 to 2096, in seconds


def read_edge_list(frame: Frame) -> Edges:
    source = frame.source
    source.forbids("labels", reading="a graph")
    given = frame.find(source.columns or ())
    if len(given) not in (0, 2, 3) or (len(given) == 3 and source.weight):
        raise source.refusal("for a graph, --columns takes two ends, and a weight unless --weight names it")
    filled = frame.filled()
    named = frame.find([source.weight]) if source.weight not in (None, NO_WEIGHT) else []
    ends = given[:2] or _ends(frame, [k for k in filled if k not in named and not frame.is_index(k)])
    if named and named[0] in ends:
        raise source.refusal(f"{frame.title(named[0])} cannot be both an end and the weight")
    others = [k for k in filled if k not in ends]
    weight = given[2:] or named if given or source.weight else _weight(frame, ends, others)
    nodes, positions = nodes_and_ends(frame, ends)
    weights = frame.numbers(weight)[:, 0] if weight else np.ones(len(frame))
    source.used += [f"ends: {frame.titles(ends)}", f"weight: {frame.titles(weight) or 'none, so 1'}"]
    if unused := [k for k in others if k not in weight]:
        source.left_out.insert(0, frame.titles(unused))
    return Edges(nodes, positions, weights, lines=frame.lines)


def _ends(frame: Frame, columns: list[int]) -> list[int]:
    if ends := named_ends(frame.headings, is_graph=True):
        return ends
    weights = [k for k in columns if names_weight(frame.heading(k))]
    if len(columns) == 4 and len(weights) == 1 and names_identifier(frame.heading(columns[0])):
        columns = columns[1:] if counts_rows(frame.whole_values(columns[0])) else columns
    if len(columns) not in (2, 3):
        cause = f"an edge list has 2 or 3 columns, or a header that names its ends; this has {len(columns)}"
        advice = "Give --columns SOURCE,TARGET[,WEIGHT]" if len(columns) > 3 else "Each row needs two ends"
        square = ", or --format adjacency for a matrix" * (len(columns) == len(frame) > 3)
        raise frame.refusal(f"{cause}. {advice}{square}")
    if len(columns) == 3 and len(weights) == 1:
        return [k for k in columns if k not in weights]
    if len(columns) == 3 and _may_number_edges(frame, columns):
        first, second, third = (frame.names[k] for k in columns)
        cause = f"the column {first} is ambiguous: it may number or mark the edges, or be one end"
        raise frame.refusal(f"{cause}. Give --columns {second},{third} or --columns {first},{second},{third}")
    return columns[:2]


def _may_number_edges(frame: Frame, columns: list[int]) -> bool:
    """Whether the last two columns make as good an edge list as the first two."""
    first, second, third = (frame.columns[k] for k in columns)
    if frame.is_numeric(columns[1]) != frame.is_numeric(columns[2]):
        return False
    if names_identifier(frame.heading(columns[0])) and not names_identifier(frame.heading(columns[1])):
        return not frame.is_numeric(columns[2]) or frame.whole_values(columns[2]) is not None
    if frame.is_numeric(columns[1]) and not frame.is_numeric(columns[0]):  # as in DIMACS without its sizes
        is_apart = frame.whole_values(columns[2]) is not None
        shared = set(frame.sample(columns[1])) & set(frame.sample(columns[2]))
        return is_apart and len(shared) > 2 and set(frame.sample(columns[0])) <= {"e", "a", "E"}
    if len(set(first[:500].tolist())) < len(first[:500]):
        return False
    if not frame.is_numeric(columns[1]):
        return bool(set(second[:500].tolist()) & set(third[:500].tolist()))
    values = [frame.whole_values(k) for k in columns]
    if values[0] is None or values[1] is None or values[2] is None or not counts_rows(values[0]):
        return False
    # Each node of a tree or a cycle can start one edge too, but then the others point at them.
    return bool(max(values[1].max(), values[2].max()) < values[0].max() and len(np.unique(values[2])) > 2)


def _weight(frame: Frame, ends: list[int], others: list[int]) -> list[int]:
    source = frame.source
    others = [k for k in others if not frame.is_index(k)]
    if not any(map(frame.heading, ends)) or (len(others) == 1 and not frame.heading(others[0])):
        return _unnamed_weight(frame, others)
    names = {frame.heading(k) or frame.names[k]: k for k in others}
    numeric = [name for name, k in names.items() if frame.is_numeric(k)]
    if not named_ends(frame.headings, is_graph=True) and len(others) == 1 and not numeric:
        choices = f"--columns {frame.names[ends[0]]},{frame.names[ends[1]]}"
        raise frame.refusal(
            f"all three columns could hold ends. Name the two with --columns, as in {choices}"
        )
    serial = [name for name in numeric if _numbers_edges(frame, names[name])]
    name = choose_weight(source, list(names), numeric, "column", serial)
    if name is not None and not names_weight(name):
        _refuse_times(frame, names[name])
    return [] if name is None else [names[name]]


def choose_weight(
    source: Source, names: Sequence[str], numeric: Sequence[str], noun: str, serial: Sequence[str] = ()
) -> str | None:
    """The column or attribute that weighs the edges, by its name. Ids and times never do."""
    likely = sorted(filter(names_weight, names), key=lambda name: name.lower() != "weight")
    possible = [name for name in numeric if not suggests_label(name) and name not in serial]
    if likely:
        if len(likely) > 1 and likely[0].lower() != "weight":
            source.note(
                f"the weights may be in {listed(likely)}; {likely[0]} is used. --weight picks another"
            )
        return likely[0]
    if len(possible) > 1:
        cause = f"several {noun}s could hold the weights: {listed(possible)}"
        raise source.refusal(f"{cause}. Give --weight with one of them, or --weight {NO_WEIGHT}")
    if possible:
        doubt = f"the {noun} {possible[0]} is read as the weight, though its name does not say so"
        source.note(f"{doubt}. --weight {NO_WEIGHT} leaves it out")
    elif numeric:
        source.note(f"no weight is read from {listed(numeric)}. --weight {numeric[0]} would use that {noun}")
    return possible[0] if possible else None


def _unnamed_weight(frame: Frame, others: list[int]) -> list[int]:
    for k in others:
        if not any(map(is_number, frame.sample(k))) and not frame.is_numeric(k):
            cause = f"{frame.title(k)} holds text in the place of a weight"
            raise frame.refusal(f"{cause}. Give --weight {NO_WEIGHT}, or the two ends with --columns")
        _refuse_times(frame, k)
        if _numbers_edges(frame, k):
            doubt = f"{frame.title(k)} may number the edges, but is read as the weight"
            frame.source.note(f"{doubt}. --weight {NO_WEIGHT} leaves it out")
    return others[:1]


def _numbers_edges(frame: Frame, k: int) -> bool:
    """Whether the column counts up from 0 or 1, row by row."""
    if len(set(sample := frame.sample(k))) < len(sample):
        return False
    values = frame.whole_values(k)
    return values is not None and counts_rows(values) and bool((np.diff(values) == 1).all())


def _refuse_times(frame: Frame, k: int) -> None:
    cells = frame.sample(k)
    if not cells or not all(len(cell) >= 8 for cell in cells) or not frame.is_numeric(k):
        return
    values = frame.numbers([k])[:, 0]
    low, high = values.min(), values.max()
    is_time = any(_UNIX_TIMES[0] * unit < low and high < _UNIX_TIMES[1] * unit for unit in (1, 1e3, 1e6, 1e9))
    is_date = (
        low > 19000100 and high < 21000000 and (values % 100 <= 31).all() and (values % 1e4 < 1232).all()
    )
    if (is_time or is_date) and low < high:
        cause = f"{frame.title(k)} is ambiguous: its numbers may be timestamps or weights"
        raise frame.refusal(f"{cause}. Give --weight {NO_WEIGHT} or --weight {frame.names[k]}")
