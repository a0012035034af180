"""Compression, the limits on sizes, and the sections that SDPA hides in comments."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import pytest

import lrsdp
from lrsdp import FormatError
from lrsdp._formats import compression, limits
from lrsdp.toolkit.files import read_unpacked

pytestmark = pytest.mark.usefixtures("in_empty_folder")
PROBLEM = b"1\n1\n2\n1.0\n0 1 1 2 1.5\n1 1 1 1 1.0\n1 1 2 2 1.0\n"


def zipped(content, names=("folder/file", "__MACOSX/folder/._file")):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


def read(content):
    Path("file").write_bytes(content)
    return lrsdp.read("file")


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_problem(kind):
    packed = PACKERS[kind](PROBLEM)
    assert read(packed).C.toarray().tolist() == [[0, 1.5], [1.5, 0]]
    with pytest.raises(FormatError, match=f"{kind} data is damaged"):
        read(packed[:-12])


@pytest.mark.parametrize("kind", PACKERS)
def test_the_limit_on_expansion(kind, monkeypatch):
    content = b"1 2\n" * 50_000
    Path("file").write_bytes(PACKERS[kind](content))
    monkeypatch.setattr(compression, "_CHUNK", 1000)
    monkeypatch.setattr(compression, "_USUAL_SIZE", 5000)
    assert read_unpacked("file") == (content, [kind])
    for name, value in (("spare_memory", lambda: 300_000), ("_FREE_EXPANSION", 100_000)):
        with monkeypatch.context() as patch:
            patch.setattr(limits, name, value)
            with pytest.raises(FormatError, match=f"{kind} data expands to a size of more than"):
                read_unpacked("file")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(PROBLEM, ["a", "b"]), r"2 files \(a, b\)"),
        (gzip.compress(bz2.compress(lzma.compress(zipped(PROBLEM)))), "3 layers"),
        (b"\x28\xb5\x2f\xfd" + PROBLEM, "Zstandard"),
        (PROBLEM.replace(b"\n2\n", b"\n99999999\n"), "line 3: the order of X is 99,999,999"),
    ],
    ids=["several", "nested", "unsupported", "order"],
)
def test_refusals(content, message):
    with pytest.raises(FormatError, match=message):
        read(content)


def test_a_memory_cap_lowers_the_limit_on_unused_sizes(monkeypatch):
    limits.check_declared("file", "the size", 5000, 2)
    monkeypatch.setattr(limits, "spare_memory", lambda: 4e6)
    limits.check_declared("file", "the size", 5000, 4500)
    with pytest.raises(FormatError, match="memory at hand"):
        limits.check_declared("file", "the size", 5000, 2)


@pytest.mark.parametrize(
    "title",
    [
        "*INTEGER",
        "*INTEGERS*",
        "* integers",
        "**Integer Variables**",
        "*INTEGER_SECTION",
        "*INT",
        "INTEGERS",
        '"INTEGER',
        "*INTEGER: 1",
        "*INTEGER (one)",
        "*BINARY",
        "* integer unknowns are listed below",
    ],
)
def test_integer_variables_are_refused(title):
    for content, line in ((PROBLEM + f"{title}\n*1\n".encode(), 8), (f"{title}\n*1\n".encode() + PROBLEM, 1)):
        with pytest.raises(FormatError, match=f"line {line}: .*integer variables"):
            read(content)


@pytest.mark.parametrize(
    "remark", ["* integer data, from an interior point", '"Integral bounds', "* rank 10"]
)
def test_a_remark_is_no_section(remark):
    assert read(f"{remark}\n".encode() + PROBLEM).n == 2
