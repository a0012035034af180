"""The input of `lrsdp mvu`: a sample, or a file that may hold points, distances or a graph."""

import argparse

from lrsdp.toolkit.commands import note

from .._commands import FILE_OPTIONS, read_file
from .._files.output import Columns
from .._files.points import Points
from .._graph import Graph
from ._neighbours import point_table
from ._samples import DistanceSamples, Samples
from ._shapes import sample

_DEFAULT_SIZE = 1600


def content_and_labels(options: argparse.Namespace) -> tuple[Samples | Graph, Columns]:
    wants_points = options.disconnected == "join" or options.k is not None or options.robust or options.refine
    if options.file is None:
        content: Points | Graph = _sample(options)
    elif options.size is not None:
        raise ValueError("--size is for --sample, and does not apply to a file")
    else:
        content = read_file(options, "points" if wants_points else None, "shortest")
    if isinstance(content, Points):
        table = point_table(content.coordinates)
        return (DistanceSamples if options.format == "distances" else Samples)(table), content.labels
    if wants_points:
        raise ValueError(
            f"{options.file} holds a graph, but -k, --robust, --refine and --disconnected join are for points"
        )
    return content, {"node": content.nodes}


def _sample(options: argparse.Namespace) -> Points:
    for name in FILE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} is for reading a file, and does not apply to --sample")
    points = sample(options.sample, _DEFAULT_SIZE if options.size is None else options.size, options.seed)
    note(f"made the sample {options.sample}: {len(points):,} points in {points.shape[1]} dimensions")
    return Points(points)
