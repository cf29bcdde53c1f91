"""Numba's disk cache, with changes that it has no option for."""

import os
import sys
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_KNOWN_INTERNALS = (0, 59) <= numba.version_info.short <= (0, 68)


class KernelCache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, and would keep code inlined from another after an upgrade."""
        used = (getattr(value, "py_func", value) for value in self._py_func.__globals__.values())
        names = {str(getattr(value, "__module__", None) or getattr(value, "__name__", "")) for value in used}
        files = [sys.modules[name].__file__ for name in sorted(names) if name.startswith("cmax_ros.")]
        stamps = tuple(os.stat(file).st_mtime for file in files if file)
        return (*super()._index_key(signature, codegen), stamps, os.environ.get("NUMBA_BOUNDSCHECK"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba first imports its whole compiler and SciPy's BLAS: a third of our start-up, and not needed."""
        if not _KNOWN_INTERNALS:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        """A full disk costs the next start some time, and is no reason to fail."""
        try:
            super().save_overload(signature, data)
        except OSError:
            self.disable()
