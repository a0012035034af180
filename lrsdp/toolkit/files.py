"""Reading what people save, and writing files whole or not at all."""

from .._formats.atomic import replacing
from .._formats.results import read_archive
from .._formats.text import FilePath, decode, read_bytes, refusal

__all__ = ["FilePath", "decode", "read_archive", "read_bytes", "refusal", "replacing"]
