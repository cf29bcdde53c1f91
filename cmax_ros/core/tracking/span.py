"""The sliding span: slices of events, the camera's pose at each, and the scene's inverse depths."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..contrast.placing import look_up
from ..contrast.reference import SUMS, Reference, gather
from ..events import NS, Events
from ..fit.flows import Translation
from ..kernels.jit import brief, kernel
from ..kernels.simd import prefetch
from ..so3 import (
    quaternion_between,
    quaternion_matrices,
    quaternion_rotvec,
    rotvec_quaternion,
    rotvec_quaternions,
)
from ..warps.rigid import RING, Grid, warp
from .outliers import FIRST_TRUST

MOST_SLICES = 128
SLICE_EVENTS = 8000
"""The most events that a slice uses. This bounds the work a second at any event rate."""
_OLD_EVENTS = 150_000
"""The most events that the older slices use between them."""
_ANY_PARALLAX = 1e6
_AHEAD = 24


class Span:
    """Times are seconds from `origin` (ns). Poses are as in warps/rigid.py; each is the mean over its slice."""

    def __init__(self, grid: Grid, rays: np.ndarray, origin: int) -> None:
        """`rays` (height, width, 2) are those of the sensor's pixels."""
        self.grid, self._rays, self.origin = grid, rays, origin
        self._events = np.empty((MOST_SLICES, 3, SLICE_EVENTS), np.float32)
        self._added, self._unlimited = 0, np.r_[grid.lens[:4], _ANY_PARALLAX]
        self._slots, self._counts = np.empty(0, np.int64), np.empty(0, np.int64)
        self.t, self.poses = np.empty(0), np.empty((0, 6))
        self.inverse_depths = np.ones(len(grid))
        self.trust = np.full(len(grid), FIRST_TRUST)
        """How well each tile has lately followed the motion, from 0 to 1."""
        self.effort = 1.0
        """The share of the budgets of events that is used."""
        self.slices_per_pixel = 1
        """About how many slices the image takes to move by a pixel."""

    def __len__(self) -> int:
        return len(self.t)

    def append(self, events: Events) -> None:
        """A new slice, at the pose that a steady motion predicts."""
        if len(self) == MOST_SLICES:
            self.drop(1)
        slot, self._added = self._added % MOST_SLICES, self._added + 1
        count, t = _choose(events.t, events.x, events.y, self._rays, self.origin, self._events[slot])
        _spread(self._events[slot], count, self.grid.dither)
        t = max(t, self.t[-1] + 1e-7) if len(self) else t
        pose = self.poses[-1] + self.rate() * (t - self.t[-1]) if len(self) > 1 else np.zeros(6)
        self._slots, self._counts = np.append(self._slots, slot), np.append(self._counts, count)
        self.t, self.poses = np.append(self.t, t), np.vstack([self.poses, pose])

    def drop(self, count: int) -> None:
        """Forget the oldest slices."""
        self._slots, self._counts = self._slots[count:], self._counts[count:]
        self.t, self.poses = self.t[count:], self.poses[count:]

    def since(self, first: int) -> Span:
        """A copy of the slices from `first` on. It shares their events, so only one of the two may grow."""
        part = copy(self)
        part.drop(first)
        part.poses, part.inverse_depths = part.poses.copy(), part.inverse_depths.copy()
        return part

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    def events(self, most: int = SLICE_EVENTS) -> np.ndarray:
        """Rows of x and y on the view, and of the time. Each slice gives at `most` this many."""
        counts = np.minimum(self._counts, most)
        slices = [self._events[slot, :, :count] for slot, count in zip(self._slots, counts, strict=True)]
        rows = np.hstack(slices).astype(float)
        rows[:2] = rows[:2] * self.grid.focal + self.grid.lens[1:3, None]
        rows[2] += np.repeat(self.t, counts)
        return rows

    def newest(self) -> tuple[np.ndarray, int]:
        return self._events[self._slots[-1]], int(self._counts[-1])

    def rate(self, back: int = 1) -> np.ndarray:
        """How fast the pose changes, over the last `back` intervals."""
        first = max(len(self) - 1 - back, 0)
        return (self.poses[-1] - self.poses[first]) / (self.t[-1] - self.t[first])

    def lead(self) -> np.ndarray:
        """The change of pose over the last two pixels of motion."""
        return self.poses[-1] - self.poses[max(len(self) - 1 - 2 * self.slices_per_pixel, 0)]

    def half_motion(self) -> np.ndarray:
        """The change of pose in half of the span, on the straight line that fits it best."""
        t = self.t - self.t.mean()
        return t @ self.poses * (self.duration / 2 / (t @ t))

    def jacobians(self, index: np.ndarray) -> np.ndarray:
        """(tiles, 2, 6): the pixels by which a change of pose moves the warped events of these tiles."""
        jacobians = self.grid.jacobians[index]
        jacobians[:, :, 3:] *= self.inverse_depths[index, None, None]
        return jacobians

    def fields(self, margins: np.ndarray) -> np.ndarray:
        return np.array([self.inverse_depths, margins], np.float32).reshape(2, *self.grid.shape)

    def measure(
        self,
        reference: Reference,
        fields: np.ndarray,
        bounds: np.ndarray,
        fresh: int,
        all_parallax: bool = False,
    ) -> np.ndarray:
        """Build the reference image, and return the tiles' sums for each group of slices between `bounds`.

        The `fresh` newest slices use all their events.
        """
        counts, old = self._counts.copy(), max(len(self) - fresh, 0)
        if (total := counts[:old].sum()) > (most := round(_OLD_EVENTS * self.effort)):
            counts[:old] = counts[:old] * most // total
        counts[old:] = np.minimum(counts[old:], round(SLICE_EVENTS * self.effort**0.5))
        starts, lens = (
            np.concatenate([[0], np.cumsum(counts)]),
            self._unlimited if all_parallax else self.grid.lens,
        )
        warped = _warp_all(
            self._events, self._slots, starts, self.t, self.poses, self.slices_per_pixel, fields, lens
        )
        reference.build(warped, starts[-1])
        sums = np.zeros((len(bounds) - 1, *self.grid.shape, SUMS), np.float32)
        _gather_all(warped, starts[bounds], reference.image, reference.constants, lens[3], sums)
        return sums.reshape(len(sums), -1, SUMS)

    def pose_at(self, t: float) -> np.ndarray:
        after = int(np.clip(np.searchsorted(self.t, t), 1, len(self) - 1))
        share = (t - self.t[after - 1]) / (self.t[after] - self.t[after - 1])
        return (1 - share) * self.poses[after - 1] + share * self.poses[after]

    def looked_up(self, rays: np.ndarray, pose: np.ndarray, field: np.ndarray | None = None) -> np.ndarray:
        """The tiles' `field` along the rays of a camera at `pose`; by default, the inverse depth from there."""
        events, places = np.zeros((2, 3, len(rays)), np.float32)
        events[:2], lens, still = rays.T, self._unlimited, np.zeros(6)
        fields = self.fields(self.inverse_depths if field is None else field)  # In the place of the margins.
        warp(events, len(rays), pose.copy(), still, still, fields, lens, places, 0)
        if field is not None:
            return places[2]
        forward = quaternion_matrices(rotvec_quaternion(pose[:3]))[2]
        return places[2] * (rays @ forward[:2] + forward[2]) / np.maximum(1 - places[2] * pose[5], 0.3)

    def recentre(self, centre: np.ndarray) -> None:
        """Make this pose the reference view."""
        rotation = rotvec_quaternion(centre[:3])
        matrix = quaternion_matrices(rotation)
        self.trust = self.looked_up(self.grid.rays, centre, self.trust).astype(float)
        if self.poses[:, 3:].any():
            self.inverse_depths = self.looked_up(self.grid.rays, centre)
        rotations = quaternion_rotvec(quaternion_between(rotation, rotvec_quaternions(self.poses[:, :3])))
        self.poses = np.hstack([rotations, (self.poses[:, 3:] - centre[3:]) @ matrix])

    def reinterpret(self, seconds: float, rotation: np.ndarray, translation: Translation | None) -> None:
        """Add a steady rotation, and replace the translation by a steady one. Both take these seconds."""
        tau = (self.t - self.t[-1]) / seconds
        self.recentre(self.poses[-1])
        self.poses[:, :3] += np.outer(tau, rotation)
        self.poses[:, 3:], self.inverse_depths = 0, np.ones(len(self.grid))
        if translation:
            known = np.minimum(translation.evidence, np.median(translation.evidence))
            distance = max(known @ translation.parallax / known.sum(), 1e-9)
            self.inverse_depths = self.grid.spread(translation.rays, translation.parallax / distance, known)
            self.poses[:, 3:] = np.outer(tau, translation.direction * distance)

    def corrected(self, events: Events, t: float) -> np.ndarray:
        """Rows of x and y: where any events of the span's time lie in the view at the time `t`."""
        seen = self.since(0)
        seen.recentre(self.pose_at(t))
        times = (events.t - self.origin) / NS
        middles = (self.t[1:] + self.t[:-1]) / 2
        starts = np.r_[0, np.searchsorted(np.maximum.accumulate(times), middles), len(events)]
        rows = np.empty((3, len(events)), np.float32)
        height, width = self._rays.shape[:2]
        look_up(events.x, events.y, self._rays.view(np.uint64).ravel(), width, height, rows[0], rows[1])
        rows[2] = times - np.repeat(self.t, np.diff(starts))
        fields, lens = seen.fields(np.zeros(len(self.grid))), self._unlimited
        out, rates = np.empty_like(rows), np.gradient(seen.poses, self.t, axis=0)
        for j in np.flatnonzero(np.diff(starts)):
            part = np.ascontiguousarray(rows[:, starts[j] : starts[j + 1]])
            warp(part, part.shape[1], seen.poses[j], rates[j], np.zeros(6), fields, lens, out, starts[j])
        return out[:2]


