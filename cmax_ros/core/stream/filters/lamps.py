"""Pixels that fire in step with the mains light, as those that see a lamp do.

Each pixel and polarity keeps the time at which its last train of events began, and a score that rises when the
next begins one light cycle later.
"""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.simd import prefetch

_TICK = 17
"""Times are kept in units of 2**17 ns (0.13 ms), in 13 bits; the score takes the other three."""
_TIME_MASK, _SCORE_BITS = 2**13 - 1, 3
_LOCKED, _BEST = 3, 7
_TRAIN = 0.004
"""Events this soon (s) after the first belong to its train."""
_CYCLES, _SLACK = (1 / 100, 1 / 120), 0.0007
_AHEAD = 32


def _make_tables() -> tuple[np.ndarray, np.ndarray]:
    """The kind of each interval, and the score that follows from a kind and a score.

    The kernel looks these up, because the compiler would turn comparisons into unpredictable branches.
    """
    seconds = np.arange(_TIME_MASK + 1) * 2**_TICK * 1e-9
    one, two = (np.any([np.abs(seconds - n * cycle) < _SLACK for cycle in _CYCLES], axis=0) for n in (1, 2))
    kinds = np.select([seconds < _TRAIN, one, two, seconds < 3 * max(_CYCLES)], [0, 1, 2, 3], 4)
    scores = np.clip(np.add.outer([0, 1, 0, -2, -_BEST], np.arange(_BEST + 1)), 0, _BEST)
    return kinds.astype(np.uint8), scores.astype(np.uint8)


_KINDS, _SCORES = _make_tables()
_NEW_TRAIN = np.array([0, 1, 1, 1, 1], np.uint8)


def make_state(pixels: int) -> np.ndarray:
    """No pixels means off."""
    return np.zeros(2 * pixels, np.uint16)


@kernel
def mark(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
    keep: np.ndarray,
    pitch: int,
    state: np.ndarray,
) -> int:
    count, dropped = len(t) if len(state) else 0, 0
    cells, scores = np.empty(count, np.uint32), np.empty(count, np.uint8)
    for i in range(count):
        cells[i] = 2 * (y[i] * pitch + x[i]) + (p[i] != 0)
    for i in range(count):
        prefetch(state, cells[np.uint32(min(i + _AHEAD, count - 1))])
        old = np.int64(state[cells[i]])
        interval = np.uint32(((t[i] >> _TICK) - (old >> _SCORE_BITS)) & _TIME_MASK)
        kind = _KINDS[interval]
        scores[i] = score = _SCORES[kind, old & _BEST]
        state[cells[i]] = (old & ~_BEST) + ((interval * _NEW_TRAIN[kind]) << _SCORE_BITS) + score
    for i in range(count):
        dropped += keep[i] & (scores[i] >= _LOCKED)
        keep[i] &= scores[i] < _LOCKED
    return dropped
