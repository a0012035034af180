"""What `mvu.solve` and `mvu.unfold` return."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lrsdp import Certificate, Progress, Status
from lrsdp.toolkit.arrays import Flags, Floats, Integers

from .._graph import Graph


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """An embedding that stretches no edge, and multipliers that prove `objective` <= optimum <= `bound`.

    Row k of `embedding` is `nodes[k]`; it is centred, and its columns are its principal axes, with
    the norms `singular_values`. `edges` holds pairs of rows, with one of `lengths` and `multipliers`
    each. The multipliers are scaled so that `kappa` is just above 1, and `bound` is
    Σ multipliers · lengths². `components` numbers each node's connected component.

    `bridges` holds the rows of `edges` that seem to hold the unfolding back, if there are such.

    From `unfold`, `nodes` are the rows of the input that were unfolded. `positions` has a row for every
    input point, and `outliers` marks those that were set aside. `cut_edges` holds pairs of input rows.
    After `refine`, `stress` is the relative error of the edge lengths in `positions`.
    """

    status: Status
    objective: float
    bound: float
    kappa: float
    rank: int
    method: str
    seconds: float
    certificate: Certificate
    singular_values: Floats
    embedding: Floats = field(repr=False)
    multipliers: Floats = field(repr=False)
    nodes: list[Hashable] = field(repr=False)
    edges: Integers = field(repr=False)
    lengths: Floats = field(repr=False)
    components: Integers = field(repr=False)
    history: list[Progress] = field(repr=False)
    message: str = ""
    bridges: Integers | None = field(default=None, repr=False)
    positions: Floats | None = field(default=None, repr=False)
    outliers: Flags | None = field(default=None, repr=False)
    cut_edges: Integers | None = field(default=None, repr=False)
    stress: float | None = None


def combined(graph: Graph, labels: Integers, parts: Sequence[Result], seconds: float) -> Result:
    """One result from those of the components: the sums of their values, and their worst errors."""
    embedding = np.zeros((graph.n, max(part.embedding.shape[1] for part in parts)))
    for rows, part in zip(grouped(labels, len(parts)), parts, strict=True):
        embedding[rows, : part.embedding.shape[1]] = part.embedding
    multipliers = np.empty(graph.m)
    multipliers[np.argsort(labels[graph.edges[:, 0]], kind="stable")] = np.concatenate(
        [part.multipliers for part in parts]
    )
    objective, bound = sum(part.objective for part in parts), sum(part.bound for part in parts)
    worst = max(
        parts,
        key=lambda part: (
            part.status is Status.interrupted,
            not part.certificate.holds,
            not part.certificate.verified,
            part.objective,
        ),
    )
    residuals = {
        name: max(getattr(part.certificate, name) for part in parts)
        for name in (
            "primal_residual",
            "dual_residual",
            "gap",
            "equilibrated_residual",
            "index_residual",
            "part_gap",
        )
    }
    errors = [part.certificate.row_residual for part in parts]
    piece, row = int(np.argmax(errors)), parts[int(np.argmax(errors))].certificate.worst_row or 0
    edge_rows = grouped(labels[graph.edges[:, 0]], len(parts))[piece]
    certificate = replace(
        worst.certificate,
        objective=objective,
        bound=bound,
        proved_bound=bound,
        enclosure=(
            math.nextafter(math.fsum(part.certificate.enclosure[0] for part in parts), -math.inf),
            math.nextafter(math.fsum(part.certificate.enclosure[1] for part in parts), math.inf),
        ),
        verified=all(part.certificate.verified for part in parts),
        row_residual=max(errors),
        worst_row=int(np.append(edge_rows, graph.m)[row]),
        **residuals,
    )
    return Result(
        status=worst.status,
        objective=objective,
        bound=bound,
        kappa=min(part.kappa for part in parts),
        rank=max(part.rank for part in parts),
        method=worst.method,
        seconds=seconds,
        certificate=certificate,
        singular_values=np.linalg.norm(embedding, axis=0),
        embedding=embedding,
        multipliers=multipliers,
        nodes=list(graph.nodes),
        edges=graph.edges.copy(),
        lengths=graph.weights.copy(),
        components=labels,
        history=worst.history,
        message=f"Of {len(parts)} components, one with {len(worst.nodes)} nodes has the weakest proof. "
        f"This is said of it alone: {worst.message}",
    )


def graph_of(result: Result) -> Graph:
    return Graph(result.nodes, result.edges, result.lengths)


def grouped(labels: Integers, count: int) -> list[Integers]:
    """The positions that hold each label, in ascending order."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])
