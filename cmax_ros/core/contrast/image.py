"""The image of warped events, with its first two moments in time.

Each pixel holds four floats: the sums of b, b·τ and b·τ² over the events that land on it (b is an event's
weight, τ its time), and a spare. Two neighbouring pixels make one 8-lane vector, so the three images cost
an event no more loads and stores than one would.
"""

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.simd import load8, store

CHANNELS = 4
_BLOCK = 512
# Lane patterns for two neighbouring pixels: the three channels, then the left pixel, then right minus left.
_PATTERNS = np.array(
    [[1, 0, 0, 0] * 2, [0, 1, 0, 0] * 2, [0, 0, 1, 0] * 2, [1] * 4 + [0] * 4, [-1] * 4 + [1] * 4], np.float32
).ravel()


@inline
def clamp(value: float, top: float) -> float:
    """Into 0..top, where NaN becomes 0: this keeps every index inside its image."""
    value = value if value > np.float32(0) else np.float32(0)  # type: ignore[assignment]
    return value if value < top else top


@kernel
def splat(
    x: np.ndarray,
    y: np.ndarray,
    tau: np.ndarray,
    weight: np.ndarray,
    zoom: float,
    first_row: int,
    width: int,
    image: np.ndarray,
) -> None:
    """Add events bilinearly at (x, y)·zoom to `image`, which starts at `first_row`. Others are left out."""
    rows = len(image) // (CHANNELS * width)
    one, linear, square = load8(_PATTERNS, 0), load8(_PATTERNS, 8), load8(_PATTERNS, 16)
    left, across = load8(_PATTERNS, 24), load8(_PATTERNS, 32)
    cell = np.empty(_BLOCK, np.int32)
    right, down = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    chosen = np.empty(_BLOCK, np.uint32)
    gain, stride = np.float32(zoom), np.int32(width)
    x_top, y_top = np.float32(width - 1.001), np.float32(first_row + rows - 1.001)
    y_low = np.float32(first_row)
    for start in range(0, len(x), _BLOCK):
        xs, ys = x[start : start + _BLOCK], y[start : start + _BLOCK]
        taus, weights = tau[start : start + _BLOCK], weight[start : start + _BLOCK]
        outside = np.int32(0)
        for i in range(len(xs)):  # Free of memory hazards, so it vectorises.
            u, v = xs[i] * gain, ys[i] * gain
            inside = (u >= np.float32(0)) & (u < x_top) & (v >= y_low) & (v < y_top)
            u, v = clamp(u, x_top), clamp(v, y_top)
            column, row = np.int32(u), np.int32(v)
            right[i], down[i] = u - np.float32(column), v - np.float32(row)
            cell[i] = np.int32(((row - first_row) * stride + column) * CHANNELS) if inside else np.int32(-1)
            outside |= np.int32(not inside)
        count = len(xs)
        if outside:  # Without a branch per event, which would be mispredicted.
            count = 0
            for i in range(len(xs)):
                chosen[np.uint32(count)] = i
                count += cell[i] >= 0
        for k in range(count):
            j = chosen[k] if outside else np.uint32(k)
            moments = (one + (linear + square * taus[j]) * taus[j]) * weights[j]
            both = moments * (left + across * right[j])
            lower = both * down[j]
            above, below = cell[j], cell[j] + CHANNELS * width
            store(image, above, load8(image, above) + (both - lower))
            store(image, below, load8(image, below) + lower)
