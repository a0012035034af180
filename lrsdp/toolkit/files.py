"""Reading what people save, and writing files whole or not at all."""

from .._formats.archives import read_archive
from .._formats.atomic import replacing
from .._formats.compression import extension, read_bytes, read_unpacked
from .._formats.errors import FilePath, refusal
from .._formats.limits import check_declared, check_expansion
from .._formats.text import decode

__all__ = [
    "FilePath",
    "check_declared",
    "check_expansion",
    "decode",
    "extension",
    "read_archive",
    "read_bytes",
    "read_unpacked",
    "refusal",
    "replacing",
]
