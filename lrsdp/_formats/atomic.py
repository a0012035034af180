"""Output files appear whole or not at all. Devices, pipes and open descriptors are written to instead."""

import errno
import io
import os
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from .compression import compressing
from .errors import FilePath

STANDARD_OUTPUT = "-"
_MOST_LINKS = 40


@contextmanager
def replacing(path: FilePath, *, compress: bool = False) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once the block has ended without an error.

    "-" is standard output. With `compress`, a name that ends in .gz, .bz2, .xz or .zip is honoured.
    """
    with (
        (_streaming if is_stream(path) else _renaming)(path) as file,
        compressing(file, path) if compress else nullcontext(file) as stream,
    ):
        yield stream


def is_stream(path: FilePath) -> bool:
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def check_writable(path: FilePath) -> None:
    """Raise the OSError that `replacing` would meet, and change nothing."""
    if (descriptor := _descriptor(path)) is not None:
        os.write(descriptor, b"")
        return
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    if not os.path.basename(path) or (mode is not None and stat.S_ISDIR(mode)):
        raise OSError(errno.EISDIR, "it names a folder, not a file")
    if mode is not None and stat.S_ISSOCK(mode):
        raise OSError(errno.ENXIO, "it is a socket")
    if mode is not None and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    if mode is None or stat.S_ISREG(mode):
        temporary = _beside(Path(os.path.realpath(path)))
        temporary.touch(exist_ok=False)
        temporary.unlink()


def _descriptor(path: FilePath) -> int | None:
    """The open descriptor that the path stands for. To open its file anew would empty or replace it."""
    if path == STANDARD_OUTPUT:
        return 1
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        if found := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", name):
            return int(found[1])
        if not os.path.islink(name):
            break
        name = os.path.abspath(os.path.join(os.path.dirname(name), os.readlink(name)))
    for descriptor in (1, 2):
        try:
            if os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
        except OSError:  # it is closed
            continue
    return None


@contextmanager
def _streaming(path: FilePath) -> Iterator[BinaryIO]:
    whole = io.BytesIO()  # a stream cannot seek, nor take back half an answer
    yield whole
    descriptor = _descriptor(path)
    if sys.stdout is not None:
        sys.stdout.flush()
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(whole.getvalue())


def _beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


@contextmanager
def _renaming(path: FilePath) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    temporary = _beside(target)
    try:
        stream = temporary.open("xb")
        try:
            with stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        if error.errno is None or error.filename not in (None, os.fspath(temporary)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None  # the user never named it