@kernel
def _choose(
    t: np.ndarray, x: np.ndarray, y: np.ndarray, rays: np.ndarray, origin: int, out: np.ndarray
) -> tuple[int, float]:
    """Fill `out` with some of the events, such that its first columns are always an even sample.

    Returns their number and their mean time. The step is the golden section of the events, which beats with no
    order of readout.
    """
    total, step = len(t), int(len(t) * 0.6180339887) | 1
    while np.gcd(step, total) != 1:
        step += 2
    count, index, mean = min(total, out.shape[1]), total // 2, 0.0
    step %= total
    flat, pixels, times = rays.reshape(-1), np.zeros(count + _AHEAD, np.uint32), out[2]
    for k in range(count):
        at = np.uint64(index)
        pixels[k] = 2 * (min(y[at], len(rays) - 1) * rays.shape[1] + min(x[at], rays.shape[1] - 1))
        times[k] = (t[at] - t[0]) * (1 / NS)
        index += step - total * (index + step >= total)
    xs, ys = out[0], out[1]
    for k in range(count):
        prefetch(flat, pixels[k + _AHEAD])
        xs[k], ys[k] = flat[pixels[k]], flat[np.uint32(pixels[k] + 1)]
        mean += times[k]
    mean /= count
    for k in range(count):
        times[k] -= mean
    return count, (t[0] - origin) / NS + mean


