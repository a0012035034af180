"""numba's `njit`, with a cache that is never stale and never required."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function on its first call, without the GIL. `options` are numba's.

    The result is cached where there is somewhere to write. The cache lapses when the function's module
    changes, or any module of its package from which that takes a function. With `_nrt=False`, one
    that makes no arrays compiles faster.
    """

    def compile(function: Callable[..., Any]) -> Any:
        fingerprint, uses_intrinsics = _sources(function.__module__)
        if numba.config.DISABLE_JIT and uses_intrinsics:
            raise ImportError(
                "NUMBA_DISABLE_JIT is set, but this solve needs kernels of vector instructions that have no "
                'Python form. Unset it, or use method="interior" on a small problem'
            )
        function.__qualname__ += f"_{fingerprint}"  # numba names its cache files after this
        is_ours = function.__module__.partition(".")[0] == "lrsdp"
        chosen = {"nogil": True, "no_cfunc_wrapper": is_ours, **options}  # ours are passed to no C code
        compiled = numba.njit(**chosen)(function)
        # Nowhere may be writable, or a later numba may build its cache otherwise.
        with suppress(RuntimeError, OSError, ImportError, AttributeError):
            from .kernel_cache import KernelCache

            compiled._cache = KernelCache(function, is_ours)  # noqa: SLF001
        return compiled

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
