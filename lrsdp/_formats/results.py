"""Results as `.npz` archives of plain arrays. Loading never unpickles."""

import warnings
from dataclasses import is_dataclass
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from .._solver.result import Result
from .archives import read_archive
from .atomic import replacing
from .compression import extension
from .errors import FilePath, FormatError, refusal
from .fields import Arrays, flattened, restored

# Version 2 has no `enclosure` or `verified`. Version 1 also lacks the certificate's other fields with
# defaults, and has no message, plugin or complex block.
VERSION = 3
_OTHER_FORMATS = (
    ".csv .tsv .json .jsonl .xlsx .xls .parquet .npy .mat .h5 .hdf5 .xml .png .svg .pdf .tar .zst"
)


def save(result: Any, path: FilePath) -> None:
    """Store the whole result of `lrsdp.solve`, or of a plugin's `solve`, at exactly this path.

    A name that ends in .gz, .bz2, .xz or .zip is compressed. One that promises another format gets a warning.
    """
    if (promised := extension(path)) in _OTHER_FORMATS.split():
        warnings.warn(
            f"a result is saved as a .npz archive, though its name ends in {promised}", stacklevel=2
        )
    arrays: Arrays = {"format": "lrsdp result", "version": VERSION}
    if not isinstance(result, Result):
        arrays["plugin"] = _plugin_of(type(result))
    if clashes := arrays.keys() & (own := flattened(result)).keys():
        raise ValueError(f"a result cannot be saved with a field named {min(clashes)}")
    with replacing(path, compress=True) as file:
        np.savez(file, **arrays, **own)


def load(path: FilePath) -> Any:
    """Read back what `save` stored: an `lrsdp.Result`, or a plugin's.

    The certificate is the stored one: `certify` checks it afresh.
    """
    return result_in(read_archive(path), path)


def result_in(arrays: Arrays, path: FilePath) -> Any:
    if str(arrays.get("format")) != "lrsdp result":
        raise refusal(path, "this is not a result saved by lrsdp")
    try:
        if arrays["version"].item() > VERSION:
            raise refusal(
                path,
                f"it has format version {arrays['version']}; this lrsdp reads up to {VERSION}, so upgrade it",
            )
        kind = _result_class(str(arrays["plugin"])) if "plugin" in arrays else Result
        if kind is None:
            raise refusal(
                path, f"it is a result of the plugin {str(arrays['plugin'])!r}, which is not installed"
            )
        return restored(kind, arrays)
    except FormatError:
        raise
    except (LookupError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise refusal(path, f"the saved result is damaged ({error!r})") from None


def _packages() -> dict[str, str]:
    """Each installed command's package. A file picks among these, and cannot name a module itself."""
    commands = entry_points(group="lrsdp.commands")
    return {entry.name: entry.module.rpartition(".")[0] or entry.module for entry in commands}


def _result_class(plugin: str) -> Any:
    package = _packages().get(plugin)
    kind = package and getattr(import_module(package), "Result", None)
    return kind if is_dataclass(kind) else None


def _plugin_of(kind: type) -> str:
    for plugin, package in _packages().items():
        if f"{kind.__module__}.".startswith(f"{package}.") and _result_class(plugin) is kind:
            return plugin
    given = f"{kind.__module__}.{kind.__name__}"
    raise ValueError(f"save takes the result of lrsdp.solve or of an installed plugin; got {given}")