@brief
def _spread(events: np.ndarray, count: int, dither: np.ndarray) -> None:
    """Spread the rays evenly over their pixels, along the radius. The order of the events is as good as random."""
    xs, ys, last = events[0], events[1], np.float32(len(dither) - 1)
    for k in range(count if dither.any() else 0):
        ring = np.uint32(min((xs[k] * xs[k] + ys[k] * ys[k]) * np.float32(1 / RING), last))
        gain = np.float32(1) + dither[ring] * np.float32((k * 97 & 255) / 256 - 0.498)
        xs[k], ys[k] = xs[k] * gain, ys[k] * gain


@kernel
def _warp_all(
    events: np.ndarray,
    slots: np.ndarray,
    starts: np.ndarray,
    t: np.ndarray,
    poses: np.ndarray,
    slices_per_pixel: int,
    fields: np.ndarray,
    lens: np.ndarray,
) -> np.ndarray:
    out, rate, lead, last = np.empty((3, starts[-1]), np.float32), np.empty(6), np.empty(6), len(t) - 1
    for j in range(len(t)):
        before, after = max(j - 1, 0), min(j + 1, last)
        earlier = max(j - 2 * slices_per_pixel, 0)
        later = min(earlier + 2 * slices_per_pixel, last)
        for axis in range(6):
            rate[axis] = (poses[after, axis] - poses[before, axis]) / (t[after] - t[before])
            lead[axis] = poses[later, axis] - poses[earlier, axis]
        warp(events[slots[j]], starts[j + 1] - starts[j], poses[j], rate, lead, fields, lens, out, starts[j])
    return out


@kernel
def _gather_all(
    warped: np.ndarray,
    starts: np.ndarray,
    image: np.ndarray,
    constants: np.ndarray,
    side: float,
    sums: np.ndarray,
) -> None:
    for k in range(len(sums)):
        gather(warped, starts[k], starts[k + 1], image, constants, 1.0, side, sums[k])
