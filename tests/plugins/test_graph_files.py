"""Graph files as people save them: the same answer, a note, or a refusal with the row."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from lrsdp.plugins._files import nodes
from lrsdp.plugins._graph import as_graph
from scipy.io import mmwrite

from lrsdp import FormatError
from lrsdp.plugins import files, maxcut

pytestmark = [pytest.mark.usefixtures("in_empty_folder"), pytest.mark.filterwarnings("error")]

NAMES = "a,b\nb,c\nc,a\nc,d\n"
NUMBERS = "1,2\n1,3\n2,3\n3,4\n"
PAW = [[0, 1], [0, 2], [1, 2], [2, 3]]  # the edges of both


def graph(text, combine="sum", **options):
    Path("file").write_text(text, "utf-8")
    found = as_graph(files.read_graph("file", **options), combine=combine)
    return found.nodes, found.edges.tolist(), found.weights.tolist()


def beside(text, cells, form="{line},{cell}\n"):
    return "".join(form.format(line=line, cell=cell) for line, cell in zip(text.split(), cells, strict=True))


TIMES = range(1_700_000_000, 1_700_000_004)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 1.5\n3 2 -2\n",
        "# comment\n2\t3\t-2\n1\t2\t1.5\n2\t1\t1.5\n3\t3\t9\n",
        "1 2 1\n1 2 0.5\n2 3 -2",
        "My graph;;\nvon;nach;weight\n1;2;1,5\n2;3;-2\n",
        "weight,kind,Source,Target\n1.5,a,1,2\n-2,b,2.0,3.0\n",
        "1 2 {'weight': 1.5}\n2 3 {'colour': 'red', 'weight': -2}\n",
        "3 2\n1 2 1.5\n2 3 -2\n",
        "weight,a,b\n1.5,1,2\n-2,2,3\n",
        "p sp 3 2\na 1 2 1.5\na 2 3 -2\n",
        "3 2 001\n2 1.5\n1 1.5 3 -2\n2 -2\n",
        "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 value 15e-1 ]\n"
        "edge [ source 2 target 3 value -1 ] edge [ source 2 target 3 value -1 ] ]",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 1.5\n1 2 1.5\n3 2 -2\n",
        "%%MatrixMarket matrix coordinate real general\n3 3 2\n2 1 1,5\n3 2 -2\n",
        "%%MatrixMarket matrix coordinate real general\n3 3 2\n2 1 0.15D+01\n3 2 -2\n",
        "3,2,\n1,2,1.5\n2,3,-2\n",
        "%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 2\n2 1 1.5\n3 2 -2\n",
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n2 1 1.5\n1 2 1.5\n3 2 -2\n",
    ],
)
def test_a_graph_as_people_save_it(text):
    assert graph(text) == ([1, 2, 3], [[0, 1], [1, 2]], [1.5, -2])


def test_names_isolated_nodes_and_lengths():
    assert graph("from,to\nNew York,Oslo\nOslo,Lima\n") == (
        ["New York", "Oslo", "Lima"],
        [[0, 1], [1, 2]],
        [1, 1],
    )
    assert graph("4 1\n1 2 1\n")[0] == [1, 2, 3, 4]
    assert graph("a b 3\na b 2\nb c 0\n", "shortest")[2] == [2, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 3\n1 2 1\n2 3 1\n", "line 1: .*cut short"),
        ("3 2\n1 2 1\n2 4 1\n", "line 3: .*outside the range"),
        ("99999999999 2\n1 2 1\n2 3 1\n", "limit"),
        ("3 3\n1 2\n2 3\n1 3\n", "line 1: .*ambiguous"),
        ("1,2,1\n2,3,\n3,4,1\n", "line 2: .*empty cell"),
        ("source,target,weight\n1,2,\n1,2,1\n1,2,1\n", "line 2: .*empty cell"),
        ("1,2,1\n,3,1\n3,4,1\n", "line 2: .*empty cell"),
        ("1 2 1\n2 1 5\n", "line 2: .*both directions"),
        ("100000000 1\n1 2 1\n", "line 1: the number of nodes"),
        ("p edge 99999999 1\ne 1 2\n", "line 1: the number of nodes"),
        ("%%MatrixMarket matrix coordinate pattern general\n99999999 99999999 1\n1 2\n", "number of nodes"),
        ("%%MatrixMarket matrix array real general\n9999 9999\n1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1 5\n", "line 3: .*too many cells"),
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 1\n", "both directions"),
        ("3 2\n0 1 1\n1 3 1\n", "line 3: .*range 0 to 2"),
        ("p edge 3 3\ne 1 2\ne 2 3\n", "line 1: .*cut short"),
        ("p cnf 3 1\n1 -2 0\n", "not a graph"),
        ("4 4\n2 3\n1 3\n1 2 4\n2\n", "METIS"),
        ("1 2 (1+2j)\n2 3 (1+0j)\n", "line 1: .*complex"),
        ("1 2 {'weight': (1+2j)}\n", "line 1: .*complex"),
        ("1,2\n2,NA\n2,3\n", "line 2: .*no value"),
        ("999,2\n2,1.000\n", "line 2: .*thousands"),
        ("1.2E+17,2\n2,3\n", "line 1: .*rounded"),
        ("from,to\n1,2\nfrom,to\n2,3\n3,4\n", "line 3: .*repeats the header"),
        ('a,b\nb,"c\nc,d\nd,a"\n', "line 2: .*several lines"),
        ("New York,Oslo\nOslo,Lima\nNew York\n", "line 3: .*cut short"),
        ("a b c\nb c\nc d\n", "line 1: .*too many cells"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("<graphml><graph></graph><graph></graph></graphml>", "2 graphs"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ('# edges\n{"from":"a","to":"b"}\n{"from":"b","to":"c"}\n', "line 1: .*not valid JSON"),
        ("a,b\nb,#REF!\n", "line 2: .*no value"),
        ("1 2 3 4\n", "2 or 3 columns"),
        ("1234.5,-2\n0.25,4\n5,6.5\n", "table of points"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 2 1 1\n", "real"),
    ],
)
def test_a_doubtful_graph_is_refused(text, message):
    with pytest.raises(FormatError, match=message):
        graph(text)


@pytest.mark.parametrize(
    "text",
    [
        "from_city,to_city\n" + NAMES,
        "cityFrom,cityTo\n" + NAMES,
        "My graph\nsource target\n" + NAMES.replace(",", " "),
        "Source,Target,Type\n" + beside(NAMES, ["Undirected"] * 4),
        ",u,v\n" + beside(NAMES, range(4), "{cell},{line}\n"),
        ",0,1\n" + beside(NUMBERS, range(4), "{cell},{line}\n"),
        "0,1\n" + NAMES,
        '"from" "to"\n' + beside(NUMBERS, range(1, 5), '"{cell}",{line}\n').replace(",", " "),
        "{A-1},{B-2}\n{B-2},{C-3}\n{C-3},{A-1}\n{C-3},{D-4}\n",
        "\u00e9,b\nb,c\nc,e\u0301\nc,d\n",
        "a start\nstart end\nend a\nend d\n",
        "#source,target\n" + NAMES,
        "# FromNodeId\tToNodeId\n" + NUMBERS.replace(",", "\t"),
        "#1,4\n" + NUMBERS,
        "1.0e+00 2.0e+00\n1.0e+00 3.0e+00\n2.0e+00 3.0e+00\n3.0e+00 4.0e+00\n",
        "c a paw\np edge 4 4\nn 1 7\ne 1 2\ne 1 3\nc between\ne 2 3\ne 3 4\n",
        "p tw 4 4\n" + NUMBERS.replace(",", " "),
        "% a paw\n4 4\n2 3\n1 3\n% between\n1 2 4\n3\n",
        "4 4 010 2\n7 7 2 3\n7 7 1 3\n7 7 1 2 4\n7 7 3\n",
        "4 4\n0 1 1\n0 2 1\n1 2 1\n2 3 1\n",
        "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
        ",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0,1,0\n",
        "Links\n,b,a,c,d\na,1,0,1,0\nb,0,1,1,0\nc,1,1,0,1\nd,0,0,1,0\n",
        "id,a,b,weight\n" + beside(NUMBERS, range(4), "{cell},{line},1\n"),
        "remark,u,v\n" + beside(NAMES, "pqrs", "{cell},{line}\n"),
        "0,1,2,3\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "TYPE: HCP\nDIMENSION: 4\nEDGE_DATA_SECTION\n" + NUMBERS.replace(",", " ") + "-1\nEOF\n",
        "DIMENSION: 4\nEDGE_DATA_FORMAT: ADJ_LIST\nEDGE_DATA_SECTION\n1 2 3 -1\n3 2 4 -1\n-1\n",
        "[1, 2]\n[1, 3]\n[2, 3]\n[3, 4]\n",
    ],
)
def test_nothing_but_the_edges_is_read(text):
    assert graph(text)[1:] == (PAW, [1] * 4)


@pytest.mark.parametrize(
    ("text", "note", "settled"),
    [
        ("source,target,Id\n" + beside(NAMES, range(4)), "no weight is read from Id", {"weight": "none"}),
        ("from,to,serial\n" + beside(NAMES, range(4)), "no weight is read from serial", {"weight": "none"}),
        ("from,to,createdAt\n" + beside(NAMES, TIMES), "from createdAt", {"columns": ["from", "to"]}),
        ("von;nach;Gewicht\n" + beside(NUMBERS, "1111").replace(",", ";"), "Gewicht is read", {"weight": 3}),
        ("from,to\n" + NAMES.replace("a", "#a"), "1 row starting with #", {"comments": False}),
        ("u,v\nv,c\nc,u\nc,d\n", "may be a header or an edge", {"header": False}),
        ("0,1\n0,2\n1,2\n2,3\n", "pandas", {"header": False}),
    ],
)
def test_a_doubt_with_a_likely_answer_is_noted_until_it_is_settled(text, note, settled):
    with pytest.warns(UserWarning, match=note):
        assert graph(text)[1:] == (PAW, [1] * 4)
    assert graph(text, **settled)[1:] == (PAW, [1] * 4)


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        ("left,right\n" + NAMES, "line 1: .*header or an edge", {"header": True}),
        ("source,target\n" + NAMES.replace("d", "target"), "line 1: .*header or an edge", {"header": True}),
        ("4,4\n0,1\n0,2\n1,2\n2,3\n", "line 1: .*an edge, or the sizes", {"format": "gset"}),
        (
            "a,d,two\n" + beside(NAMES, "1111"),
            "line 1: .*'two' in the place of a weight",
            {"header": True, "weight": 3},
        ),
        ("id,a,b\n" + beside(NUMBERS, "1234", "{cell},{line}\n"), "id is ambiguous", {"columns": "a,b"}),
        (beside(NAMES, "pqrs", "{cell},{line}\n"), "column 1 is ambiguous", {"columns": [2, 3]}),
        (beside(NUMBERS, TIMES), "timestamps or weights", {"weight": "none"}),
        (beside(NAMES, range(20240101, 20240105)), "timestamps or weights", {"columns": [1, 2]}),
        ("from,to,p,q\n" + beside(NAMES, ["7,1"] * 4), "several columns.*p, q", {"weight": "q"}),
        (beside(NUMBERS, ["1,7"] * 4), "2 or 3 columns", {"columns": [1, 2, 3]}),
        (NAMES + "#a,d\n", "line 5: .*edges or comments", {"comments": True}),
        ("0 1 1 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n", "--format adjacency", {"format": "adjacency"}),
    ],
)
def test_a_doubt_without_one_is_refused_until_it_is_settled(text, message, settled):
    with pytest.raises(FormatError, match=message):
        graph(text)
    assert graph(text, **settled)[1:] == (PAW, [1] * 4)


@pytest.mark.parametrize("name", ["C", "c.", "\uff43"])
def test_names_that_nearly_agree_are_noted(name):
    with pytest.warns(UserWarning, match="two nodes"):
        assert graph(NAMES.replace("d", name))[1] == PAW


def test_isolated_nodes_and_cycles_in_metis():
    assert graph("4 1\n\n3\n2\n\n") == ([1, 2, 3, 4], [[1, 2]], [1])
    with pytest.warns(UserWarning, match="METIS"):
        assert graph("4 4\n2 4\n1 3\n2 4\n1 3\n")[1] == [[0, 1], [0, 3], [1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("layout", "weights"),
    [
        ("FULL_MATRIX", "9 1 2 3 1 9 4 5\n2 4 9 6 3 5 6 9"),
        ("UPPER_ROW", "1 2 3\n4 5\n6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("LOWER_DIAG_ROW", "0 1 0 2 4 0 3 5 6 0"),
        ("UPPER_COL", "1 2 4 3 5 6"),
    ],
)
def test_tsplib_weights(layout, weights):
    text = f"DIMENSION: 4\nEDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{weights}\nEOF"
    assert graph(text)[2] == [1, 2, 3, 4, 5, 6]
    assert files.read_points("file", format="distances").coordinates[3].tolist() == [3, 5, 6, 0]


def weighted():
    given = nx.empty_graph(6)
    given.add_weighted_edges_from((*edge, 1.5 + k) for k, edge in enumerate(nx.wheel_graph(6).edges))
    return given


WRITERS = {
    "graph.graphml": nx.write_graphml,
    "graph.gml.gz": nx.write_gml,
    "graph.txt.bz2": nx.write_weighted_edgelist,
    "graph.edges": nx.write_edgelist,
    "graph.npz": lambda given, path: sp.save_npz(path, nx.to_scipy_sparse_array(given)),
    "matrix.npy": lambda given, path: np.save(path, nx.to_numpy_array(given)),
    "edges.npy": lambda given, path: np.save(path, list(given.edges(data="weight"))),
    "savetxt.txt": lambda given, path: np.savetxt(path, list(given.edges(data="weight"))),
    "unnamed.csv": lambda given, path: pd.DataFrame(list(given.edges(data="weight"))).to_csv(path),
    "matrix.csv": lambda given, path: nx.to_pandas_adjacency(given).to_csv(path),
    "graph.csv.tar.gz": lambda given, path: nx.to_pandas_edgelist(given).to_csv(path),
    "graph.parquet": lambda given, path: nx.to_pandas_edgelist(given).to_parquet(path),
    "graph.xlsx": lambda given, path: nx.to_pandas_edgelist(given).to_excel(path),
    "graph.jsonl": lambda given, path: nx.to_pandas_edgelist(given).to_json(
        path, orient="records", lines=True
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_libraries_write(name):
    WRITERS[name](weighted(), name)
    found = as_graph(files.read_graph(Path(name).rename("file")), combine="sum")
    expected = as_graph(weighted(), combine="sum")
    assert list(map(int, found.nodes)) == expected.nodes
    assert (found.edges.tolist(), found.weights.tolist()) == (
        expected.edges.tolist(),
        expected.weights.tolist(),
    )


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint8", "int64", "uint64", "float32", "float64"])
@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_of_any_dtype(dtype, form, symmetry):
    matrix = nx.to_numpy_array(weighted()).astype(dtype)
    mmwrite("file.mtx", form(matrix.astype("uint8") if dtype == "bool" else matrix), symmetry=symmetry)
    found = as_graph(files.read_graph("file.mtx"), combine="sum")
    assert (found.nodes, found.weights.tolist()) == ([*range(1, 7)], matrix[np.triu(matrix) != 0].tolist())


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_edgelist])
def test_the_weight_among_attributes(write):
    write(
        nx.Graph([("a", "b", {"km": 2.0, "lanes": 3, "id": 7}), ("b", "c", {"km": 5.0, "lanes": 1})]), "file"
    )
    with pytest.raises(FormatError, match=r"km, lanes|lanes, km"):
        files.read_graph("file")
    found = files.read_graph("file", weight="km")
    assert (found.weights.tolist(), "lanes" in found.summary.split("left out")[1]) == ([2, 5], True)
    assert maxcut.solve(found).cut == 7
    with pytest.raises(FormatError, match="--no-header does not apply"):
        files.read_graph("file", header=False)


def test_the_default_weight_of_graphml():
    given = nx.Graph([("a", "b", {"weight": 2.0}), ("b", "c", {})], edge_default={"weight": 9.0})
    nx.write_graphml(given, "file")
    assert files.read_graph("file").weights.tolist() == [2, 9]


def test_names_with_one_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(nodes, "hash", lambda name: 0 if name in ("a", "d") else hash(name), raising=False)
    assert graph(NAMES) == (list("abcd"), PAW, [1] * 4)


def test_a_file_of_many_batches():
    ends = np.random.default_rng(0).integers(5000, size=(40_000, 2))
    for form in ("{} {}\n", '"n{}","n{}"\n'):
        text = "".join(form.format(*row) for row in ends.tolist())
        Path("file").write_text(text)
        found = files.read_graph("file")
        assert np.array_equal(
            np.array([int(str(node).lstrip("n")) for node in found.nodes])[found.ends], ends
        )
        with pytest.raises(FormatError, match="line 40001: "):
            graph(text + "7\n")


def test_long_names_and_numbers_in_rows_of_unequal_length():
    names = [f"{letter * size} of the north" for letter, size in zip("abcd", (9, 300, 20, 40), strict=True)]
    rows = [f"{names[i]},{names[j]},{i + 0.5:.20f}" + ",remark" * (i % 2) for i, j in PAW]
    assert graph("\n".join(["from,to,weight,more", *rows])) == (names, PAW, [0.5, 0.5, 1.5, 2.5])
    assert graph(f"3 2 1\n2 {1.5:.20f}\n1 1.5 3 {2:.30f}\n2 2\n")[2] == [1.5, 2]


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("comment", ["c", "c ", " c", "c-----"])
def test_a_bare_dimacs_comment_hides_no_line(comment, place, tmp_path):
    lines = ["p edge 3 2", "e 1 2", "e 2 3"]
    lines.insert(place, comment)
    (tmp_path / "path.col").write_text("\n".join(lines) + "\n")
    assert files.read_graph(tmp_path / "path.col").ends.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize("text", ["cFILE: x\np edge 3 2\ne 1 2\ne 2 3\n", "C x\nP EDGE 3 2\nE 1 2\nE 2 3\n"])
def test_dimacs_in_capitals_or_with_no_space_after_c(text, tmp_path):
    (tmp_path / "path.col").write_text(text)
    assert files.read_graph(tmp_path / "path.col").ends.tolist() == [[0, 1], [1, 2]]
