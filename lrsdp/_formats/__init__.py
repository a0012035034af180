"""Reading and writing problems and results. A file's format is told from its content."""

from os import PathLike

from .._model.problem import Problem
from .compression import read_unpacked
from .results import load, save
from .sdpa_reader import read_sdpa
from .sdpa_writer import write
from .text import FormatError, decode

__all__ = ["FormatError", "load", "read", "save", "write"]


def read(path: str | PathLike[str]) -> Problem:
    """Read a problem in sparse or dense SDPA format or a SeDuMi `.mat` file, compressed or not.

    An SDPA file means: maximise F0•X subject to F_i•X = c_i. A SeDuMi file means: minimise cᵀx
    subject to Ax = b. A file that is neither raises `FormatError`, which names the line and the cause.
    """
    return read_with_format(path)[0]


def read_with_format(path: str | PathLike[str]) -> tuple[Problem, str]:
    content, layers = read_unpacked(path)
    if content.startswith(b"MATLAB") or content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        from .sedumi import read_sedumi

        return read_sedumi(content, path), " in ".join(["SeDuMi", *layers])
    return read_sdpa(decode(content, path), path), " in ".join(["SDPA", *layers])
