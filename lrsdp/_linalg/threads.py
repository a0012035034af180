"""Threads of our own, and how many the numerical libraries may use."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .arrays import Floats, Integers, Sparse
from .resources import core_limit
from .sparse import row_range

_PARALLEL_FLOPS = 1e9
_ENTRIES_PER_THREAD = 200_000
_MOST_THREADS = 8  # of a Team; its jobs are bound by memory

_Value = TypeVar("_Value")


def thread_limit() -> int:
    """The cores of this process, or OMP_NUM_THREADS where that is fewer."""
    cores, wanted = core_limit(), os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(wanted)) if wanted.isdigit() and int(wanted) > 0 else cores


def threads_for(portions: int) -> int:
    """How many of a `Team` should share work of this many portions, each just worth a thread."""
    return 1 if portions < 2 else min(thread_limit(), _MOST_THREADS, portions)


def row_bands(pointers: Integers, portions: int) -> list[tuple[int, int]]:
    """The rows of a CSR matrix in ranges with about as many entries, one for each thread that pays."""
    count = threads_for(portions)
    cuts = pointers.searchsorted((int(pointers[-1]) * np.arange(1, count) // count).astype(pointers.dtype))
    return list(pairwise([0, *cuts.tolist(), len(pointers) - 1]))


class Team:
    """Threads for jobs that release the GIL. They start on demand, and end with this object."""

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(_MOST_THREADS - 1)

    def run(self, job: Callable[[int], _Value], count: int, in_parallel: bool = True) -> list[_Value]:
        """job(k) for each k < count."""
        if count == 1 or not in_parallel:
            return [job(k) for k in range(count)]
        others = [self._pool.submit(job, k) for k in range(1, count)]
        return [job(0), *(other.result() for other in others)]

    def multiplier(self, matrix: Sparse) -> Callable[[Floats], Floats]:
        """The product of a CSR matrix with a vector, by bands of rows if it is large."""
        if len(ranges := row_bands(matrix.indptr, matrix.nnz // _ENTRIES_PER_THREAD)) == 1:
            return matrix.dot
        bands = [row_range(matrix, *ends) for ends in ranges]
        return lambda x: np.concatenate(self.run(lambda k: bands[k] @ x, len(bands)))


# BLAS limits belong to the process, so solves on several threads share one, and the last to end lifts it.
_lock = threading.Lock()
_holders: list[list[int]] = []  # the libraries' own numbers of threads, once for each holder


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread.

    Small or thin products gain nothing from more, and NumPy's and SciPy's idle workers spin on the
    cores that the other library and the sparse factorisations need.
    """
    with _lock:
        if not _holders:
            own = [library.get_num_threads() for library in _libraries()]
            _set_threads(own, 1)
        _holders.append(_holders[0] if _holders else own)
    try:
        yield
    finally:
        with _lock:
            own = _holders.pop()
            if not _holders:
                _set_threads(own, np.inf)


def parallel_blas(flops: float) -> AbstractContextManager[None]:
    """Give BLAS the caller's own number of threads again, if this much dense work pays for waking them."""
    return _lifted() if flops > _PARALLEL_FLOPS else nullcontext()


@contextmanager
def _lifted() -> Iterator[None]:
    with _lock:
        if is_lifted := bool(_holders):
            _set_threads(_holders[0], core_limit())
    try:
        yield
    finally:
        with _lock:
            if is_lifted and _holders:
                _set_threads(_holders[0], 1)


def _set_threads(own: list[int], most: float) -> None:
    for library, count in zip(_libraries(), own, strict=True):
        if count != 1:
            library.set_num_threads(min(count, most))


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


_since_fork: list[ThreadPoolExecutor] = []


def is_forked() -> bool:
    return bool(_since_fork)


def fork_safe(function: Callable[..., _Value], *arguments: Any, **options: Any) -> _Value:
    """Call into rslab, which keeps a pool of workers for each calling thread.

    A forked child inherits its main thread's pool without the workers, so there a new thread makes the call.
    """
    if _since_fork and threading.current_thread() is threading.main_thread():
        return _since_fork[-1].submit(function, *arguments, **options).result()
    return function(*arguments, **options)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # another thread may have held it
    _since_fork.append(ThreadPoolExecutor(1))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
