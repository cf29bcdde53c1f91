"""Admit events that lie on the sensor and fit the stream's clock. This filter has no switch."""

import numpy as np

from ...kernels.jit import inline, kernel

DONE, UNDECIDED, RESTART = range(3)
"""Why admission stopped: no events left; a jump in time needs later events; the clock went back for good."""
NEVER = -(2**62)

_DISORDER = 10_000_000
"""How far (ns) a stamp may lie from the newest before it counts as a jump."""
_WITNESSES = 256
"""How many following events vote on whether a jump is a stray."""


@kernel
def admit(
    events: tuple[np.ndarray, ...],
    start: int,
    stop: int,
    final: bool,
    out: tuple[np.ndarray, ...],
    at: int,
    width: int,
    height: int,
    clock: np.ndarray,
    dropped: np.ndarray,
) -> tuple[int, int, int]:
    """Copy events start..stop to `out` at `at`. Returns (next to read, next to write, why it stopped)."""
    t, x, y, p = events
    low, high = _copy(t[start:stop], out[0][at:])
    right, bottom = _copy(x[start:stop], out[1][at:])[1], _copy(y[start:stop], out[2][at:])[1]
    _copy(p[start:stop], out[3][at:])
    in_step = high <= clock[0] + _DISORDER and low >= max(clock[0], high) - _DISORDER
    if in_step and right < width and bottom < height:  # The usual case, which vectorises.
        clock[0] = max(clock[0], high)
        return stop, at + stop - start, DONE
    for i in range(start, stop):
        if x[i] >= width or y[i] >= height:
            dropped[0] += 1
            continue
        if t[i] > clock[0] + _DISORDER or t[i] < clock[0] - _DISORDER:
            if i + _WITNESSES >= len(t) and not final:
                return i, at, UNDECIDED
            stray, restart = _judge_jump(t, i, clock[0])
            if stray or not NEVER < t[i] < -NEVER:
                dropped[1] += 1
                continue
            if restart:
                return i, at, RESTART
        clock[0] = max(clock[0], t[i])
        out[0][at], out[1][at], out[2][at], out[3][at] = t[i], x[i], y[i], p[i]
        at += 1
    return stop, at, DONE


@kernel
def count_before(t: np.ndarray, end: int) -> int:
    """How many events precede the first one at or after `end`."""
    found = 0
    for i in range(len(t)):  # No early exit, so that it vectorises.
        found |= t[i] >= end
    for i in range(len(t) if found else 0):
        if t[i] >= end:
            return i
    return len(t)


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> tuple[int, int]:
    """Copy, and return the least and the greatest value."""
    low = high = source[0]
    for i in range(len(source)):
        target[i] = value = source[i]
        low, high = min(low, value), max(high, value)
    return low, high


@inline
def _judge_jump(t: np.ndarray, i: int, clock: int) -> tuple[bool, bool]:
    """Whether t[i] is a stray, and else whether it restarts the clock."""
    followers = t[i + 1 : i + 1 + _WITNESSES]
    earlier = behind = 0
    for other in followers:
        earlier += other < t[i] - _DISORDER
        behind += other < clock - _DISORDER
    went_back = t[i] < clock
    alone = 2 * earlier > len(followers) or (len(followers) == 0 and clock != NEVER)
    return alone or (went_back and 2 * behind <= len(followers)), went_back
