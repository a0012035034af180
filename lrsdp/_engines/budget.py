"""The clock and the Ctrl-C flag that engines poll."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Budget:
    """Tells an engine when to hand back what it has."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        return 0.0 if self.interrupted else max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0


@contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    """Turn the first Ctrl-C into an expired budget, so that the engine ends its step in good order.

    A second Ctrl-C raises as usual. A handler that the program installed itself is left alone.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def expire(*_: Any) -> None:
        if budget.interrupted:
            raise KeyboardInterrupt
        budget.interrupted = True

    signal.signal(signal.SIGINT, expire)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
