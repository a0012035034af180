"""NumPy's `.npy` and `.npz` files, read without unpickling."""

import io
import warnings
from typing import Any

import numpy as np

from .compression import read_bytes
from .errors import FilePath, refusal


def read_archive(path: FilePath, content: bytes | None = None) -> dict[str, Any]:
    """The arrays of a `.npz` file, or the one array of a `.npy` file under the name "".

    `content` is what `read_bytes` gave, where the file has been read already.
    """
    content = read_bytes(path) if content is None else content
    if not content.startswith((b"PK", b"\x93NUMPY")):
        raise refusal(path, "this is not a NumPy .npz or .npy file")
    try:
        with warnings.catch_warnings(action="ignore"):  # a damaged header is parsed as Python
            loaded = np.load(io.BytesIO(content), allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise refusal(
            path, f"the NumPy file is damaged, cut short or holds Python objects ({error})"
        ) from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise refusal(path, "this zip archive holds other files than NumPy arrays")
    if any(array.itemsize == 0 or (array.size == 0 and sum(array.shape) > 1e8) for array in arrays.values()):
        raise refusal(path, "the NumPy file is damaged: an array has a shape, but no data")
    return arrays
