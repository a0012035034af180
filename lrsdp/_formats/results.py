"""Results as `.npz` archives of plain arrays. Loading never unpickles."""

import io
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from .._linalg.arrays import Floats
from .._proof.certificate import Certificate
from .._solver.result import Progress, Result, Status
from .atomic import replacing
from .text import FilePath, FormatError, read_bytes, refusal

VERSION = 2  # version 1 has no message, and lacks the certificate's fields that have defaults
_SCALARS = ("objective", "bound", "rank", "method", "seconds", "message")


def save(result: Result, path: FilePath) -> None:
    """Store the whole result of `lrsdp.solve` at exactly this path."""
    if not isinstance(result, Result):
        raise ValueError(
            f"save takes the result of lrsdp.solve; got {type(result).__module__}.{type(result).__name__}"
        )
    arrays: dict[str, Any] = {"format": "lrsdp result", "version": VERSION, "status": str(result.status)}
    arrays |= {name: getattr(result, name) for name in (*_SCALARS, "multipliers")}
    figures = asdict(result.certificate)
    arrays |= {f"certificate.{name}": value for name, value in figures.items() if value is not None}
    arrays |= {
        f"history.{f.name}": [getattr(step, f.name) for step in result.history] for f in fields(Progress)
    }
    arrays |= _packed("blocks", result.blocks)
    if result.ray is not None:
        arrays |= _packed("ray", result.ray) if isinstance(result.ray, list) else {"ray": result.ray}
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(path: FilePath) -> Result:
    """Read back what `save` stored. The certificate is the stored one: `certify` checks it afresh."""
    arrays = read_archive(path)
    if str(arrays.get("format")) != "lrsdp result":
        raise refusal(path, "this is not a result saved by lrsdp")
    try:
        if arrays["version"].item() > VERSION:
            raise refusal(
                path,
                f"it has format version {arrays['version']}; this lrsdp reads up to {VERSION}, so upgrade it",
            )
        steps = zip(*(arrays[f"history.{f.name}"].tolist() for f in fields(Progress)), strict=True)
        return Result(
            status=Status(arrays["status"].item()),
            certificate=Certificate(
                **{
                    f.name: arrays[key].item()
                    for f in fields(Certificate)
                    if (key := f"certificate.{f.name}") in arrays
                }
            ),
            blocks=_unpacked("blocks", arrays),
            multipliers=arrays["multipliers"],
            history=[Progress(*step) for step in steps],
            ray=_unpacked("ray", arrays) if "ray.values" in arrays else arrays.get("ray"),
            **{name: arrays[name].item() for name in _SCALARS if name in arrays},
        )
    except FormatError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise refusal(path, f"the saved result is damaged ({error!r})") from None


def read_archive(path: FilePath) -> dict[str, Any]:
    """The arrays of a `.npz` file, or the one array of a `.npy` file under the name ""."""
    content = read_bytes(path)
    if not content.startswith((b"PK", b"\x93NUMPY")):
        raise refusal(path, "this is not a NumPy .npz or .npy file")
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise refusal(
            path, f"the NumPy file is damaged, cut short or holds Python objects ({error})"
        ) from None


def _packed(name: str, blocks: list[Floats]) -> dict[str, Any]:
    """All blocks in one array, with (rows, columns) each; a vector has -1 columns."""
    shapes = [block.shape if block.ndim == 2 else (len(block), -1) for block in blocks]
    return {f"{name}.values": np.concatenate([block.ravel() for block in blocks]), f"{name}.shapes": shapes}


def _unpacked(name: str, arrays: dict[str, Any]) -> list[Floats]:
    shapes = arrays[f"{name}.shapes"]
    parts = np.split(arrays[f"{name}.values"], np.cumsum(np.abs(shapes).prod(axis=1))[:-1])
    return [
        part.reshape(shape if shape[1] >= 0 else shape[:1]).copy()
        for part, shape in zip(parts, shapes, strict=True)
    ]
