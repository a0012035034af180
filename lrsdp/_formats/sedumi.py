"""SeDuMi `.mat` files: minimise cᵀx with Ax = b, and x in the cone K."""

import io
import warnings
import zlib
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

from .._linalg.arrays import Floats, Sparse, number_entries, real_array
from .._model.cones import PSD, Block, Free, Hermitian, Nonnegative, RotatedSecondOrder, SecondOrder
from .._model.problem import Problem
from .errors import FilePath, FormatError, refusal
from .limits import LARGEST_SIZE, check_declared, check_expansion

_COMPRESSED = 15  # the type of such an element in a MAT-file
_FIELDS = ("f", "l", "q", "r", "s", "xcomplex", "scomplex", "ycomplex")


def read_sedumi(content: bytes, path: FilePath) -> Problem:
    if content.startswith(b"MATLAB 7.3"):
        raise refusal(path, "MATLAB's -v7.3 format is not supported; save the problem with -v7")
    _check_inflation(content, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            variables = loadmat(io.BytesIO(content))
    except Exception as error:  # SciPy reports damage through many exception types
        raise refusal(path, f"the MATLAB file is damaged or cut short ({error})") from None
    try:
        return _problem(variables, path)
    except FormatError:
        raise
    except (ValueError, TypeError) as error:
        raise refusal(path, str(error)) from None


def _check_inflation(content: bytes, path: FilePath) -> None:
    """MATLAB compresses each variable on its own, and SciPy would inflate it whatever its size."""
    order: Literal["little", "big"] = "little" if content[126:128] == b"IM" else "big"
    start, total = 128, 0
    while start + 8 <= len(content):
        kind, size = (int.from_bytes(content[at : at + 4], order) for at in (start, start + 4))
        inflater = zlib.decompressobj()
        rest = content[start + 8 : start + 8 + size] if kind == _COMPRESSED else b""
        with suppress(zlib.error):  # SciPy then names the damage
            while rest and not inflater.eof:
                total, rest = total + len(inflater.decompress(rest, 1 << 24)), inflater.unconsumed_tail
                check_expansion(path, "MATLAB", len(content), total)
        start += 8 + size


def _problem(variables: dict[str, Any], path: FilePath) -> Problem:
    names = {
        "A": "A" if "A" in variables else "At",
        "b": "b",
        "c": "c" if "c" in variables else "C",
        "K": "K",
    }
    for wanted, name in names.items():
        if name not in variables:
            raise ValueError(
                f"a SeDuMi problem has the variables A (or At), b, c and K, but {wanted} is missing"
            )
    cone = _cone(variables["K"])
    blocks = _blocks(cone)
    sizes = np.array([block.size for block in blocks])
    is_matrix = np.array([isinstance(block, PSD | Hermitian) for block in blocks])
    counts = np.where(is_matrix, sizes**2, sizes)
    length = int(counts.sum())
    A, b, c = (_matrix(variables[names[name]], names[name]) for name in "Abc")
    check_declared(path, "the order of X", int(sizes.sum()), 2 * (A.nnz + c.nnz))
    if min(b.shape) > 1 or (m := b.shape[0] * b.shape[1]) > LARGEST_SIZE:
        raise ValueError(f"b must be a vector of at most {LARGEST_SIZE:,} entries, but has shape {b.shape}")
    if c.nnz and sorted(c.shape) != [1, length]:
        raise ValueError(f"c has shape {c.shape}, but K describes {length} variables")
    is_given_by_rows = A.shape == (m, length) and not (m == length and names["A"] == "At")
    A = A if is_given_by_rows else A.T
    if A.shape != (m, length):
        raise ValueError(
            f"{names['A']} has shape {A.T.shape}, but b and K need {m} rows of {length} variables"
        )
    # A row means Re(aᴴx) = Re b, and if K.ycomplex lists it also Im(aᴴx) = Im b, where a is a column of At.
    sides, both = b.toarray().ravel(), cone["ycomplex"].astype(np.int64) - 1
    if (both >= m).any():
        raise ValueError(f"K.ycomplex names row {both.max() + 1}, but there are {m}")
    if np.delete(sides, both).imag.any():
        raise ValueError("b is complex in a row that K.ycomplex does not list")
    rows = sp.csr_array(A.conj() if is_given_by_rows else A)
    rows = sp.vstack(
        [
            rows,
            *([1j * rows[both]] if len(both) else []),
            c.reshape((1, length)) if c.nnz else sp.csr_array((1, length)),
        ],
        format="coo",
    )
    variable, m = rows.col.astype(np.int64), m + len(both)
    block = np.searchsorted(np.cumsum(counts), variable, side="right")
    within, starts = variable - (np.cumsum(counts) - counts)[block], (np.cumsum(sizes) - sizes)[block]
    i, j = starts + within % sizes[block], starts + np.where(is_matrix[block], within // sizes[block], within)
    is_complex = np.array([isinstance(own, Hermitian) for own in blocks])[block] & (i != j)
    values = np.where(is_complex, rows.data, rows.data.real)  # SeDuMi takes the Hermitian part
    is_cost, n = rows.row == m, int(sizes.sum())
    C = sp.coo_array((values[is_cost], (i[is_cost], j[is_cost])), (n, n))
    owners, i, j, values = (own[~is_cost] for own in (rows.row, i, j, values * np.where(i == j, 1.0, 0.5)))
    return Problem.from_entries(
        C, owners, i, j, values, np.append(sides.real, sides.imag[both]), blocks=blocks
    )


def _matrix(value: Any, name: str) -> Sparse:
    if sp.issparse(value):
        value.tocsc().check_format(full_check=True)
    shape, rows, columns, values = number_entries(value, name)
    return sp.coo_array((values, (rows, columns)), shape)


def _cone(cone: Any) -> dict[str, Floats]:
    if not isinstance(cone, np.ndarray) or cone.dtype.names is None or cone.size != 1:
        raise ValueError("K must be a struct that describes the cone")
    given = {
        name: _matrix(cone.flat[0][name], f"K.{name}").data for name in _FIELDS if name in cone.dtype.names
    }
    sizes = {name: real_array(given.get(name, []), f"K.{name}") for name in _FIELDS}
    sizes = {name: values[values != 0] for name, values in sizes.items()}
    every, total = np.concatenate(list(sizes.values())), sum(sizes[name].sum() for name in "flqrs")
    if (every < 0).any() or (every % 1).any() or not 1 <= total <= LARGEST_SIZE or every.max() > LARGEST_SIZE:
        raise ValueError(
            f"the sizes in K must be whole numbers that add up to between 1 and the limit of {LARGEST_SIZE:,}"
        )
    if len(sizes["xcomplex"]):
        raise ValueError(
            "the problem has complex scalars (K.xcomplex), which are not supported; state their two parts"
        )
    if sizes["scomplex"].max(initial=0) > len(sizes["s"]):
        raise ValueError(f"K.scomplex names a block beyond the {len(sizes['s'])} of K.s")
    return sizes


def _blocks(cone: dict[str, Floats]) -> list[Block]:
    blocks: list[Block] = [
        kind(int(cone[name].sum())) for name, kind in (("f", Free), ("l", Nonnegative)) if len(cone[name])
    ]
    blocks += [SecondOrder(int(size)) if size > 1 else Nonnegative(1) for size in cone["q"]]
    blocks += [RotatedSecondOrder(int(size)) for size in cone["r"]]
    hermitian = set(cone["scomplex"].tolist())
    return blocks + [(Hermitian if k in hermitian else PSD)(int(size)) for k, size in enumerate(cone["s"], 1)]
