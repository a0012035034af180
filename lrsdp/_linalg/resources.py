"""The cores and the memory that this process may use, in a container too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_TRIFLE = 5e7  # bytes; asking takes longer than a solve that needs fewer


def core_limit() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_core_quotas()])


@cache
def _core_quotas() -> list[int]:
    quotas = [*_group_limits("cpu.max"), *_group_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return [math.ceil(quota / period) for quota, period in quotas if quota > 0]


def spare_memory() -> float:
    """In bytes: the tightest limit on this process, less what it holds already."""
    import psutil

    used = psutil.Process().memory_info()
    spare = [_memory_limit() - used.rss]
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, size in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0)):
            spare += [limit - size for limit in resource.getrlimit(kind)[:1] if limit > 0]
    return min(spare)


@cache
def _memory_limit() -> float:
    import psutil

    groups = [*_group_limits("memory.max"), *_group_limits("memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(own[0] for own in groups)])


def fits_in_memory(size: float) -> bool:
    return size <= _TRIFLE or size <= spare_memory()


def require_memory(size: float, purpose: str) -> None:
    """Refuse in good time, since a process that takes too much may be killed without a word."""
    if not fits_in_memory(size):
        spare = max(spare_memory(), 0.0)
        raise MemoryError(
            f"{purpose} needs about {size / 1e9:.2g} GB more, but {spare / 1e9:.2g} GB are at hand"
        )


def _group_limits(*names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each of Linux's control groups above this process that sets them."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        for group in (own := Path(path.lstrip("/"))), *own.parents:
            with suppress(OSError, ValueError):  # "max" stands for no limit
                texts = [(_GROUPS / controllers / group / name).read_text() for name in names]
                yield [float(word) for text in texts for word in text.split()]


def can_compile() -> bool:
    """Whether numba would, without loading it."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")
