"""Votes of events on planes of constant depth before a reference view.

An event's ray, seen from the reference view, is a straight line in the image on which position is linear in
inverse depth. So an event is reduced to a start and a step once, and each plane then costs one increment.
Votes go to the nearest pixel: the events along an edge dither one another, and the planes are blurred later.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..camera import Camera
from ..image import clamp
from ..jit import aligned_zeros, kernel
from ..simd import LANES, at_least, at_most, load, prefetch, store, store_cells
from ..threads import Threads
from .posed import Posed

PLANE_SPACING = 1.25
"""Pixels that the events furthest from the reference view move from one plane to the next."""
BORDER = 4
"""Pixels around each plane. The outermost take the votes that miss it."""
_FEWEST_PLANES, _MOST_PLANES = 16, 1024
_MOST_BYTES = 400_000_000
_BLOCK, _TRACED = 1024, 128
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
    x, y, z = ((positions - reference.position) @ reference.rotation).T
    typical_radius = np.hypot(camera.width, camera.height) / 4
    return float(np.max(np.hypot(camera.fx * x, camera.fy * y) + np.abs(z) * typical_radius))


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
        matrices = np.zeros((len(centres), 4, 4), np.float32)  # One vector each.
        matrices[:, :3, :3], matrices[:, :3, 3] = into_view @ posed.rotations, centres
        knots = matrices.ravel()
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

        self.threads.run(trace, self.threads.split(len(events)))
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
    last = len(knots) // LANES - 1
    gain, top = np.float32(last / max(span, 1)), np.float32(last - 0.001)
    height, width, _ = rays.shape
    table, poses = rays.ravel(), np.empty(LANES * _TRACED, np.float32)
    rx, ry = np.empty(_TRACED, np.float32), np.empty(_TRACED, np.float32)
    for first in range(0, len(t), _TRACED):
        ts, xs, ys, to = t[first : first + _TRACED], x[first:], y[first:], at + first
        for i in range(len(ts)):
            place = clamp(np.float32(ts[i] - start) * gain, top)
            k = np.int32(place)
            before, after = load(knots, LANES * k), load(knots, LANES * (k + 1))
            store(poses, LANES * i, before + (after - before) * (place - np.float32(k)))
            pixel = np.uint32(2 * (min(ys[i], height - 1) * width + min(xs[i], width - 1)))
            rx[i], ry[i] = table[pixel], table[np.uint32(pixel + 1)]
        us, vs, dus, dvs = lines[0, to:], lines[1, to:], lines[2, to:], lines[3, to:]
        for i in range(len(ts)):
            m, a, b = LANES * i, rx[i], ry[i]
            forward = poses[m + 8] * a + poses[m + 9] * b + poses[m + 10]
            inverse = np.float32(1) / forward if forward > np.float32(0.05) else np.float32(np.nan)
            us[i] = u = (poses[m] * a + poses[m + 1] * b + poses[m + 2]) * inverse
            vs[i] = v = (poses[m + 4] * a + poses[m + 5] * b + poses[m + 6]) * inverse
            dus[i], dvs[i] = poses[m + 3] - poses[m + 11] * u, poses[m + 7] - poses[m + 11] * v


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
    _, height, width = votes.shape
    u, v, du, dv = lines[0], lines[1], lines[2], lines[3]
    cells = np.empty(_BLOCK, np.uint32)
    # Scattered increments wait for memory one by one. Fetching what comes next in order hides that.
    pace, lead = height * width / count, min(height * width, _CACHED_PIXELS)
    for k in range(len(votes)):
        plane, depth = votes[k].ravel(), np.float32(inverse_depths[k])
        for start in range(0, count, _BLOCK):
            stop = min(start + _BLOCK, count)
            for i in range(start, stop, LANES):
                row = at_most(at_least(load(v, i) + load(dv, i) * depth, 0), height - 1)
                column = at_most(at_least(load(u, i) + load(du, i) * depth, 0), width - 1)
                store_cells(cells, i - start, row, column, width)
            for cell in range(int(start * pace), int(stop * pace) if pace < 32 else 0, 32):
                prefetch(plane, lead + cell)
            for i in range(stop - start):
                plane[cells[i]] += 1
