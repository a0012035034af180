"""Checks the outputs before a solve, so that none fails after an hour's work."""

import argparse
import os
from pathlib import Path

_PICTURE_FORMATS = (".png", ".svg", ".pdf")


def check_destinations(options: argparse.Namespace) -> None:
    from .._formats.atomic import check_writable, is_stream

    paths = [path for path in (options.output, options.plot) if path is not None]
    source = getattr(options, "file", None)
    for path in paths:
        try:
            check_writable(path)
        except OSError as error:
            is_missing = isinstance(error, FileNotFoundError | NotADirectoryError)
            cause = "its folder is missing, or is a file" if is_missing else error.strerror
            raise ValueError(f"cannot write {path or repr(path)}: {cause}") from None
        if source and path != "-" and os.path.isfile(path) and _is_one_file(path, source):
            raise ValueError(f"{path} is the input file, which would be lost; choose another name")
    if len(paths) == 2 and _is_one_file(*paths) and not is_stream(paths[0]):
        raise ValueError(
            f"--output and --plot both name {options.plot}, so the picture would replace the answer"
        )
    if options.plot:
        if Path(options.plot).suffix.lower() not in _PICTURE_FORMATS:
            raise ValueError(f"--plot needs a name that ends in .png, .svg or .pdf; got {options.plot}")
        from .. import plot  # noqa: F401  its ImportError says what to install


def check_result_name(path: str) -> None:
    from .._formats.compression import extension

    if extension(path) not in ("", ".npz"):
        raise ValueError(f"the result is a NumPy archive, so --output must end in .npz; got {path}")
    if path == "-" and os.isatty(1):
        raise ValueError("the result is a binary archive, but standard output is a terminal; redirect it")


def _is_one_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))
