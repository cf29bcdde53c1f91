"""Events that a scene at rest can't have fired: those of raindrops, propellers and screens.

A pixel that brightens and darkens again before the image has moved has seen something pass or flash. Both events of
such a pair go. Where pairs crowd, as on a propeller's disc, the events that found no partner go with them.
"""

from __future__ import annotations

import numpy as np

from ..events import NS, Events, Size
from ..kernels.jit import kernel

_LONGEST, _PIXELS = 0.0025, 0.5
"""The events of a pair lie within these seconds, and within these pixels of the image's motion."""
_CELLS = 16
"""About as many lie along the longer side of the sensor."""
_FEWEST, _LEAST_SHARE, _ABOVE_MEDIAN = 6, 0.12, 4.0
"""Pairs crowd in a cell if they have this many events, this share of its events, and this many times the median."""


class Transients:
    def __init__(self, size: Size) -> None:
        self._newest = np.zeros(size[::-1], np.int32)
        self._shift = max(round(np.log2(max(size) / _CELLS)), 1)

    def lasting(self, events: Events, speed: float) -> np.ndarray:
        """True for each event that is no transient. `speed` is that of the image (px/s), or zero if unknown."""
        within = round(min(_LONGEST, _PIXELS / (speed + 1e-9)) * NS)
        return _lasting(events.t, events.x, events.y, events.p, within, self._shift, self._newest)

    def removed_from(self, events: Events, speed: float) -> Events:
        keep = self.lasting(events, speed)
        return events if keep.all() else events[keep]


@kernel
def _lasting(
    t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, within: int, shift: int, newest: np.ndarray
) -> np.ndarray:
    """`newest` holds each pixel's last event without a partner. It is never cleared, so each entry is checked."""
    height, width = newest.shape
    keep, before = np.ones(len(t), np.bool_), np.empty(len(t), np.int32)
    counts = np.zeros((2, (height >> shift) + 1, (width >> shift) + 1), np.int32)
    for i in range(len(t)):
        row, column = min(y[i], height - 1), min(x[i], width - 1)
        j = before[i] = newest[row, column] if newest[row, column] < i else i
        newest[row, column] = i
        counts[0, row >> shift, column >> shift] += 1
        if (x[j] == x[i]) & (y[j] == y[i]) & (p[j] != p[i]) & (t[i] - t[j] < within) & keep[j]:
            keep[i] = keep[j] = False
            newest[row, column] = before[j]
            counts[1, row >> shift, column >> shift] += 2
    fired, paired = counts[0].ravel(), counts[1].ravel()
    if paired.max() >= _FEWEST:
        usual = np.median(paired[fired > 0])
        crowded = counts[1] >= np.maximum(_LEAST_SHARE * counts[0], max(_FEWEST, _ABOVE_MEDIAN * usual))
        for i in range(len(t) if crowded.any() else 0):
            keep[i] &= not crowded[min(y[i], height - 1) >> shift, min(x[i], width - 1) >> shift]
    return keep
