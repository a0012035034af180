"""NumPy arrays and SciPy's sparse matrices."""

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.files import check_declared, read_archive

from .frame import Frame, typed_column
from .matrix_market import Matrix
from .source import Source, listed


def read_arrays(content: bytes, source: Source) -> Frame | Matrix:
    arrays = read_archive(source.path, content)
    is_sparse = {"format", "shape", "data"} <= set(arrays)
    source.kind = "sparse .npz" if is_sparse else "NumPy array"
    source.takes("columns", "labels", "weight")
    if is_sparse:
        return Matrix(_sparse(content, arrays, source))
    tables = [name for name, array in arrays.items() if array.ndim == 2 or len(arrays) == 1]
    if "X" not in arrays and len(tables) != 1:
        raise source.refusal(f"expected an array named X, or only one table; found {listed(arrays)}")
    name = "X" if "X" in arrays else tables[0]
    source.kind += f" {name}" * bool(name)
    if len(arrays) > 1:
        source.left_out.append(f"arrays {listed(other for other in arrays if other != name)}")
    return array_frame(arrays[name], source)


def array_frame(array: Any, source: Source) -> Frame:
    if array.size == 0 or array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise source.refusal(f"expected a table with one point or edge a row, but the shape is {array.shape}")
    if array.dtype.names:
        named = [item for name in array.dtype.names for item in spread(name, array[name])]
        return Frame(source, [typed_column(values) for _, values in named], [name for name, _ in named])
    matrix = array.reshape(len(array), -1)
    is_real = array.dtype.kind in "biuf" and array.itemsize <= 8
    return Frame(source, list(map(typed_column, matrix.T)), [], matrix=matrix if is_real else None)


def spread(name: str, values: Any) -> list[tuple[str, Any]]:
    """A column of vectors becomes the columns name.1, name.2 and so on."""
    if values.ndim == 1:
        return [(name, values)]
    return [(f"{name}.{k}", column) for k, column in enumerate(values.reshape(len(values), -1).T, 1)]


def _sparse(content: bytes, arrays: dict[str, Any], source: Source) -> Any:
    shape = arrays["shape"]
    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape.min() < 1:
        raise source.refusal("the sparse matrix must have rows and columns")
    check_declared(source.path, "the number of nodes, or rows,", int(shape.max()), 2 * arrays["data"].size)
    try:
        matrix = sp.load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):  # SciPy's compiled loops trust the indices
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its row pointers decrease")
        if matrix.dtype.kind not in "biufc":
            raise ValueError("its entries are not numbers")
    except Exception as error:  # SciPy and NumPy each have several
        raise source.refusal(f"the sparse matrix is damaged ({error})") from None
    return matrix
