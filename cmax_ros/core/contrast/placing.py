"""A window's events, placed on a view in the form that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import NS, Events
from ..kernels.jit import aligned_empty, brief, kernel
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
    """The slope of the straight line that fits tau² best."""
    cubic: float
    """The same for tau³: how much of a cubic term a fit takes for speed."""

    @property
    def bend(self) -> float:
        """The variance of what that line leaves of tau², as a share of tau's."""
        return max(self.cubic - 1 / 3 - self.skew**2, 0.05)

    def every(self, step: int) -> Placed:
        """Every `step`-th event."""
        count = -(-self.count // step)
        rows = aligned_empty(4 * (count + -count % LANES)).reshape(4, -1)
        for row, source in zip(rows, (self.x, self.y, self.tau, self.weight), strict=True):
            row[:count] = source[: self.count : step]
        rows[:2, count:], rows[2:, count:] = OFF_VIEW, 0
        return Placed(
            rows[0], rows[1], rows[2], rows[3], count, self.stamp, self.scale, self.skew, self.cubic
        )


def place(view: View, events: Events, polarity: bool) -> Placed:
    """Safe to call from any thread."""
    count, padded = len(events), -(-len(events) // LANES) * LANES
    x, y, tau, weight = aligned_empty(4 * padded).reshape(4, padded)
    look_up(events.x, events.y, view.table.view(np.uint64).ravel(), *view.sensor, x, y)
    x[count:] = y[count:] = OFF_VIEW
    mean, scale, skew, cubic = _time_and_weight(events.t, events.p, polarity, tau, weight)
    return Placed(x, y, tau, weight, count, int(events.t[0]) + round(mean), scale / NS, skew, cubic)


def place_points(u: np.ndarray, v: np.ndarray, seconds: np.ndarray) -> Placed:
    """Events that are on the view already, and count alike."""
    count, t = len(u), np.round(seconds * NS).astype(np.int64)
    x, y, tau, weight = aligned_empty(4 * (count + -count % LANES)).reshape(4, -1)
    x[:count], y[:count] = u, v
    x[count:] = y[count:] = OFF_VIEW
    mean, scale, skew, cubic = _time_and_weight(t, np.ones(count, np.uint8), False, tau, weight)
    return Placed(x, y, tau, weight, count, int(t[0]) + round(mean), scale / NS, skew, cubic)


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


@brief
def _time_and_weight(
    t: np.ndarray, p: np.ndarray, polarity: bool, tau: np.ndarray, weight: np.ndarray
) -> tuple[float, float, float, float]:
    count, first = len(t), t[0]
    sum1, sum2 = 0.0, 0.0
    for i in range(count):
        offset = np.float64(t[i] - first)
        tau[i] = offset
        sum1 += offset
        sum2 += offset * offset
    mean = sum1 / count
    scale = np.sqrt(3 * max(sum2 / count - mean * mean, 1.0))
    centre, gain, off = np.float32(mean), np.float32(1 / scale), np.float32(-1 if polarity else 1)
    third = fourth = np.float32(0)
    for i in range(count):
        tau[i] = time = (tau[i] - centre) * gain
        weight[i] = np.float32(1) if p[i] else off
        third, fourth = third + time * time * time, fourth + time * time * time * time
    tau[count:] = 0
    weight[count:] = 0
    return mean, scale, 3 * float(third) / count, 3 * float(fourth) / count
