"""Point tables as people save them: the same answer, a note, or a refusal with the row."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lrsdp.plugins._files.reading import read
from lrsdp.plugins._files.source import Source
from scipy.io import mmwrite

from lrsdp import FormatError
from lrsdp.plugins import files

pytestmark = [pytest.mark.usefixtures("in_empty_folder"), pytest.mark.filterwarnings("error")]

POINTS = [[1234.5, -2.0], [0.25, 4.0], [5.0, 6.5], [7.0, 1e-3], [9.5, 10.0]]
PLAIN = "1234.5,-2\n0.25,4\n5,6.5\n7,1e-3\n9.5,10\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def prefixed(cells, text=PLAIN, delimiter=","):
    return "".join(f"{cell}{delimiter}{line}\n" for cell, line in zip(cells, text.splitlines(), strict=True))


def points(text, **options):
    with open("file", "w", encoding="utf-8") as file:
        file.write(text)
    return files.read_points("file", **options)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (PLAIN, []),
        ("x,y\n" + PLAIN, []),
        ("x,y,remark\n" + PLAIN, ["remark"]),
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
        ("# label,x,y\n" + prefixed([0.0, 1.0, 0.0, 1.0, 1.0]), ["label"]),
        ("# class,x,y\n" + prefixed("01011", PLAIN.replace(",", " "), " "), ["class"]),
        ("id,x,y\n,mm,mm\n" + prefixed([7, 3, 99, 4, 1]), ["id"]),
        ("#,x,y\n" + prefixed([7, 3, 99, 4, 1]), ["#"]),
        ("guid,x,y\n" + prefixed(f"{{CD61-{k}}}" for k in range(5)), ["guid"]),
        ("x,y,guid\n" + PLAIN.replace("\n", ",{CD61}\n"), ["guid"]),
        ("when,x,y\n" + prefixed(f"2024-01-0{k} 10:00" for k in range(1, 6)), ["when"]),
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
        ("x,y\n", "no data"),
        ("x,y,z\n" + PLAIN, "line 2: column z has an empty cell"),
        ("2019,2020\n" + PLAIN, "line 1: .*header of years.*--header"),
        ("region,2021,2020\n" + prefixed("abcde"), "line 1: .*header of years"),
        ("region,2019\na,0.5\nb,1.5\nc,1\nd,2.5\n", "line 1: .*header of years"),
        ("9000,9050\n" + PLAIN, "line 1: .*header of numbers"),
        ("0,1,2\n1,0,1.5\n2,1.5,0\n", "square symmetric matrix.*--format distances"),
        (",a,b,c\na,0,1,2\nb,1,0,1.5\nc,2,1.5,0\n", "square symmetric matrix"),
        (prefixed(["a", "#b", "c", "d", "e"]), "line 2: .*--no-comments"),
        (prefixed(["a", '"b', "c", "d", "e"]), "line 2: .*never closed"),
        (PLAIN.replace("6.5", "1+2j"), "line 3: .*complex"),
        ("source,target\n1,2\n2,3\n", "holds a graph"),
        ("4 2\n1 2 1\n2 3 1\n", "holds a graph"),
        ('{"x": 1, "y": 2}\n{"x": 3}\n{"x": 3, "y": 1}\n', "line 2: column y has an empty cell"),
        ('{"x": 1, "y": 2}\n{"x": 3, "y"', "line 2: .*cut short"),
        ('{"x": {"0": 1}, "y": {"0": 2}}', "one record a line"),
    ],
)
def test_a_doubtful_table_is_refused(text, message):
    with pytest.raises(FormatError, match=message):
        points(text)


def test_options_settle_a_doubt():
    assert points("1,234;5\n6,789;5\n", decimal=",").coordinates[0, 0] == 1.234
    assert points("1,234;5\n6,789;5\n", decimal=".").coordinates[0, 0] == 1234
    doubtful = prefixed([70, 31, 99, 45, 12])
    np.testing.assert_array_equal(points(doubtful, labels=["1"]).coordinates, POINTS)
    assert points(doubtful, columns=["3", "1"]).coordinates[0].tolist() == [-2, 70]
    np.testing.assert_array_equal(points("2019,2021\n" + PLAIN, header=True).coordinates, POINTS)


@pytest.mark.parametrize(
    ("text", "note", "settled"),
    [
        ("0,1\n" + PLAIN.replace("7,", "7.0,").replace("5,6", "5.0,6"), "read as a header", {"header": True}),
        ("ward,x,y\n" + prefixed([101, 101, 102, 102, 103]), "ward may be a label", {"labels": ["ward"]}),
        ("y,a,b\n" + prefixed([0, 1, 1, 0, 1]), "y may be a label", {"labels": "y"}),
        ("time,x,y\n" + prefixed([0.5, 1.5, 2.5, 3.5, 4.5]), "time may be a label", {"columns": "x,y"}),
        (prefixed([0.0, 1.0, 1.0, 0.0, 2.0]), "column 1 may be a label", {"labels": [1]}),
        (prefixed(f"#ff000{k}" for k in range(5)), "5 rows starting with #", {"comments": False}),
    ],
)
def test_a_doubt_with_a_likely_answer_is_noted_until_it_is_settled(text, note, settled):
    with pytest.warns(UserWarning, match=note):
        assert points(text).coordinates[:, -2:].tolist() == POINTS
    assert points(text, **settled).coordinates.tolist() == POINTS


TABLE = pd.DataFrame(POINTS, columns=["x", "y"]).assign(name=list("abcde"))
WRITERS = {
    "CSV in gzip": lambda: TABLE.to_csv("file", index=False, compression="gzip"),
    "CSV in bzip2": lambda: TABLE.to_csv("file", index=False, compression="bz2"),
    "CSV in xz": lambda: TABLE.to_csv("file", index=False, compression="xz"),
    "CSV in zip": lambda: TABLE.to_csv("file", index=False, compression="zip"),
    "CSV in tar": lambda: TABLE.to_csv("file", index=False, compression="tar"),
    "Parquet": lambda: TABLE.to_parquet("file"),
    "Excel sheet 'Sheet1'": lambda: TABLE.to_excel("file", index=False, engine="openpyxl"),
    "JSON lines": lambda: TABLE.to_json("file", orient="records", lines=True),
    "JSON records": lambda: TABLE.to_json("file", orient="records", indent=1),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_from_the_content(kind):
    WRITERS[kind]()
    found = files.read_points("file")
    assert (found.coordinates.tolist(), found.labels) == (POINTS, {"name": list("abcde")})
    assert found.summary.startswith(f"read file: {kind}; 5 points in 2 dimensions")


def test_row_names_and_vectors_in_parquet():
    pd.DataFrame({"vector": POINTS}, index=[9, 4, 7, 20, 3]).to_parquet("file")
    found = files.read_points("file")
    assert (found.coordinates.tolist(), found.names) == (POINTS, ["vector.1", "vector.2"])


def test_a_workbook_of_several_sheets():
    with pd.ExcelWriter("book.xlsx") as book:
        TABLE[:2].to_excel(book, sheet_name="few")
        TABLE.to_excel(book, sheet_name="all")
    with pytest.raises(FormatError, match=r"few, all\. Give --sheet"):
        files.read_points("book.xlsx")
    found = files.read_points("book.xlsx", sheet="all")
    assert (found.coordinates.tolist(), found.summary.endswith("left out: sheets few")) == (POINTS, True)


def test_a_workbook_with_a_sheet_of_prose_and_numbers_typed_as_text():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"Read me": ["Our survey"]}).to_excel(book, sheet_name="about", index=False)
        TABLE.replace({-2.0: "\u22122"}).to_excel(book, sheet_name="data", index=False)
    assert files.read_points("book.xlsx").coordinates.tolist() == POINTS


@pytest.mark.parametrize(("kind", "module"), [("Parquet", "pyarrow"), ("Excel sheet 'Sheet1'", "openpyxl")])
def test_a_missing_extra_is_named(kind, module, monkeypatch):
    WRITERS[kind]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"lrsdp\[{kind.split()[0].lower()}\]"):
        files.read_points("file")


def test_arrays_obey_their_options_or_refuse_them():
    np.savez("file.npz", X=np.column_stack([POINTS, [0, 1, 0, 1, 1]]), y=np.arange(5))
    found = files.read_points("file.npz", columns=[1, 2])
    assert (found.coordinates.tolist(), found.labels) == (POINTS, {"column 3": [0, 1, 0, 1, 1]})
    assert found.summary.endswith("left out: arrays y")
    for option in ({"header": True}, {"decimal": ","}, {"encoding": "cp1251"}, {"sheet": 1}):
        with pytest.raises(FormatError, match=f"--{next(iter(option))} does not apply"):
            files.read_points("file.npz", **option)
    mmwrite("file.mtx", np.array(POINTS))
    assert files.read_points("file.mtx").coordinates.tolist() == POINTS
    np.save("file.npy", 1j * np.array(POINTS))
    with pytest.raises(FormatError, match="complex"):
        files.read_points("file.npy")


@pytest.mark.parametrize("end", ["", "EOF\n"])
def test_tsplib_coordinates(end):
    head = "NAME : five\nTYPE: TSP\nDIMENSION : 5\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n"
    text = head + prefixed(range(1, 6)).replace(",", " ") + end
    assert points(text).coordinates.tolist() == POINTS
    with pytest.raises(FormatError, match="points and not edges"):
        files.read_graph("file")
    for changed, cause in ((text.replace(": 5", ": 6"), "cut short"), (text.replace("EUC_2D", "GEO"), "GEO")):
        with pytest.raises(FormatError, match=cause):
            points(changed)


def test_points_are_told_from_edges():
    def content(text):
        Path("file").write_text(text)
        return read(Source("file"), None)

    for text, kind, is_noted in [
        (PLAIN, files.Points, False),
        ("x,y\n1,2\n2,3\n", files.Points, False),
        ("a,b\n1,2\n2,3\n", files.Points, True),
        ("1 2\n2 3\n3 1\n", files.Edges, True),
        ("a b\nb c\nc d\n", files.Edges, False),
        ("# FromNodeId ToNodeId\n10 250\n40 30\n", files.Edges, False),
    ]:
        assert (type(found := content(text)), bool(found.notes)) == (kind, is_noted)
    for text in ("10 250\n40 30\n7 7\n", "0.0e+00 1.0e+00 2.5\n1.0e+00 2.0e+00 1.5\n"):
        with pytest.raises(FormatError, match="ambiguous"):
            content(text)
