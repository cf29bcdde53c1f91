"""A window's events, placed on a view in the form that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import NS, Events
from ..kernels.jit import aligned_empty, kernel
from ..kernels.simd import LANES, prefetch
from .view import OFF_VIEW, View

_BLOCK = 512


@dataclass(frozen=True)
class Placed:
    """A window on a view. The arrays are padded to whole vectors with events of zero weight.

    `tau` is time from `stamp` (the mean, in ns) in units of `scale` (s): about -1 to 1 across the window.
    """

    x: np.ndarray
    y: np.ndarray
    tau: np.ndarray
    weight: np.ndarray
    count: int
    stamp: int
    scale: float
    skew: float
    """The mean of tau³ over twice the mean of tau²: where in the window a constant-speed fit is right."""


def place(view: View, events: Events, polarity: bool) -> Placed:
    """Safe to call from any thread."""
    count, padded = len(events), -(-len(events) // LANES) * LANES
    x, y, tau, weight = aligned_empty(4 * padded).reshape(4, padded)
    look_up(events.x, events.y, view.table.view(np.uint64).ravel(), *view.sensor, x, y)
    x[count:] = y[count:] = OFF_VIEW
    mean, scale, skew = _time_and_weight(events.t, events.p, polarity, tau, weight)
    return Placed(x, y, tau, weight, count, int(events.t[0]) + round(mean), scale / NS, skew)


@kernel
def look_up(
    px: np.ndarray, py: np.ndarray, table: np.ndarray, width: int, height: int, x: np.ndarray, y: np.ndarray
) -> None:
    """Each pixel's pair of float32 from a table that holds a pair as one uint64."""
    pairs, cells = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint32)
    for first in range(0, len(px), _BLOCK):
        columns, rows = px[first : first + _BLOCK], py[first:]
        for i in range(len(columns)):
            cells[i] = min(rows[i], height - 1) * width + min(columns[i], width - 1)
        for i in range(len(columns)):
            prefetch(table, cells[i])  # Also keeps the loop from becoming gathers, which are slower.
            pairs[i] = table[cells[i]]
        both, xs, ys = pairs.view(np.float32), x[first:], y[first:]
        for i in range(len(columns)):
            xs[i], ys[i] = both[2 * i], both[2 * i + 1]


@kernel
def _time_and_weight(
    t: np.ndarray, p: np.ndarray, polarity: bool, tau: np.ndarray, weight: np.ndarray
) -> tuple[float, float, float]:
    count, first = len(t), t[0]
    sum1, sum2, sum3 = 0.0, 0.0, 0.0
    for i in range(count):
        offset = np.float64(t[i] - first)
        tau[i] = offset
        sum1 += offset
        sum2 += offset * offset
        sum3 += offset * offset * offset
    mean = sum1 / count
    variance = max(sum2 / count - mean * mean, 1.0)
    third = sum3 / count - 3 * mean * variance - mean**3
    scale = np.sqrt(3 * variance)
    centre, gain, off = np.float32(mean), np.float32(1 / scale), np.float32(-1 if polarity else 1)
    for i in range(count):
        tau[i] = (tau[i] - centre) * gain
        weight[i] = np.float32(1) if p[i] else off
    tau[count:] = 0
    weight[count:] = 0
    return mean, scale, third / (2 * variance * scale)
