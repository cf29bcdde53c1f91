"""Pixels that fire far more than their neighbours.

Each pixel's events are counted, and the counts halve regularly. A moving edge raises a whole line of pixels,
so only a pixel that towers over all its neighbours but one is hot. It recovers when it calms down.
"""

import numpy as np

from ...kernels.jit import inline, kernel

_FLOOR, _RATIO = 12, 4
"""A pixel is hot at FLOOR + RATIO × the count of its second busiest neighbour."""


def make_state(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The counts, with a border of one pixel, and the events left until they halve. No pixels means off."""
    return np.zeros(pixels, np.uint16), np.array([pixels])


@kernel
def mark(
    x: np.ndarray, y: np.ndarray, keep: np.ndarray, pitch: int, counts: np.ndarray, due: np.ndarray
) -> int:
    dropped, start = 0, 0
    while len(counts) and start < len(x):
        xs, ys = x[start : start + due[0]], y[start:]
        for i in range(len(xs)):
            pixel = np.uint32((ys[i] + 1) * pitch + xs[i] + 1)
            counts[pixel] = count = min(counts[pixel] + 1, 0xFFFF)
            if count >= _FLOOR and _towers(counts, pixel, pitch):
                keep[start + i] = False
                dropped += 1
        start += len(xs)
        due[0] -= len(xs)
        if due[0] == 0:
            due[0] = len(counts)
            for k in range(len(counts)):
                counts[k] >>= 1
    return dropped


@inline
def _towers(counts: np.ndarray, pixel: int, pitch: int) -> bool:
    limit, busy = (counts[pixel] - _FLOOR) // _RATIO, 0
    for step in (-1, 1, -pitch, pitch, -pitch - 1, -pitch + 1, pitch - 1, pitch + 1):
        busy += counts[np.uint32(pixel + step)] > limit
    return busy < 2
