"""The image plane that events are warped in, and a window's events placed on it."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from .camera import Camera
from .errors import CmaxError
from .events import NS, Events, Size
from .jit import aligned_zeros, kernel
from .simd import LANES, prefetch
from .threads import Threads

_WIDEST_RAY = np.tan(np.radians(72))
"""A pinhole image can't hold rays much further off the axis."""
_MOST_GROWTH = 1.6
"""How much larger than the sensor, per side, the undistorted image may be before it is scaled down."""
_OFF_VIEW = -1e6
_BLOCK = 512


class View:
    """A padded image plane, and for each sensor pixel its place on that plane.

    `matrix` takes rays to the plane's pixels. `outline` holds the left, right, top and bottom border of
    what the sensor sees, each as (position along the border, position across it).
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, focal: float) -> None:
        height, width = x.shape
        seen = x * x + y * y < _WIDEST_RAY**2
        if not seen.any():
            raise CmaxError("the calibration maps no pixel to a usable ray: check its values and their order")
        x0, x1, y0, y1 = x[seen].min(), x[seen].max(), y[seen].min(), y[seen].max()
        growth = max((x1 - x0) * focal / width, (y1 - y0) * focal / height)
        focal /= max(1.0, growth / _MOST_GROWTH)
        pad = 8
        self.sensor: Size = (width, height)
        self.width, self.height = int((x1 - x0) * focal) + 2 * pad, int((y1 - y0) * focal) + 2 * pad
        self.matrix = np.array([[focal, 0, pad - x0 * focal], [0, focal, pad - y0 * focal], [0, 0, 1]])
        if not seen.all():
            logging.getLogger(__name__).warning(
                f"ignoring {seen.size - seen.sum():,} pixels over 72° off the axis or beyond the lens model's reach"
            )
        u = np.where(seen, x * focal + self.matrix[0, 2], _OFF_VIEW)
        v = np.where(seen, y * focal + self.matrix[1, 2], _OFF_VIEW)
        self.table = np.stack([u, v], axis=-1).astype(np.float32).reshape(-1, 2)
        self.outline = (*_borders(v, u, seen), *_borders(u.T, v.T, seen.T))
        self.spread = (
            max(float(np.linalg.det(np.cov(u[seen], v[seen]))), 1.0) ** 0.5 if seen.sum() > 2 else 1.0
        )
        """√det of the covariance of the pixels' places: a measure of the view's area."""

    @staticmethod
    def of_camera(camera: Camera) -> View:
        """The undistorted plane, at the resolution of the sensor's centre."""
        return View(*camera.pixel_rays(), (camera.fx + camera.fy) / 2)

    @staticmethod
    def of_sensor(size: Size) -> View:
        """The sensor's own pixel grid, for work without a calibration."""
        focal = float(max(size))
        x, y = np.meshgrid(*((np.arange(side) - (side - 1) / 2) / focal for side in size))
        return View(x, y, focal)


def _borders(along: np.ndarray, across: np.ndarray, seen: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    rows = np.flatnonzero(seen.any(axis=1))
    ends = (seen[rows].argmax(axis=1), seen.shape[1] - 1 - seen[rows, ::-1].argmax(axis=1))
    orders = [np.argsort(along[rows, end]) for end in ends]
    return [(along[rows, end][o], across[rows, end][o]) for end, o in zip(ends, orders, strict=True)]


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


class Placer:
    """Puts windows on a view. Each result reuses the memory of the one before."""

    def __init__(self, view: View, threads: Threads) -> None:
        self._view, self._threads = view, threads
        self._table = view.table.view(np.uint64).ravel()
        self._buffer = aligned_zeros(0)

    def place(self, events: Events, polarity: bool) -> Placed:
        padded = -(-len(events) // LANES) * LANES
        if len(self._buffer) < 4 * padded:
            self._buffer = aligned_zeros(4 * padded)
        x, y, tau, weight = self._buffer[: 4 * padded].reshape(4, padded)

        def part(a: int, b: int) -> None:
            look_up(events.x[a:b], events.y[a:b], self._table, *self._view.sensor, x[a:b], y[a:b])

        self._threads.run(part, self._threads.split(padded, LANES))
        x[len(events) :] = y[len(events) :] = _OFF_VIEW
        mean, scale, skew = _time_and_weight(events.t, events.p, polarity, tau, weight)
        return Placed(x, y, tau, weight, len(events), int(events.t[0]) + round(mean), scale / NS, skew)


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
            prefetch(
                table, cells[i]
            )  # Also keeps the loop from becoming gather instructions, which are slower.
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
