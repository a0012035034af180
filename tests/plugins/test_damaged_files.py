"""Seeded fuzzing: whatever a file holds, a reader gives a sound result or a FormatError."""

import io
import random
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from lrsdp.plugins._files.points import Points
from lrsdp.plugins._files.reading import read
from lrsdp.plugins._files.source import Source
from lrsdp.plugins._graph import as_graph

from lrsdp import FormatError

pytestmark = [pytest.mark.usefixtures("in_empty_folder"), pytest.mark.filterwarnings("error")]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


PATH = nx.Graph([("a", "b", {"weight": 1.5}), ("b", "c", {"weight": 2.0})])
TABLE = nx.to_pandas_edgelist(PATH)
SAMPLES = {
    "points": b'Title\nid,x,y,name\n1,0.5,2,"a, b"\n2,1.5,3,b\n3,2,4.5,c\n4,1e3,7,#d\nSource: us\n',
    "german": b"sep=;\n2019;2020\n1.234,5;2\n0,5;3\n7;8\n1;2\n",
    "names": b"# note\nsource target weight\na b 1\nb c 2.5\nc a 3\n",
    "numbers": b",0,1,2\n0,0,1,2.0\n1,1,2,1.0\n2,2,3,1.5\n3,0,3,4\n",
    "pairs": b"1 2\n2 3\n3 4\n1 4\n",
    "square": b",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0,1,0\n",
    "dictionaries": b"1 2 {'weight': 1.5}\n2 3 {}\n",
    "gset": b"4 3\n1 2 1\n2 3 -1\n3 4 1\n",
    "metis": b"% note\n4 3 011\n1 2 5\n1 1 5 3 6\n1 2 6 4 7\n1 3 7\n",
    "dimacs": b"c note\np edge 3 2\nn 1 4\ne 1 2\ne 2 3\n",
    "coordinate": b"%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 2\n2 1 1.5\n3 2 2\n",
    "array": b"%%MatrixMarket matrix array integer symmetric\n2 2\n0\n1\n0\n",
    "cities": b"DIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 0 1\n3 1.5 0\nEOF\n",
    "weights": b"DIMENSION: 3\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2\n3\nEOF\n",
    "lists": b"DIMENSION: 3\nEDGE_DATA_FORMAT: ADJ_LIST\nEDGE_DATA_SECTION\n1 2 3 -1\n-1\n",
    "json": b'{"x": [1, 2], "y": 2, "id": "a"}\n{"x": [3, 4.5], "y": 1, "id": null}\n',
    "rows": b"[[1, 2], [2, 3], [3, 1]]",
    "gml": saved(lambda file: nx.write_gml(PATH, file)),
    "graphml": saved(lambda file: nx.write_graphml(PATH, file)),
    "npy": saved(lambda file: np.save(file, np.arange(8.0).reshape(4, 2))),
    "sparse": saved(lambda file: sp.save_npz(file, nx.to_scipy_sparse_array(PATH), compressed=False)),
    "parquet": saved(TABLE.to_parquet),
    "excel": saved(lambda file: TABLE.to_excel(file, engine="openpyxl")),
    **{
        kind: saved(lambda file, kind=kind: TABLE.to_csv(file, compression=kind))
        for kind in ("bz2", "xz", "zip")
    },
}
PIECES = [bytes([code]) for code in b"0129 \n\n\t,;.-+e#%\"'{}[]:\0\xff"]
PIECES += [b"", b"99999999999", b"9" * 5000, b"1e999", b"1e308", b"nan", b"-1", b"1j", b"source", b"\\ud800"]
PIECES += [letter.encode() for letter in "²٣é\u2028"]
OPTIONS = [{}] * 12 + [{"header": True}, {"header": False}, {"comments": False}, {"decimal": ","}]
OPTIONS += [{"columns": ["1", "2"]}, {"labels": ["1"]}, {"weight": "3"}, {"weight": "none"}]
OPTIONS += [{"format": kind} for kind in ("points", "distances", "edges", "gset", "metis", "adjacency")]


def damaged(content, generator):
    for _ in range(generator.choice([1, 1, 2, 4])):
        parts = re.split(generator.choice([rb"(?<=\n)", rb"(\W)", b""]), content)
        k = generator.randrange(len(parts))
        new = generator.choice([generator.choice(PIECES), generator.choice(parts)])
        parts[k : k + generator.choice([0, 1, 1, 1, 3, 10**6])] = [new]
        content = b"".join(parts)
    return content


def check(content, generator):
    Path("file").write_bytes(content)
    options = generator.choice(OPTIONS)
    wanted = generator.choice(
        [None, "points"] + ["graph"] * (options.get("format") not in ("points", "distances"))
    )
    try:
        found = read(Source("file", **options), wanted)
        if isinstance(found, Points):
            assert wanted != "graph" and found.coordinates.size and np.isfinite(found.coordinates).all()  # noqa: PT018
        else:
            graph = as_graph(found, combine=generator.choice(["sum", "shortest"]))
            assert np.isfinite(graph.weights).all()
            assert ((graph.edges >= 0) & (graph.edges < graph.n)).all()
    except FormatError as error:
        assert str(error).startswith("file")  # noqa: PT017
    except Exception as error:
        error.add_note(f"{content[:300]!r} with {options}, as {wanted}")
        raise


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_gives_a_result_or_a_refusal(kind):
    generator = random.Random(kind)
    for _ in range(150):
        check(damaged(SAMPLES[kind], generator), generator)
