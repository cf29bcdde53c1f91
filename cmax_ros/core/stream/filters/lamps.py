"""Pixels that fire in step with the mains light, as those that see a lamp do.

Each pixel and polarity keeps the time at which its last train of events began, and a score that rises when the
next begins one light cycle later. Under a lamp that lights the whole scene, a pixel flickers for only a few cycles,
until the texture has moved on. So once many have kept in step for long, a single cycle marks any other.
"""

import numpy as np

from ...kernels.jit import inline, kernel
from ...kernels.simd import prefetch
from .admission import NEVER

_TICK = 17
"""Times are kept in units of 2**17 ns (0.13 ms), in 13 bits; the score takes the other three."""
_TIME_MASK, _SCORE_BITS = 2**13 - 1, 3
_TIME_BITS = _TIME_MASK << _SCORE_BITS
_LOCKED, _BEST = 3, 7
_LIT = 0.03
"""The scene flickers if this share of the events came from locked pixels."""
_ROUND, _ROUNDS = 1 << 26, 8
"""That is judged after these nanoseconds. One of this many rounds looks for it among all events."""
_END, _INDEX, _SEEN, _IN_STEP, _IS_LIT = range(5)
_TRAIN = 0.004
"""Events this soon (s) after the first belong to its train."""
_CYCLES, _SLACK = (1 / 100, 1 / 120), 0.0007
_AHEAD = 32


def _make_tables() -> tuple[np.ndarray, np.ndarray]:
    """For each interval a row of the second table. There, for each score: the next, and the bits of the time to renew.

    The kernel looks these up, because the compiler would turn comparisons into unpredictable branches.
    """
    seconds = np.arange(_TIME_MASK + 1) * 2**_TICK * 1e-9
    one, two = (np.any([np.abs(seconds - n * cycle) < _SLACK for cycle in _CYCLES], axis=0) for n in (1, 2))
    kinds = np.select([seconds < _TRAIN, one, two, seconds < 3 * max(_CYCLES)], [0, 1, 2, 3], 4)
    scores = np.clip(np.add.outer([0, 1, 0, -2, -_BEST], np.arange(_BEST + 1)), 0, _BEST)
    scores[1:] |= _TIME_BITS
    return (kinds << _SCORE_BITS).astype(np.uint8), scores.astype(np.uint16).ravel()


_ROWS, _STEPS = _make_tables()


def make_state(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixels' words, and the tally of the present round. No pixels means off."""
    return np.zeros(2 * pixels, np.uint16), np.array([NEVER + 1 if pixels else -NEVER, -1, 0, 0, 0])


@inline
def needs_all_events(tally: np.ndarray) -> bool:
    """A pixel's beat does not survive the budget's thinning."""
    return tally[_IS_LIT] or tally[_INDEX] % _ROUNDS == 0


@inline
def round_end(tally: np.ndarray) -> int:
    return tally[_END]


@inline
def begin_round(tally: np.ndarray, now: int) -> None:
    tally[_IS_LIT] = tally[_IN_STEP] > _LIT * tally[_SEEN]
    tally[_END], tally[_INDEX], tally[_SEEN], tally[_IN_STEP] = now + _ROUND, tally[_INDEX] + 1, 0, 0


@kernel
def mark(
    t: np.ndarray,
    origin: int,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
    keep: np.ndarray,
    pitch: int,
    state: np.ndarray,
    tally: np.ndarray,
) -> int:
    count, dropped = len(t) if len(state) else 0, 0
    cells, words = np.zeros(count + _AHEAD, np.uint32), np.empty(count, np.uint16)
    for i in range(count):
        cells[i] = 2 * (y[i] * np.int32(pitch) + x[i]) + (p[i] != 0)
        words[i] = (t[i] - origin >> (_TICK - _SCORE_BITS)) | _BEST
    for i in range(count):
        prefetch(state, cells[i + _AHEAD])
        old, now = state[cells[i]], words[i]
        step = _STEPS[np.uint32(_ROWS[np.uint16(now - old) >> _SCORE_BITS] + (old & _BEST))]
        state[cells[i]], words[i] = (old & ~step & _TIME_BITS) | (now & step), step
    least, in_step = 1 if tally[_IS_LIT] else _LOCKED, 0
    for i in range(count):
        free = (words[i] & _BEST) < least
        in_step += (words[i] & _BEST) >= _LOCKED
        dropped += keep[i] & ~free
        keep[i] &= free
    tally[_SEEN] += count
    tally[_IN_STEP] += in_step
    return dropped
