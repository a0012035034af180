"""One reading of one file: what the user asked for, and the account of what was done."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from lrsdp import FormatError
from lrsdp.toolkit.files import refusal

_OPTIONS = ("header", "comments", "decimal", "encoding", "sheet", "columns", "labels", "weight")
_MOST_SHOWN = 8


@dataclass(eq=False)
class Source:
    """The options are the command line's. Readers report here whatever they use, leave out or doubt."""

    path: str
    format: str | None = None
    header: bool | None = None
    comments: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    weight: str | None = None

    kind: str = "table"
    items: str = "data"  # what its rows are, for messages
    has_typed_numbers: bool = False  # whose decimal mark is ours, and says nothing about that of the text
    layers: list[str] = field(default_factory=list)  # what the format was wrapped in
    used: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refusal(self, cause: str, line: int | None = None) -> FormatError:
        return refusal(self.path, cause, None if line is None else int(line))

    def note(self, doubt: str, line: int | None = None) -> None:
        """For a doubt with one likely answer. One without is a refusal."""
        self.notes.append(str(self.refusal(doubt, line)))

    def takes(self, *options: str, reading: str | None = None) -> None:
        """Refuse any other option."""
        self.forbids(*(name for name in _OPTIONS if name not in options), reading=reading)

    def forbids(self, *options: str, reading: str | None = None) -> None:
        for name in options:
            if (value := getattr(self, name)) is not None:
                flag = f"--{'no-' * (value is False)}{name}"
                raise self.refusal(f"{flag} does not apply to {reading or f'this format ({self.kind})'}")

    def identify(self, kind: str, formats: Sequence[str], *options: str) -> None:
        """Name a format that leaves no doubt, with the values of --format and the options that suit it."""
        self.kind = kind
        if self.format not in (None, *formats):
            raise self.refusal(f"--format {self.format} does not apply to this format ({kind})")
        self.takes(*options)

    def summary(self, counts: str) -> str:
        parts = [" in ".join([self.kind, *self.layers]), counts, *self.used]
        parts.append(f"left out: {', '.join(self.left_out) or 'nothing'}")
        line = f"read {self.path}: {'; '.join(parts)}"
        return "".join(letter if letter.isprintable() else " " for letter in line)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[Any]) -> str:
    shown = [str(name)[:40] for name in names]
    rest = f" and {len(shown) - _MOST_SHOWN:,} more" if len(shown) > _MOST_SHOWN + 1 else ""
    return ", ".join(shown[:_MOST_SHOWN] if rest else shown) + rest


def library(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        needed = module.partition(".")[0]
        raise ImportError(f'{purpose} needs {needed}: pip install "lrsdp[{extra}]"') from error
