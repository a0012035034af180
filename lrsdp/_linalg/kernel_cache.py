"""numba's cache of compiled kernels, made so that a damaged file or a full disk only costs a compilation."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so each kernel is stored with its checksum."""

    def _save_data(self, name: str, data: Any) -> None:
        payload = self._dump(data)
        super()._save_data(name, (zlib.crc32(payload), payload))

    def _load_data(self, name: str) -> Any:
        checksum, payload = super()._load_data(name)
        return pickle.loads(payload) if zlib.crc32(payload) == checksum else None


class KernelCache(FunctionCache):
    """numba imports all that it can compile before it reads a cache. `is_plain` loops need none of it."""

    def __init__(self, function: Callable[..., Any], is_plain: bool) -> None:
        super().__init__(function)
        self._is_plain, self._cache_file.__class__ = is_plain, _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return (self._load_overload if self._is_plain else super().load_overload)(signature, context)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index too, which may be damaged and read-only
            super().save_overload(signature, data)
