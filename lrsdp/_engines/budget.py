"""The clock and the Ctrl-C flag that engines poll."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_GRACE_SECONDS = 3.0  # enough for a rough bound on S with millions of entries


class Budget:
    """Tells an engine when to hand back what it has."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self.interrupted, self._last_moment = False, math.inf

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

    def with_grace(self) -> float:
        """Seconds left for a certificate, which gets a few more once it finds that the time is up."""
        if self._last_moment == math.inf and self.expired:
            self._last_moment = self.elapsed + _GRACE_SECONDS
        return min(self.remaining + _GRACE_SECONDS, self._last_moment - self.elapsed)


class _Signals:
    """Hands each signal to all the budgets at work, so that none is lost between two stages of a solve."""

    def __init__(self) -> None:
        self.budgets: list[Budget] = []
        self.terminated_at = -math.inf

    def __call__(self, number: int, _: Any) -> None:
        if number == signal.SIGTERM:
            if time.monotonic() - self.terminated_at < _ECHO_SECONDS:
                return
            self.terminated_at = time.monotonic()
        if not self.budgets or self.budgets[0].interrupted:
            raise KeyboardInterrupt
        for budget in self.budgets:
            budget.interrupted = True


_ECHO_SECONDS = 1.0  # `timeout` signals the process and then its group, which is one request and not two
_SIGNALS = _Signals()


@contextmanager
def _handling(number: int, usual: Any) -> Iterator[None]:
    """A handler that the program installed itself is left alone."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) is not usual:
        yield
        return
    signal.signal(number, _SIGNALS)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    """Turn the first Ctrl-C into an expired budget, so that the engine ends its step in good order.

    A second Ctrl-C raises as usual. Blocks may nest, and an inner one starts expired if the outer one
    was interrupted. A handler that the program installed itself is left alone.
    """
    budgets = _SIGNALS.budgets if threading.current_thread() is threading.main_thread() else []
    budgets.append(budget)
    try:
        if budgets[0].interrupted:
            budget.interrupted = True
        with _handling(signal.SIGINT, signal.default_int_handler):
            yield
    finally:
        budgets.pop()


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """For the command line alone: a library must not keep its host from being terminated."""
    _SIGNALS.terminated_at = -math.inf
    with _handling(signal.SIGTERM, signal.SIG_DFL):
        yield
