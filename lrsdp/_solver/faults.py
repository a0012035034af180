"""A fault in presolve or an engine costs time, not the answer: it is noted, and the solve goes on."""

import os
import signal
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from types import FrameType

_STRICT = "LRSDP_RAISE_FAULTS"  # the tests set this variable, so that the way round a fault hides no bug


class Faults:
    """What comes from the caller's own code is no fault: `callback`, and the handlers of signals."""

    def __init__(self, callback: Callable[..., object] | None = None) -> None:
        self._callback = callback
        self.seen: list[tuple[str, BaseException]] = []

    @contextmanager
    def contained(self, place: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if os.environ.get(_STRICT) or self._is_callers(error):
                raise
            traceback.clear_frames(error.__traceback__)  # they may hold large arrays
            self.seen.append((place, error))

    def _is_callers(self, error: BaseException) -> bool:
        """A handler of any kind shows itself by having been passed the frame that it interrupted."""
        functions = [self._callback, *map(signal.getsignal, signal.valid_signals())]
        codes = {getattr(own, "__code__", None) for own in functions}
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        return any(own.f_code in codes or _holds(own, caller) for caller, own in pairwise(frames))

    @property
    def note(self) -> str:
        """For the result's message."""
        if not self.seen:
            return ""
        place, error = self.seen[0]
        return f" A fault in {place} was passed over ({type(error).__name__}: {error}); please report it."


def _holds(frame: FrameType, other: FrameType) -> bool:
    values = frame.f_locals.values()
    return any(own is other for value in values for own in (value if type(value) is tuple else [value]))
