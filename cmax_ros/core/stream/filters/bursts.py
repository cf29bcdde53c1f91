"""Bursts of events that repeat with the mains light.

Events are counted in short bins of time. A bin is muted when the same moment of each of the last two light
cycles stood far above the rest, so the filter adds no delay, and needs two cycles to lock on.
"""

import numpy as np

from ...events import NS
from ...kernels.jit import inline, kernel

_BIN = NS // 2400
_CYCLES = (24, 20)
"""Bins in one cycle of 100 Hz and of 120 Hz light."""
_RING = 64
_INDEX, _COUNT, _MUTED = range(_RING, _RING + 3)
_LEAST_BURST = 20
_RUN = 64


def make_state(on: bool) -> np.ndarray:
    """The last bins' counts, then the present bin's index and count, and whether it is muted."""
    state = np.zeros(_RING + 3, np.int64)
    state[_INDEX] = -(2**40)
    return state if on else state[:0]


@kernel
def mark(t: np.ndarray, origin: int, keep: np.ndarray, state: np.ndarray) -> int:
    dropped = 0
    for start in range(0, len(t) if len(state) else 0, _RUN):
        times, kept = t[start : start + _RUN], keep[start : start + _RUN]
        end, later, count = origin + (state[_INDEX] + 1) * _BIN, 0, 0
        for i in range(len(times)):
            later |= times[i] >= end
            count += kept[i]
        if not later and not state[_MUTED]:  # The usual case, which vectorises.
            state[_COUNT] += count
            continue
        for i in range(len(times)):
            if times[i] >= end:
                _begin_bin(state, (times[i] - origin) // _BIN)
                end = origin + (state[_INDEX] + 1) * _BIN
            state[_COUNT] += kept[i]
            if state[_MUTED] and kept[i]:
                kept[i] = False
                dropped += 1
    return dropped


@inline
def _begin_bin(state: np.ndarray, index: int) -> None:
    for k in range(max(state[_INDEX], index - _RING), index):
        state[k % _RING] = state[_COUNT] if k == state[_INDEX] else 0
    state[_INDEX], state[_COUNT], state[_MUTED] = index, 0, 0
    for cycle in _CYCLES:
        level = min(state[(index - cycle) % _RING], state[(index - 2 * cycle) % _RING])
        quiet = filled = 0
        for back in range(1, 2 * cycle + 1 if level > _LEAST_BURST else 0):
            count = state[(index - back) % _RING]
            quiet += 2 * count + _LEAST_BURST < level
            filled += count > 0
        # Sensors that stamp events in coarse steps leave most bins empty; that is no flicker.
        state[_MUTED] |= 3 * quiet >= 4 * cycle and 2 * filled >= 3 * cycle
