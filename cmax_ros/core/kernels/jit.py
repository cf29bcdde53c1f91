"""How kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from .cache import KernelCache

Compiled = Callable[..., Any]
"""Numba specialises on what it is given, so a kernel's annotations describe it and don't bind its callers."""

# No "nnan" or "ninf": index clamps rely on comparisons with NaN being false.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}


def kernel(function: Callable[..., Any], nogil: bool = True) -> Compiled:
    """Compile on first call, to run without the GIL, and cache on disk where a folder is writable."""
    compiled: Any = numba.njit(nogil=nogil, **_OPTIONS)(function)
    try:
        compiled._cache = KernelCache(function)
    except RuntimeError:
        _mention_no_cache()
    return compiled


def brief(function: Callable[..., Any]) -> Compiled:
    """A kernel that keeps the GIL, because it takes less time than winning the GIL back from another thread."""
    return kernel(function, nogil=False)


def inline(function: Callable[..., Any]) -> Compiled:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def aligned_zeros(count: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no whole vector straddles two."""
    return _align(np.zeros(count + 16, np.float32))


def aligned_empty(count: int) -> np.ndarray:
    return _align(np.empty(count + 16, np.float32))


def _align(memory: np.ndarray) -> np.ndarray:
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start - 16]


@cache
def _mention_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no writable folder for compiled kernels, so every start compiles them; "
        "set NUMBA_CACHE_DIR to start faster"
    )
