"""SeDuMi `.mat` files: minimise cᵀx with Ax = b, and x in the cone K."""

import io
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

from .._linalg.arrays import Floats, Sparse, real_entries
from .._model.compiled import CompiledProblem
from .._model.cones import PSD, Block, Free, Nonnegative
from .._model.layout import Layout
from .._model.problem import Problem, stated
from .._model.stack import MatrixStack
from .sdpa_header import LARGEST_SIZE
from .text import FilePath, refusal

_UNSUPPORTED = {
    "q": "a second-order cone",
    "r": "a rotated second-order cone",
    "xcomplex": "complex data",
    "scomplex": "complex data",
    "ycomplex": "complex data",
}


def read_sedumi(content: bytes, path: FilePath) -> Problem:
    if content.startswith(b"MATLAB 7.3"):
        raise refusal(path, "MATLAB's -v7.3 format is not supported; save the problem with -v7")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            variables = loadmat(io.BytesIO(content))
    except Exception as error:  # SciPy reports damage through many exception types
        raise refusal(path, f"the MATLAB file is damaged or cut short ({error})") from None
    try:
        return _problem(variables)
    except (ValueError, TypeError) as error:
        raise refusal(path, str(error)) from None


def _problem(variables: dict[str, Any]) -> Problem:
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
    layout = Layout(_blocks(variables["K"]))
    counts = np.where(layout.block_is_psd, layout.sizes**2, layout.sizes)
    length = int(counts.sum())
    A, b, c = (_matrix(variables[names[name]], names[name]) for name in "Abc")
    if min(b.shape) > 1 or (m := b.shape[0] * b.shape[1]) > LARGEST_SIZE:
        raise ValueError(f"b must be a vector of at most {LARGEST_SIZE:,} entries, but has shape {b.shape}")
    if c.nnz and sorted(c.shape) != [1, length]:
        raise ValueError(f"c has shape {c.shape}, but K describes {length} variables")
    if A.shape != (m, length) or (m == length and names["A"] == "At"):
        A = A.T
    if A.shape != (m, length):
        raise ValueError(
            f"{names['A']} has shape {A.T.shape}, but b and K need {m} rows of {length} variables"
        )
    matrix = np.concatenate([A.row, np.full(c.nnz, m)])
    variable = np.concatenate([A.col, c.row + c.col]).astype(np.int64)
    block = np.searchsorted(np.cumsum(counts), variable, side="right")
    within, sizes = variable - (np.cumsum(counts) - counts)[block], layout.sizes[block]
    i = layout.starts[block] + within % sizes
    j = layout.starts[block] + np.where(layout.block_is_psd[block], within // sizes, within)
    values = np.concatenate([A.data, c.data]) * np.where(i == j, 1.0, 0.5)  # SeDuMi takes the symmetric part
    stack = MatrixStack.from_entries(m + 1, layout.n, (matrix, i, j, values))
    return stated(CompiledProblem(stack, layout, b.toarray().ravel(), np.zeros(m, dtype=np.int8), False))


def _matrix(value: Any, name: str) -> Sparse:
    if sp.issparse(value):
        value.tocsc().check_format(full_check=True)
    shape, rows, columns, values = real_entries(value, name)
    return sp.coo_array((values, (rows, columns)), shape)


def _blocks(cone: Any) -> list[Block]:
    if not isinstance(cone, np.ndarray) or cone.dtype.names is None or cone.size != 1:
        raise ValueError("K must be a struct that describes the cone")
    sizes: dict[str, Floats] = {}
    for field in cone.dtype.names:
        if field in ("f", "l", "s", *_UNSUPPORTED):
            values = _matrix(cone.flat[0][field], f"K.{field}").data
            sizes[field] = values[values != 0]
    for field, feature in _UNSUPPORTED.items():
        if len(sizes.get(field, ())):
            raise ValueError(f"the problem has {feature} (K.{field}), which is not supported")
    free, nonnegative, orders = (sizes.get(field, np.zeros(0)) for field in "fls")
    every = np.concatenate([free, nonnegative, orders])
    if len(every) == 0 or (every < 0).any() or (every % 1).any() or every.sum() > LARGEST_SIZE:
        raise ValueError(
            f"the sizes in K must be whole numbers that add up to between 1 and the limit of {LARGEST_SIZE:,}"
        )
    scalars = [
        cone(int(part.sum())) for cone, part in ((Free, free), (Nonnegative, nonnegative)) if len(part)
    ]
    return [*scalars, *(PSD(int(order)) for order in orders)]
