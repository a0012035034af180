"""Point tables and graph files as people save them: the same answer, or a refusal with the row."""

import numpy as np
import pytest
from lrsdp.plugins._files.graphs import graph_table, read_graph
from lrsdp.plugins._files.points import read_points
from lrsdp.plugins.mvu._command_files import _holds_edges

from lrsdp import FormatError

POINTS = [[1234.5, -2.0], [0.25, 4.0], [5.0, 6.5], [7.0, 1e-3], [9.5, 10.0]]
PLAIN = "1234.5,-2\n0.25,4\n5,6.5\n7,1e-3\n9.5,10\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def prefixed(cells, text=PLAIN, delimiter=","):
    return "".join(f"{cell}{delimiter}{line}\n" for cell, line in zip(cells, text.splitlines(), strict=True))


def points(text, decimal=None, **options):
    return read_points(graph_table(text, "file", decimal), **options)


def graph(text, combine="sum", **options):
    found = read_graph(text, graph_table(text, "file", None), combine, **options)
    return found.nodes, found.edges.tolist(), found.weights.tolist()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (PLAIN, []),
        ("x,y\n" + PLAIN, []),
        ("x,y,remark\n" + PLAIN, ["remark"]),
        ("0,1\n" + PLAIN.replace("7,", "7.0,"), []),
        ("Survey of 2024,\n,\nx,y\n" + PLAIN.replace("\n", "\n,\n") + "Source: own data\n", []),
        ("# x y\n" + PLAIN.replace(",", "   "), []),
        ("Points of 2024\nx y\n" + PLAIN.replace(",", " "), []),
        (PLAIN.replace(",", "\t"), []),
        (PLAIN.replace(",", ", ").replace("\n", ",\n"), []),
        ("x;y\n" + GERMAN, []),
        ("sep=;\n" + GERMAN.replace("1234", "1.234"), []),
        (GERMAN.replace(";", " "), []),
        ('"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1], []),
        (PLAIN.replace("1234.5", '"1,234.5"'), []),
        ("id,x,y\n" + prefixed([7, 3, 99, 4, 1]), ["id"]),
        (",x,y\n" + prefixed(range(5)), ["column 1"]),
        (prefixed(range(1, 6)), ["column 1"]),
        ("zip,x,y\n" + prefixed(["010", "020", "020", "300", "007"]), ["zip"]),
        ('"x" "y"\n' + prefixed("abcde", PLAIN.replace(",", " "), " "), ["column 1"]),
        ("city,x,y\n" + prefixed(["New York", '"a, b"', "c", "", "NA"]), ["city"]),
    ],
)
def test_a_table_as_people_save_it(text, labels):
    table = points(text)
    np.testing.assert_array_equal(table.coordinates, POINTS)
    assert list(table.labels) == labels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n" + PLAIN.replace("5,6.5", "5,"), "line 4: column y has an empty cell"),
        (PLAIN.replace("0.25", ""), "line 2: column 1 has an empty cell"),
        (PLAIN.replace("1234.5,-2", "NA,NA"), "line 1: column 1 has no value"),
        (PLAIN.replace("0.25", "#N/A"), "line 2: column 1 has no value"),
        (PLAIN.replace("6.5", "6.5x"), "line 3: column 2 holds '6.5x'"),
        (PLAIN.replace("6.5", "6.5,1"), "line 3: this row has 3 cells"),
        (PLAIN.replace("1e-3", "1e999"), "line 4: .*too large"),
        (GERMAN.replace("6,5", "6.5"), "line 3: .*decimal mark"),
        ("1,234;5\n6,789;5\n", "line 1: .*ambiguous"),
        (prefixed([70, 31, 99, 45, 12]), "column 1 is ambiguous"),
        (prefixed(["1%", "2%", "3%", "4%", "5%"]), "plain numbers"),
        (prefixed(["a", "b", "c", "d", "Total"]), "line 5: .*total"),
        ("\n\n", "no data"),
    ],
)
def test_a_doubtful_table_is_refused(text, message):
    with pytest.raises(FormatError, match=message):
        points(text)


def test_options_settle_a_doubt():
    assert points("1,234;5\n6,789;5\n", ",").coordinates[0, 0] == 1.234
    assert points("1,234;5\n6,789;5\n", ".").coordinates[0, 0] == 1234
    doubtful = prefixed([70, 31, 99, 45, 12])
    np.testing.assert_array_equal(points(doubtful, labels=["1"]).coordinates, POINTS)
    assert points(doubtful, columns=["3", "1"]).coordinates[0].tolist() == [-2, 70]
    np.testing.assert_array_equal(points("2019,2021\n" + PLAIN, header=True).coordinates, POINTS)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 1.5\n3 2 -2\n",
        "# comment\n2\t3\t-2\n1\t2\t1.5\n2\t1\t1.5\n3\t3\t9\n",
        "1 2 1\n1 2 0.5\n2 3 -2",
        "My graph;;\nvon;nach;Gewicht\n1;2;1,5\n2;3;-2\n",
        "weight,kind,Source,Target\n1.5,a,1,2\n-2,b,2.0,3.0\n",
        "1 2 {'weight': 1.5}\n2 3 {'colour': 'red', 'weight': -2}\n",
        "3 2\n1 2 1.5\n2 3 -2\n",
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
        ("1 2 3 4\n", "2 or 3 columns"),
        (PLAIN, "table of points"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 2 1 1\n", "real"),
    ],
)
def test_a_doubtful_graph_is_refused(text, message):
    with pytest.raises(FormatError, match=message):
        graph(text)


def test_points_are_told_from_edges():
    for text, is_graph in [
        (PLAIN, False),
        ("x,y\n1,2\n2,3\n", False),
        ("1 2\n2 3\n3 1\n", True),
        ("a b\nb c\nc d\n", True),
    ]:
        assert _holds_edges(graph_table(text, "file", None)) is is_graph
    with pytest.raises(FormatError, match="ambiguous"):
        _holds_edges(graph_table("10 250\n40 30\n7 7\n", "file", None))
