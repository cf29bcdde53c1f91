"""A banded symmetric system with a few right-hand sides.

LAPACK's takes several times as long at these sizes, and can't be called from a kernel.
"""

import numpy as np

from .jit import kernel
from .simd import LANES, load, load8, store

SIDES = 8


@kernel
def room_for(count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Zeros for a band, where [n, k] links unknown n to n + k for k up to `width`, and for the sides."""
    return np.zeros((count + width, width + LANES), np.float32), np.zeros((count + width, SIDES), np.float32)


@kernel
def solve(band: np.ndarray, sides: np.ndarray) -> None:
    """Overwrite `sides` with the solutions, and `band` with its factors. It must be positive definite."""
    pitch, width = band.shape[1], band.shape[1] - LANES
    flat, right, count = band.ravel(), sides.ravel(), len(band) - width
    for n in range(count):
        row, known = n * pitch, load8(right, n * SIDES)
        inverse = np.float32(1) / max(band[n, 0], np.float32(1e-20))
        for k in range(1, width + 1):
            factor, target = flat[np.uint32(row + k)] * inverse, row + k * pitch
            for j in range(0, width + 1 - k, LANES):
                store(flat, target + j, load(flat, target + j) - load(flat, row + k + j) * factor)
            store(right, (n + k) * SIDES, load8(right, (n + k) * SIDES) - known * factor)
        band[n, 0] = inverse
    for n in range(count - 1, -1, -1):
        total = load8(right, n * SIDES)
        for k in range(width, 0, -1):
            total = total - load8(right, (n + k) * SIDES) * flat[np.uint32(n * pitch + k)]
        store(right, n * SIDES, total * band[n, 0])
