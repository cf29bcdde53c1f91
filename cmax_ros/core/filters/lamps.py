"""Pixels that fire in step with the mains light, as those that see a lamp do.

Each pixel and polarity keeps the time at which its last train of events began, and a score that rises when the
next begins one light cycle later.
"""

import numpy as np

from ..jit import kernel

_TICK = 17
"""Times are kept in units of 2**17 ns (0.13 ms), in 13 bits; the score takes the other three."""
_TIME_MASK, _SCORE_BITS = 2**13 - 1, 3
_LOCKED, _BEST = 3, 7
_TRAIN = 0.004
"""Events this soon (s) after the first belong to its train."""
_CYCLES, _SLACK = (1 / 100, 1 / 120), 0.0007


def _make_table() -> np.ndarray:
    """By how much each interval changes the score. The last entry stands for all longer ones."""
    seconds = np.arange(256) * 2**_TICK * 1e-9
    one, two = (np.any([np.abs(seconds - n * cycle) < _SLACK for cycle in _CYCLES], axis=0) for n in (1, 2))
    return np.select([one, two | (seconds < _TRAIN), seconds == seconds[-1]], [1, 0, -_BEST], -2).astype(
        np.int8
    )


_CHANGE = _make_table()
_TRAIN_TICKS = int(_TRAIN * 1e9) >> _TICK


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
    dropped = 0
    for i in range(len(t) if len(state) else 0):  # Selects in place of branches, which would be mispredicted.
        cell = np.uint32(2 * (y[i] * pitch + x[i]) + (p[i] != 0))
        old = np.int64(state[cell])
        interval = ((t[i] >> _TICK) - (old >> _SCORE_BITS)) & _TIME_MASK
        score = min(max((old & _BEST) + _CHANGE[np.uint32(min(interval, 255))], 0), _BEST)
        state[cell] = (old & ~_BEST) + ((interval * (interval > _TRAIN_TICKS)) << _SCORE_BITS) + score
        if score >= _LOCKED and keep[i]:
            keep[i] = False
            dropped += 1
    return dropped
