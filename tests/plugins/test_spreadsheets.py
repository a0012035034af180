"""A workbook's cells have types, which reading them as text must not lose."""

import re
import zipfile

import openpyxl
import pytest
from lrsdp.plugins.files import read_graph

from lrsdp import FormatError


@pytest.fixture
def workbook(tmp_path):
    def write(weights, stored=None):
        book, path = openpyxl.Workbook(), tmp_path / "graph.xlsx"
        book.active.append(["source", "target", "weight"])
        for k, weight in enumerate(weights):
            book.active.append([f"n{k}", f"n{k + 1}", weight])
        book.save(path)
        if stored is not None:  # as a program that computes formulas would
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, part in parts.items():
                    archive.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % stored, part))
        return path

    return write


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_number_keeps_its_value_under_any_decimal_mark(workbook, decimal):
    weights = [2.234, 1000.5, 3e-7, 12]
    assert read_graph(workbook(weights), decimal=decimal).weights.tolist() == weights


def test_text_beside_numbers_needs_its_mark_named(workbook):
    assert read_graph(workbook([2.234, "1,5", "1.000"]), decimal=",").weights.tolist() == [2.234, 1.5, 1000]
    assert read_graph(workbook(["2,25", "1,5", 3])).weights.tolist() == [2.25, 1.5, 3]
    for text in ("1,5", "1,500"):
        with pytest.raises(FormatError, match="Give --decimal"):
            read_graph(workbook([2.234, text, 3.125]))


@pytest.mark.parametrize("weights", [["=1+1", "=2+2", "=3+3"], [1, 2, "=3+3"]])
def test_a_formula_with_no_value_is_refused_where_it_is_used(workbook, weights):
    with pytest.raises(FormatError, match="formula with no stored value"):
        read_graph(workbook(weights))
    assert read_graph(workbook(weights), weight="none").weights.tolist() == [1, 1, 1]
    assert read_graph(workbook(weights, stored=6)).weights[-1] == 6


def test_formulas_that_are_all_zero_get_a_note(workbook):
    with pytest.warns(UserWarning, match="never have been computed"):
        read_graph(workbook(["=1+1", "=2+2"], stored=0))
