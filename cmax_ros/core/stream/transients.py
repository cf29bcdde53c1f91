"""Events that a scene at rest can't have fired: those of raindrops, propellers and screens.

A pixel that brightens and darkens again before the image has moved has seen something pass or flash. Both events of
such a pair go. Where pairs crowd, as on a propeller's disc, the events that found no partner go with them.
"""

from __future__ import annotations

import numpy as np

from ..events import NS, Events, Size
from ..kernels.jit import brief, kernel
from ..kernels.simd import prefetch

_LONGEST, _PIXELS = 0.0025, 0.5
"""The events of a pair lie within these seconds, and within these pixels of the image's motion."""
_CELLS = 16
"""About as many lie along the longer side of the sensor."""
_FEWEST, _LEAST_SHARE, _ABOVE_MEDIAN = 6, 0.12, 4.0
"""Pairs crowd in a cell if they have this many events, this share of its events, and this many times the median."""
_AHEAD = 24


class Transients:
    def __init__(self, size: Size) -> None:
        self._size, self._newest = size, np.zeros(size[0] * size[1], np.uint32)
        self._shift = max(round(np.log2(max(size) / _CELLS)), 1)
        self._serial = 1

    def lasting(self, events: Events, speed: float) -> np.ndarray:
        """True for each event that is no transient. `speed` is that of the image (px/s), or zero if unknown."""
        within = round(min(_LONGEST, _PIXELS / (speed + 1e-9)) * NS)
        if self._serial + len(events) >= 2**31:
            self._serial, self._newest[:] = 1, 0
        first, self._serial = self._serial, self._serial + len(events)
        return _lasting(
            events.t, events.x, events.y, events.p, within, self._shift, *self._size, first, self._newest
        )

    def removed_from(self, events: Events, speed: float) -> Events:
        keep = self.lasting(events, speed)
        if (count := int(np.count_nonzero(keep))) == len(events):
            return events
        kept = Events.allocate(count + 1)
        _select((events.t, events.x, events.y, events.p), keep, (kept.t, kept.x, kept.y, kept.p))
        return kept[:count]


@brief
def _select(events: tuple[np.ndarray, ...], keep: np.ndarray, out: tuple[np.ndarray, ...]) -> None:
    (t, x, y, p), (out_t, out_x, out_y, out_p), at = events, out, np.uint64(0)
    for i in range(len(keep)):
        out_t[at], out_x[at], out_y[at], out_p[at] = t[i], x[i], y[i], p[i]
        at += np.uint64(keep[i])


@kernel
def _lasting(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
    within: int,
    shift: int,
    width: int,
    height: int,
    first: int,
    newest: np.ndarray,
) -> np.ndarray:
    """`newest` holds each pixel's last event, as its serial number and polarity. Those of `t` count from `first`."""
    count, columns = len(t), (width >> shift) + 1
    pixels, cells = np.zeros(count + _AHEAD, np.uint32), np.empty(count, np.uint32)
    for i in range(count):
        row, column = min(np.int32(y[i]), np.int32(height - 1)), min(np.int32(x[i]), np.int32(width - 1))
        pixels[i], cells[i] = row * np.int32(width) + column, (row >> shift) * columns + (column >> shift)
    # First link each event to its pixel's last, with no branch. Only those of the other polarity need a closer look.
    before, turning, turns = np.empty(count, np.int32), np.empty(count + 1, np.uint32), np.uint32(0)
    counts = np.zeros((2, ((height >> shift) + 1) * columns), np.int32)
    fired, paired = counts[0], counts[1]
    for i in range(count):
        prefetch(newest, pixels[i + _AHEAD])
        old, sign = newest[pixels[i]], p[i] != 0
        newest[pixels[i]], before[i] = 2 * (first + i) + sign, (old >> 1) - first
        fired[cells[i]] += 1
        turning[turns] = i
        turns += np.uint32((old >> 1 >= first) & (old & 1 != sign))
    keep, follows = np.ones(count, np.bool_), np.full(count, -1, np.int32)
    for i in range(count if turns else 0):
        follows[np.uint32(before[i] if before[i] >= 0 else i)] = i if before[i] >= 0 else -1
    for start in turning[:turns]:
        j, k = np.int64(before[start]), np.int64(start)
        while j >= 0 and k >= 0 and keep[k] and keep[j] and p[j] != p[k] and t[k] - t[j] < within:
            keep[k] = keep[j] = False
            paired[cells[k]] += 2
            j, k = np.int64(before[j]), np.int64(follows[k])  # A flash of several steps comes off in layers.
    if paired.max() >= _FEWEST:
        usual = np.median(paired[fired > 0])
        crowded = paired >= np.maximum(_LEAST_SHARE * fired, max(_FEWEST, _ABOVE_MEDIAN * usual))
        for i in range(count if crowded.any() else 0):
            keep[i] &= not crowded[cells[i]]
    return keep
