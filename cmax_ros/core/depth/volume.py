"""Votes of events on planes of constant depth before a reference view.

An event's ray, seen from the reference view, is a straight line in the image on which position is linear in
inverse depth. So an event is reduced to a start and a step once, and each plane then costs one increment.
Votes go to the nearest pixel: the events along an edge dither one another, and the planes are blurred later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..camera import Camera
from ..image import clamp
from ..jit import aligned_zeros, brief, inline, kernel
from ..simd import LANES, at_least, at_most, load, prefetch, store, store_cells
from ..threads import Threads
from ..view import look_up
from .posed import Posed

PLANE_SPACING = 1.5
"""Pixels that the events furthest from the reference view move from one plane to the next."""
BORDER = 4
"""Pixels around each plane. The outermost take the votes that miss it."""
_FEWEST_PLANES, _MOST_PLANES = 16, 1024
_MOST_BYTES = 400_000_000
_BLOCK, _CHUNK = 1024, 32_768
_BAND_SHIFT = 4
_CACHED_PIXELS = 200_000


@dataclass(frozen=True)
class Reference:
    """The view that depth is measured from: the camera's pose at time `t`, without lens distortion."""

    t: int
    rotation: np.ndarray
    position: np.ndarray


def parallax(camera: Camera, reference: Reference, positions: np.ndarray) -> float:
    """The most that a point moves, in pixels per unit of inverse depth, between the reference and these."""
    gains = (
        camera.fx,
        camera.fy,
        math.hypot(camera.width, camera.height) / 4,
    )  # The last is a typical radius.
    return _farthest((positions - reference.position) @ reference.rotation * gains)


@brief
def _farthest(shifts: np.ndarray) -> float:
    most = 0.0
    for i in range(len(shifts)):
        most = max(most, np.sqrt(shifts[i, 0] ** 2 + shifts[i, 1] ** 2) + abs(shifts[i, 2]))
    return most


