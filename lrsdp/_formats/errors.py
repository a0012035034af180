"""The error that every reader raises."""

from os import PathLike, fspath

FilePath = str | PathLike[str]


class FormatError(ValueError):
    """A file that cannot be read as what it should be. The message names the file, the line and the cause."""


def refusal(path: FilePath, cause: str, line: int | None = None) -> FormatError:
    return FormatError(f"{fspath(path)}{'' if line is None else f', line {line}'}: {cause}")
