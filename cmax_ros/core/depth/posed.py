"""Events together with the camera's path while they fired."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..camera import Camera
from ..events import NS, TRAILING, Events
from ..poses import Poses
from ..so3 import continuous, quaternion_matrices

LONGEST_POSE_GAP = 0.5
"""Poses further apart (s) say too little of the path between them."""
_KNOT_SPACING = 2_000_000
_MOST_KNOTS = 128
_OVERHEAD = 1500
"""Bytes of the Python objects around the arrays."""


@dataclass(frozen=True)
class PosedEvents:
    """Poses at evenly spaced `times` (ns, header clock) that span the events; each event's is interpolated."""

    events: Events
    times: np.ndarray
    rotations: np.ndarray
    positions: np.ndarray
    vibration: float = 0.0
    """Radians by which the camera may have left the interpolated path."""

    @property
    def nbytes(self) -> int:
        return (
            self.events.nbytes + self.times.nbytes + self.rotations.nbytes + self.positions.nbytes + _OVERHEAD
        )

    @property
    def angular_velocity(self) -> np.ndarray:
        """The angular velocity between the knots, in rad/s."""
        turns = self.rotations[:-1].swapaxes(1, 2) @ self.rotations[1:]
        twice_angles = turns[:, [2, 0, 1], [1, 2, 0]] - turns[:, [1, 2, 0], [2, 0, 1]]
        return twice_angles * (NS / 2) / np.maximum(np.diff(self.times), 1)[:, None]

    def at_edges(self, camera: Camera, inverse_depth: float) -> PosedEvents:
        """A copy with each pose moved back to where the edges were on their pixels, for a scene at this depth."""
        if len(self.times) < 2 or self.times[-1] == self.times[0]:
            return self
        turn_rates = np.gradient(self.rotations, axis=0)
        velocities = np.gradient(self.positions, axis=0)
        spin = self.rotations.swapaxes(1, 2) @ turn_rates
        slide = inverse_depth * np.einsum("nij,ni->nj", self.rotations, velocities)
        radius = np.hypot(camera.width, camera.height) / 4
        across = camera.fx**2 * ((spin[:, 0, 2] + slide[:, 0]) ** 2 + (spin[:, 1, 2] + slide[:, 1]) ** 2)
        around = radius**2 * (spin[:, 1, 0] ** 2 + slide[:, 2] ** 2)
        knots = TRAILING / np.sqrt(across + around + 1e-18)
        return replace(
            self,
            rotations=self.rotations - knots[:, None, None] * turn_rates,
            positions=self.positions - knots[:, None] * velocities,
        )


def attach_poses(events: Events, poses: Poses) -> PosedEvents | None:
    """Those of the events that the poses cover; None if there are none."""
    if len(poses) < 2 or not len(events):
        return None
    first, last = int(events.t.min()) + events.offset, int(events.t.max()) + events.offset
    a, b = np.searchsorted(poses.t, [first, last], side="right")
    near = poses.t[max(a - 1, 0) : b + 1]
    if first < near[0] or last > near[-1] or np.diff(near).max(initial=0) > LONGEST_POSE_GAP * NS:
        usable = np.r_[False, np.diff(near) <= LONGEST_POSE_GAP * NS, False]
        events = events[usable[np.searchsorted(near, events.t + events.offset, side="right")]]
        if not len(events):
            return None
        first, last = int(events.t.min()) + events.offset, int(events.t.max()) + events.offset
    knots = min((last - first) // _KNOT_SPACING + 2, _MOST_KNOTS)
    times = first + np.linspace(0, last - first, knots).astype(np.int64)
    around = poses[max(a - 3, 0) : b + 3]
    return PosedEvents(events, times, *_spline(around, times), interpolation_error(around))


def _spline(poses: Poses, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotations and positions on a Catmull-Rom spline, which follows sparse poses far better than straight lines."""
    values = np.hstack([poses.position, continuous(poses.quaternion)])
    t = (poses.t - poses.t[0]).astype(float)
    i = np.clip(np.searchsorted(poses.t, times, side="right") - 1, 0, len(t) - 2)
    before = np.maximum(i - 1, 0)
    after = np.minimum(i + 2, len(t) - 1)
    interval = (t[i + 1] - t[i])[:, None]
    share = (times - poses.t[i])[:, None] / interval
    chord = values[i + 1] - values[i]
    leaving = (values[i + 1] - values[before]) * interval / (t[i + 1] - t[before])[:, None] - chord
    arriving = (values[after] - values[i]) * interval / (t[after] - t[i])[:, None] - chord
    rows = values[i] + share * (chord + (1 - share) * ((1 - share) * leaving - share * arriving))
    return quaternion_matrices(rows[:, 3:] / np.linalg.norm(rows[:, 3:], axis=1, keepdims=True)), rows[:, :3]


def interpolation_error(poses: Poses) -> float:
    """How far each rotation lies from the cubic through its four neighbours: RMS per axis, in radians.

    Vibration that is too fast for the poses shows here in full, and smooth motion hardly at all.
    """
    if len(poses) < 5:
        return 0.0
    differences = 2 * continuous(poses.quaternion)
    t = (poses.t - poses.t[0]).astype(float)
    for order in range(1, 5):
        differences = np.diff(differences, axis=0) / (t[order:] - t[:-order])[:, None]
    lever = np.prod([t[2:-2] - t[k : len(t) - 4 + k] for k in (0, 1, 3, 4)], axis=0)
    misses = np.sum((differences * lever[:, None]) ** 2, axis=1)
    return float(np.sqrt(np.median(misses) / 3))
