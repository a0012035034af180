"""The input of `lrsdp mvu`: a sample, or a file that may hold points, distances or a graph."""

import argparse

from lrsdp.toolkit.commands import note

from .._commands import FILE_OPTIONS, read_file
from .._files.output import Columns, joined
from .._files.points import Points
from .._graph import Graph, as_graph, components, describe_components
from ._neighbours import graph_from_distances, neighbourhood_graph
from ._shapes import SHAPES, sample

_DEFAULT_NEIGHBOURS = 6
_DEFAULT_SIZE = 1600


def graph_and_labels(options: argparse.Namespace) -> tuple[Graph, Columns]:
    joins = options.disconnected == "join"
    wants_points = joins or options.k is not None
    if options.file is None:
        content: Points | Graph = _sample(options)
    elif options.size is not None:
        raise ValueError("--size is for --sample, and does not apply to a file")
    else:
        content = read_file(options, "points" if wants_points else None, "shortest")
    labels: Columns
    if isinstance(content, Points):
        k = SHAPES.get(options.sample, _DEFAULT_NEIGHBOURS) if options.k is None else options.k
        build = graph_from_distances if options.format == "distances" else neighbourhood_graph
        graph = as_graph(build(content.coordinates, k, connect=joins), combine="shortest")
        labels, ways = content.labels, "a larger -k, --disconnected join, or --disconnected separate"
    elif wants_points:
        raise ValueError(f"{options.file} holds a graph, but -k and --disconnected join are for points")
    else:
        graph, labels, ways = content, {"node": content.nodes}, "--disconnected separate"
    count, membership = components(graph.n, graph.edges)
    if count > 1 and options.disconnected is None:
        raise ValueError(
            f"the graph has {describe_components(membership)}, so its unfolding is unbounded. Give {ways}"
        )
    return graph, joined(labels, {"component": (membership + 1).tolist()} if count > 1 else {})


def _sample(options: argparse.Namespace) -> Points:
    for name in FILE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} is for reading a file, and does not apply to --sample")
    points = sample(options.sample, _DEFAULT_SIZE if options.size is None else options.size, options.seed)
    note(f"made the sample {options.sample}: {len(points):,} points in {points.shape[1]} dimensions")
    return Points(points)
