"""One compiled pass that drops what no estimator should see, and counts it.

Every decision depends on the events alone, never on how they were split into messages, so a recording
gives the same windows live and offline.
"""

from __future__ import annotations

import numpy as np

from .events import NS, Events, Size
from .jit import inline, kernel
from .settings import Settings

REASONS = ("outside_sensor", "stray_time", "hot_pixel", "flicker", "refractory", "noise")
_OUTSIDE, _STRAY, _HOT, _FLICKER, _REFRACTORY, _NOISE = range(len(REASONS))

DONE, UNDECIDED, RESTART = range(3)
"""Why a pass stopped: no events left; a jump in time needs later events; the clock went back for good."""

_DISORDER = 10_000_000
"""How far (ns) a stamp may lie from the newest before it counts as a jump."""
_WITNESSES = 256
"""How many following events vote on whether a jump is a stray."""
_NEVER = -(2**62)

_HOT_FLOOR, _HOT_RATIO = 12, 4
"""A pixel is hot at FLOOR + RATIO × the count of its second busiest neighbour. Counts halve regularly."""

_BIN = NS // 2400
_MAINS_BINS = (24, 20)
"""One cycle of 100 Hz and of 120 Hz light."""
_RING = 64

_CLOCK, _UNTIL_DECAY, _BIN_END, _BIN_INDEX, _BIN_COUNT, _MUTED = range(6)


class Filters:
    def __init__(self, size: Size, settings: Settings, dropped: np.ndarray) -> None:
        """`dropped` is where to count, with one entry per REASONS."""
        self._size, self._dropped = size, dropped
        self._switches = (
            settings.hot_pixel_filter,
            settings.flicker_filter,
            round(settings.refractory_period * NS) * settings.refractory_filter,
            round(settings.noise_period * NS) * settings.noise_filter,
        )
        padded = (size[0] + 2) * (size[1] + 2)
        self._counts = np.zeros(padded, np.uint16)
        self._last = np.full(padded if any(self._switches[2:]) else 0, _NEVER)
        self._bins = np.zeros(_RING, np.int64)
        self._state = np.array([_NEVER, padded, _NEVER, 0, 0, 0])

    def run(self, events: Events, final: bool, out: Events, at: int) -> tuple[int, int, int]:
        """Append the survivors to `out` from index `at`. Returns (events read, new end of out, why stopped)."""
        if len(out) - at < len(events):
            raise ValueError("no room for the events")
        return _run(
            *(events.t, events.x, events.y, events.p, final, out.t, out.x, out.y, out.p, at),
            *(*self._size, *self._switches, self._state, self._counts, self._last, self._bins, self._dropped),
        )


@kernel
def _judge_jump(t: np.ndarray, i: int, clock: int) -> tuple[bool, bool]:
    """Whether t[i] is a stray, and else whether it restarts the clock."""
    followers = t[i + 1 : i + 1 + _WITNESSES]
    earlier = behind = 0
    for other in followers:
        earlier += other < t[i] - _DISORDER
        behind += other < clock - _DISORDER
    if 2 * earlier > len(followers) or (len(followers) == 0 and clock != _NEVER):
        return True, False
    went_back = t[i] < clock
    return went_back and 2 * behind <= len(followers), went_back


@kernel
def _is_hot(counts: np.ndarray, pixel: int, pitch: int) -> bool:
    limit, busy = (counts[pixel] - _HOT_FLOOR) // _HOT_RATIO, 0
    for step in (-1, 1, -pitch, pitch, -pitch - 1, -pitch + 1, pitch - 1, pitch + 1):
        busy += counts[pixel + step] > limit
        if busy == 2:
            return False
    return True


@kernel
def _is_burst(bins: np.ndarray, index: int) -> bool:
    """Whether this moment of each of the last two light cycles stood far above a steady background."""
    for period in _MAINS_BINS:
        level = min(bins[(index - period) % _RING], bins[(index - 2 * period) % _RING])
        quiet = filled = 0
        for back in range(1, 2 * period + 1 if level > 20 else 0):
            count = bins[(index - back) % _RING]
            quiet += 2 * count + 20 < level
            filled += count > 0
        # Sensors that stamp events in coarse steps leave most bins empty; that is no flicker.
        if 3 * quiet >= 4 * period and 2 * filled >= 3 * period:
            return True
    return False


@inline
def _has_support(last: np.ndarray, pixel: int, pitch: int, since: int) -> bool:
    newest = max(last[pixel - 1], last[pixel + 1])
    for row in (pixel - pitch, pixel + pitch):
        newest = max(newest, last[row - 1], last[row], last[row + 1])
    return newest >= since


@kernel
def _run(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
    final: bool,
    out_t: np.ndarray,
    out_x: np.ndarray,
    out_y: np.ndarray,
    out_p: np.ndarray,
    at: int,
    width: int,
    height: int,
    hot: bool,
    flicker: bool,
    refractory: int,
    support: int,
    state: np.ndarray,
    counts: np.ndarray,
    last: np.ndarray,
    bins: np.ndarray,
    dropped: np.ndarray,
) -> tuple[int, int, int]:
    clock, until_decay, bin_end = state[_CLOCK], state[_UNTIL_DECAY], state[_BIN_END]
    in_bin, muted, pitch = state[_BIN_COUNT], state[_MUTED], width + 2
    read, why = len(t), DONE
    for i in range(len(t)):
        now = t[i]
        if x[i] >= width or y[i] >= height:
            dropped[_OUTSIDE] += 1
            continue
        if now > clock + _DISORDER or now < clock - _DISORDER:
            if i + _WITNESSES >= len(t) and not final:
                read, why = i, UNDECIDED
                break
            stray, restart = _judge_jump(t, i, clock)
            if stray or not _NEVER < now < -_NEVER:
                dropped[_STRAY] += 1
                continue
            if restart:
                read, why = i, RESTART
                break
        clock = max(clock, now)
        pixel = np.uint32((y[i] + 1) * pitch + x[i] + 1)
        if hot:
            until_decay -= 1
            if until_decay == 0:
                until_decay = len(counts)
                for k in range(len(counts)):
                    counts[k] >>= 1
            counts[pixel] = min(counts[pixel] + 1, 0xFFFF)
            if counts[pixel] >= _HOT_FLOOR and _is_hot(counts, np.int64(pixel), pitch):
                dropped[_HOT] += 1
                continue
        if flicker:
            if now >= bin_end:
                index = now // _BIN
                for k in range(max(state[_BIN_INDEX], index - _RING), index):
                    bins[k % _RING] = in_bin if k == state[_BIN_INDEX] else 0
                state[_BIN_INDEX], bin_end, in_bin, muted = (
                    index,
                    (index + 1) * _BIN,
                    0,
                    _is_burst(bins, index),
                )
            in_bin += 1
            if muted:
                dropped[_FLICKER] += 1
                continue
        if refractory or support:
            if refractory and now - last[pixel] < refractory:
                dropped[_REFRACTORY] += 1
                continue
            last[pixel] = now
            if support and not _has_support(last, np.int64(pixel), pitch, now - support):
                dropped[_NOISE] += 1
                continue
        slot = np.uint64(at)
        out_t[slot], out_x[slot], out_y[slot], out_p[slot] = now, x[i], y[i], p[i]
        at += 1
    state[_CLOCK], state[_UNTIL_DECAY], state[_BIN_END] = clock, until_decay, bin_end
    state[_BIN_COUNT], state[_MUTED] = in_bin, muted
    return read, at, why