class Volume:
    """`votes[k]` is the plane at `inverse_depths[k]`, far to near. One extra plane lies beyond each limit."""

    def __init__(
        self,
        camera: Camera,
        reference: Reference,
        depths: tuple[float, float],
        reach: float,
        threads: Threads,
    ) -> None:
        """`reach` is the `parallax` of the events to come; it sets the number of planes."""
        self.camera, self.reference, self.threads = camera, reference, threads
        shape = (camera.height + 2 * BORDER, camera.width + 2 * BORDER)
        far, near = 1 / depths[1], 1 / depths[0]
        wanted = max(_FEWEST_PLANES, int(reach * (near - far) / PLANE_SPACING) + 4)
        count = min(wanted, _MOST_PLANES, max(_FEWEST_PLANES, _MOST_BYTES // (2 * shape[0] * shape[1])))
        self.undersampled = count < wanted / 2
        self.inverse_depths = far + (near - far) / (count - 3) * np.arange(-1, count - 1)
        self.votes = np.zeros((count, *shape), np.uint16)
        self.events, self.reach = 0, 0.0
        self._matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
        self._matrix[:2, 2] += BORDER + 0.5  # So that truncation rounds.

    def vote(self, posed: Posed, rays: np.ndarray) -> None:
        """`rays` (height, width, 2) is each sensor pixel's undistorted ray."""
        events, into_view = posed.events, self._matrix @ self.reference.rotation.T
        centres = (posed.positions - self.reference.position) @ into_view.T
        knots = np.concatenate([into_view @ posed.rotations, centres[:, :, None]], axis=2).astype(np.float32)
        start, span = int(posed.times[0]) - events.offset, int(posed.times[-1] - posed.times[0])
        lines = aligned_zeros(4 * -(-len(events) // LANES) * LANES).reshape(4, -1)
        large = self.votes[0].size > _CACHED_PIXELS
        middle = float(self.inverse_depths.mean())

        def trace(a: int, b: int) -> None:
            _trace(events.t[a:b], events.x[a:b], events.y[a:b], rays, knots, start, span, lines, a)
            if large:
                _sort_by_row(lines, a, b, middle, self.votes.shape[1])

        def cast(a: int, b: int) -> None:
            _cast(lines, len(events), self.inverse_depths[a:b], self.votes[a:b])

        self.threads.run(trace, self.threads.split(len(events), LANES))
        self.threads.run(cast, self.threads.split(len(self.votes), cost=len(events) / 2))
        self.events += len(events)
        self.reach = max(self.reach, parallax(self.camera, self.reference, posed.positions))


@kernel
def _trace(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    rays: np.ndarray,
    knots: np.ndarray,
    start: int,
    span: int,
    lines: np.ndarray,
    at: int,
) -> None:
    """Each event's pixel at infinite depth, and its motion per unit of inverse depth."""
    last = len(knots) - 1
    gain, top = np.float32(last / max(span, 1)), np.float32(last - 0.001)
    height, width, _ = rays.shape
    table, us, vs, dus, dvs = rays.ravel(), lines[0], lines[1], lines[2], lines[3]
    rx, ry, places = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
    for first in range(0, len(t), _BLOCK):
        ts, xs, ys = t[first : first + _BLOCK], x[first:], y[first:]
        for i in range(len(ts)):
            places[i] = clamp(np.float32(ts[i] - start) * gain, top)
        look_up(xs[: len(ts)], ys, table.view(np.uint64), width, height, rx, ry)
        for i in range(0, len(ts), LANES):
            # A vector of consecutive events is so brief that the pose's slope at one of them serves for all.
            k = np.uint32(places[min(i + LANES // 2, len(ts) - 1)])
            share, a, b = load(places, i) - np.float32(k), load(rx, i), load(ry, i)
            (u, du), (v, dv), (w, dw) = (
                _row(knots, k, 0, share, a, b),
                _row(knots, k, 1, share, a, b),
                _row(knots, k, 2, share, a, b),
            )
            inverse = 1 / at_least(w, 1e-6)  # Rays that point backwards land far outside.
            u, v, to = u * inverse, v * inverse, at + first + i
            store(us, to, u)
            store(vs, to, v)
            store(dus, to, du - dw * u)
            store(dvs, to, dv - dw * v)


@inline
def _row(knots: np.ndarray, k: int, r: int, share: float, x: float, y: float) -> tuple[float, float]:
    """One coordinate of the ray's direction and of the camera's centre, between knots k and k + 1."""
    later = np.uint32(k + 1)
    before = x * knots[k, r, 0] + y * knots[k, r, 1] + knots[k, r, 2]
    after = x * knots[later, r, 0] + y * knots[later, r, 1] + knots[later, r, 2]
    return before + share * (after - before), knots[k, r, 3] + share * (knots[later, r, 3] - knots[k, r, 3])


@kernel
def _sort_by_row(lines: np.ndarray, a: int, b: int, inverse_depth: float, height: int) -> None:
    """Group events into bands of rows, so that their votes fall on a part of a plane that fits the cache."""
    v, dv, depth, top = lines[1, a:b], lines[3, a:b], np.float32(inverse_depth), np.float32(height - 1)
    order, starts = np.empty(b - a, np.uint32), np.zeros((height >> _BAND_SHIFT) + 2, np.uint32)
    for i in range(b - a):
        order[i] = np.int32(clamp(v[i] + depth * dv[i], top)) >> _BAND_SHIFT
    for band in order:
        starts[band + 1] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for i in range(b - a):
        band = order[i]
        order[i] = starts[band]
        starts[band] += 1
    for k in range(4):
        source, target = lines[k, a:b].copy(), lines[k, a:b]
        for i in range(b - a):
            target[order[i]] = source[i]


@kernel
def _cast(lines: np.ndarray, count: int, inverse_depths: np.ndarray, votes: np.ndarray) -> None:
    """A chunk of events stays in the cache while it votes on every plane."""
    _, height, width = votes.shape
    u, v, du, dv = lines[0], lines[1], lines[2], lines[3]
    cells, flat, bottom = np.empty(_BLOCK, np.uint32), votes.ravel(), np.float32(height - 1)
    size = -(-count // (-(-count // _CHUNK) * LANES)) * LANES
    for first in range(0, count, size):
        last = min(first + size, count)
        for k in range(len(votes)):
            plane, depth = flat[k * height * width :], np.float32(inverse_depths[k])
            # Scattered increments wait for memory one by one, so fetch the next plane's rows in order meanwhile.
            low, high = bottom, np.float32(0)
            for i in range(first, last, (last - first) // 64 + 1):
                y = clamp(v[i] + dv[i] * depth, bottom)
                low, high = min(low, y), max(high, y)
            ahead, pace = (height + int(low)) * width, (high - low + 1) * width / (last - first)
            for start in range(first, last, _BLOCK):
                stop = min(start + _BLOCK, last)
                for i in range(start, stop, LANES):
                    row = at_most(at_least(load(v, i) + load(dv, i) * depth, 0), bottom)
                    column = at_most(at_least(load(u, i) + load(du, i) * depth, 0), width - 1)
                    store_cells(cells, i - start, row, column, width)
                for cell in range(
                    int((start - first) * pace), int((stop - first) * pace) if pace < 32 else 0, 32
                ):
                    prefetch(plane, ahead + cell)
                for i in range(stop - start):
                    plane[cells[i]] += 1
