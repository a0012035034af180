"""The one place where bytes from a file become text."""

import codecs

from .errors import FilePath, FormatError, refusal

__all__ = ["FilePath", "FormatError", "decode", "refusal"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOOKALIKES = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": "", "\u200b": ""}
# The five bytes that Windows-1252 leaves undefined keep their own codes, so that distinct labels stay so.
_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


def decode(content: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Text with \\n line ends. Without a mark or an `encoding`, it is UTF-8 or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:200]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise refusal(path, f"this is not valid {encoding} text (byte {error.start})") from None
        text = codecs.charmap_decode(content, "strict", _WINDOWS)[0]
    except (LookupError, ValueError):
        raise refusal(path, f"the encoding {encoding!r} is unknown") from None
    if "\0" in text:
        raise refusal(path, "this is binary data, not text", text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text.rstrip("\x1a")  # the end mark of DOS editors
