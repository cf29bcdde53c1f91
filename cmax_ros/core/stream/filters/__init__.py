"""Drop what no estimator should see, and count it.

Every decision depends on the events alone, never on how they were split into messages, so a recording
gives the same windows live and offline.
"""

from __future__ import annotations

import numpy as np

from ...events import Events, Size
from ...kernels.jit import kernel
from ...kernels.simd import move
from ...settings import Settings
from . import budget, bursts, hot_pixels, lamps, mask, neighbours
from .admission import DONE, NEVER, RESTART, admit, count_before

__all__ = ["DONE", "REASONS", "RESTART", "Filters"]

REASONS = ("outside_sensor", "stray_time", "mask", "budget", "hot_pixel", "flicker", "refractory", "noise")
_BLOCK = 2048
"""Events that go through all filters together, while they are in the nearest cache."""
_FEW = 24


class Filters:
    def __init__(self, size: Size, settings: Settings, kept: np.ndarray | None, dropped: np.ndarray) -> None:
        """`kept` is the mask. `dropped` is where to count, with one entry per REASONS."""
        self._size, self._dropped = size, dropped
        padded = (size[0] + 2) * (size[1] + 2)
        self._clock = np.array([NEVER, NEVER])
        """The newest time, and the first. The filters count from that, so the clock's origin changes nothing."""
        self._mask = mask.make_state(kept, size)
        self._budget = budget.make_state(size, settings.has_a_budget)
        self._hot = hot_pixels.make_state(padded * settings.hot_pixel_filter)
        self._flicker = (
            bursts.make_state(settings.flicker_filter),
            *lamps.make_state(padded * settings.flicker_filter),
        )
        self._neighbours = neighbours.make_state(padded, settings)

    def limit(self, share: float) -> None:
        budget.set_share(self._budget[0], share)

    def run(self, events: Events, final: bool, out: Events, at: int) -> tuple[int, int, int]:
        """Append the survivors to `out` from index `at`. Returns (events read, new end of out, why stopped)."""
        if len(out) - at < len(events):
            raise ValueError("no room for the events")
        arrays, room = (events.t, events.x, events.y, events.p), (out.t, out.x, out.y, out.p)
        states = (self._clock, self._mask, self._budget, self._hot, self._flicker, self._neighbours)
        return _run(arrays, final, room, at, *self._size, *states, self._dropped)


@kernel
def _run(
    events: tuple[np.ndarray, ...],
    final: bool,
    out: tuple[np.ndarray, ...],
    at: int,
    width: int,
    height: int,
    clock: np.ndarray,
    unmasked: np.ndarray,
    shares: tuple[np.ndarray, np.ndarray],
    hot: tuple[np.ndarray, np.ndarray],
    flicker: tuple[np.ndarray, np.ndarray, np.ndarray],
    recent: tuple[np.ndarray, int, int],
    dropped: np.ndarray,
) -> tuple[int, int, int]:
    marks, read, why = np.empty(_BLOCK, np.bool_), np.int64(0), np.int64(DONE)
    burst_counts, beats, tally = flicker
    while read < len(events[0]) and why == DONE:
        ahead = events[0][read : read + _BLOCK]
        stop = read + min(count_before(ahead, lamps.round_end(tally)) + 1, len(ahead))
        read, admitted, why = admit(events, read, stop, final, out, at, width, height, clock, dropped)
        visible = mask.apply(out, at, admitted, width, unmasked)
        thin_last = lamps.needs_all_events(tally)
        end = visible if thin_last else budget.apply(out, at, visible, *shares)
        t, x, y, p, keep = out[0][at:end], out[1][at:end], out[2][at:end], out[3][at:end], marks[: end - at]
        keep[:] = True
        too_hot = hot_pixels.mark(x, y, keep, width + 2, *hot)
        if len(t) and clock[1] == NEVER:
            clock[1] = t[0]
        flickering = bursts.mark(t, clock[1], keep, burst_counts)
        flickering += lamps.mark(t, clock[1], x, y, p, keep, width + 2, beats, tally)
        too_soon, alone = neighbours.mark(t, x, y, keep, width + 2, *recent)
        marked = too_hot + flickering + too_soon + alone
        if marked > _FEW:
            end = at + _keep_each(t, x, y, p, keep)
        elif marked:
            end = at + _keep_runs(t, x, y, p, keep)
        at = budget.apply(out, at, end, *shares) if thin_last else end
        for reason, count in enumerate(
            (admitted - visible, visible - marked - at, too_hot, flickering, too_soon, alone)
        ):
            dropped[2 + reason] += count
        if clock[0] >= lamps.round_end(tally):
            lamps.begin_round(tally, clock[0])
    return int(read), at, int(why)


@kernel
def _keep_each(t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, keep: np.ndarray) -> int:
    kept = np.uint64(0)
    for i in range(len(keep)):
        t[kept], x[kept], y[kept], p[kept] = t[i], x[i], y[i], p[i]
        kept += np.uint64(keep[i])
    return int(np.int64(kept))


@kernel
def _keep_runs(t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, keep: np.ndarray) -> int:
    """The same, but faster where few are dropped."""
    kept = start = 0
    while start < len(keep):
        stop = start + _leading_run(keep[start:])
        if kept < start:
            move(t[kept:], t[start:stop])
            move(x[kept:], x[start:stop])
            move(y[kept:], y[start:stop])
            move(p[kept:], p[start:stop])
        kept, start = kept + stop - start, stop + 1
    return kept


@kernel
def _leading_run(keep: np.ndarray) -> int:
    words, count = keep[: len(keep) // 8 * 8].view(np.uint64), 0
    while count < len(words) and words[count] == np.uint64(0x0101010101010101):
        count += 1
    count *= 8
    while count < len(keep) and keep[count]:
        count += 1
    return count
