"""How many threads the numerical libraries may use."""

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def thread_limit() -> int:
    """The cores of this process, or OMP_NUM_THREADS where that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(wanted)) if wanted.isdigit() and int(wanted) > 0 else cores


def serial_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread.

    Products with a thin factor gain nothing from more, and idle BLAS workers spin on the cores that
    the sparse factorisation needs.
    """
    return _controller().limit(limits=1, user_api="blas")


def parallel_blas() -> AbstractContextManager[Any]:
    """Give BLAS every allowed thread again, for dense work that is large enough to pay."""
    return _controller().limit(limits=thread_limit(), user_api="blas")


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
