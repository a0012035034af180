"""numba's `njit`, with a cache that is never stale and never required."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function on its first call, without the GIL. `options` are numba's.

    The result is cached where there is somewhere to write. The cache lapses when the function's module
    changes, or any module of its package from which that takes a function.
    """

    def compile(function: Callable[..., Any]) -> Any:
        fingerprint, uses_intrinsics = _sources(function.__module__)
        if numba.config.DISABLE_JIT and uses_intrinsics:
            raise ImportError(
                "NUMBA_DISABLE_JIT is set, but this solve needs kernels of vector instructions that have no "
                'Python form. Unset it, or use method="interior" on a small problem'
            )
        function.__qualname__ += f"_{fingerprint}"  # numba names its cache files after this
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for the cache can be written
            return numba.njit(nogil=True, **options)(function)

    return compile


def modules_behind(name: str) -> list[str]:
    """The module, and those of its own package or of lrsdp from which it takes functions, at any remove."""
    packages, names = {name.partition(".")[0], "lrsdp"}, [name]
    for module in names:
        for value in list(vars(sys.modules[module]).values()):
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            if isinstance(home, str) and home.partition(".")[0] in packages and home not in names:
                names.append(home)
    return sorted(names)


@cache
def _sources(name: str) -> tuple[str, bool]:
    """A hash of the files behind a module, and whether any of them has an intrinsic."""
    files = [Path(getattr(sys.modules[module], "__file__", None) or "") for module in modules_behind(name)]
    text = b"".join(file.read_bytes() for file in files if file.is_file() and file != Path(__file__))
    return hashlib.sha256(text).hexdigest()[:12], b"@intrinsic" in text
