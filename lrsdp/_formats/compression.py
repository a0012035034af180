"""Compressed files and archives of one file. They are read by their content, and written by their name."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from .errors import FilePath, FormatError, refusal
from .limits import check_expansion

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(\x0000|  \x00)",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
}
_STREAMS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_MOST_LAYERS = 3
_CHUNK = 1 << 22
_USUAL_RATIO, _USUAL_SIZE = 12, 1 << 26


def read_bytes(path: FilePath) -> bytes:
    return read_unpacked(path)[0]


def read_unpacked(path: FilePath) -> tuple[bytes, list[str]]:
    """The content, and the layers that were around it, innermost first. A pipe is read only once."""
    content = Path(path).read_bytes()
    size, layers = len(content), list[str]()
    while kind := next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, content, re.S)), None):
        try:
            if (opener := _opener(kind, content, path, size)) is None:
                break
            if len(layers) == _MOST_LAYERS:
                raise refusal(path, f"it is packed in more than the limit of {_MOST_LAYERS} layers")
            content = _expanded(opener, partial(check_expansion, path, kind, size), size)
        except (FormatError, MemoryError):
            raise
        except Exception as error:  # each of the libraries has several of its own
            raise refusal(path, f"the {kind} data is damaged, locked or cut short ({error})") from None
        layers.insert(0, kind)
    return content, layers


def _opener(kind: str, content: bytes, path: FilePath, size: int) -> Callable[[], Any] | None:
    """What opens the file inside; None for a zip archive that is a format of its own."""
    if kind in _STREAMS:
        return lambda: _STREAMS[kind](io.BytesIO(content))
    if kind == "tar":
        bundle = tarfile.TarFile(fileobj=io.BytesIO(content))
        return partial(bundle.extractfile, _only([file.name for file in bundle if file.isfile()], kind, path))
    if kind != "zip":
        raise refusal(path, f"{kind} compression is not supported; unpack it, or use gzip, bzip2, xz or zip")
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_expansion(path, kind, size, sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    is_numpy = bool(names) and all(name.endswith(".npy") for name in names)
    if is_numpy or {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    return partial(archive.open, _only(names, kind, path))


def _only(names: list[str], kind: str, path: FilePath) -> str:
    names = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)", name)]
    if len(names) != 1:
        listed = f" ({', '.join(names[:8])}); unpack the one to read" if names else ""
        raise refusal(path, f"the {kind} archive holds {len(names)} files{listed}")
    return names[0]


def _expanded(opener: Callable[[], Any], check: Callable[[int], None], packed: int) -> bytes:
    """Data that expands unusually far is only measured at first, so that refusing it takes no memory."""
    usual, total, kept = max(_USUAL_SIZE, _USUAL_RATIO * packed), 0, io.BytesIO()
    with opener() as stream:
        while chunk := stream.read(_CHUNK):
            check(total := total + len(chunk))
            if total <= usual:
                kept.write(chunk)
    if total > usual:
        with opener() as stream:
            stream.seek(kept.tell())
            while chunk := stream.read(_CHUNK):
                kept.write(chunk)
    return kept.getvalue()


def extension(path: FilePath) -> str:
    """The extension that names the format, in lower case: `.csv` for `A.CSV.gz`, and "" for none."""
    name = PurePath(PurePath(path).name.lower())
    return PurePath(name.stem).suffix if name.suffix in _SUFFIXES else name.suffix


@contextmanager
def compressing(file: Any, path: FilePath) -> Iterator[Any]:
    """A stream into `file` that compresses as the name asks, if it does."""
    suffix = PurePath(path).suffix.lower()
    if suffix not in _SUFFIXES:
        yield file
        return
    plain = io.BytesIO()  # writers of archives seek, which a compressed stream cannot
    yield plain
    if suffix == ".zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(PurePath(path).stem, plain.getvalue())
    elif suffix == ".gz":
        file.write(gzip.compress(plain.getvalue(), 6, mtime=0))
    else:
        file.write((bz2.compress if suffix == ".bz2" else lzma.compress)(plain.getvalue()))
