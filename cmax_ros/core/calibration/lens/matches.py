"""Where on the sensor each tile's edges were at the start and at the end of a span.

The estimator aligns the events through whatever lens it is given, if need be with a translation and depths that are
not there. What its tiles have then measured, taken back to the sensor's pixels, no longer depends on that lens.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...camera import Camera
from ...events import NS
from ...so3 import quaternion_matrices, rotvec_quaternion
from ...tracking.trajectory import Trajectory

_STEP = 1e-4


@dataclass(frozen=True)
class Matches:
    t: int
    """The middle of the span (ns)."""
    duration: float
    before: np.ndarray
    after: np.ndarray
    """(tiles, 2), in pixels."""
    precisions: np.ndarray
    """(tiles, 2, 2): those of `after`."""

    @staticmethod
    def of(trajectory: Trajectory, camera: Camera) -> Matches:
        span, flows = trajectory.span, trajectory.flows()
        middle, shifts = span.poses[:, :3].mean(axis=0), flows.flows / span.grid.focal
        before = _turned_back(flows.rays + shifts, middle - flows.known_rotation)
        after = _turned_back(flows.rays - shifts, middle + flows.known_rotation)
        pixels = np.hstack([projected(camera, before), projected(camera, after)])
        # Beyond the sensor, the lens model may fold back.
        margin = 0.05 * camera.width
        seen = ((pixels > -margin) & (pixels < np.tile(camera.size, 2) + margin)).all(axis=1)
        slopes = projection_slopes(camera, after)
        seen &= np.linalg.det(slopes) > 0
        to_view = np.linalg.inv(slopes[seen]) * span.grid.focal / 2
        return Matches(
            span.origin + round(span.t.mean() * NS),
            span.duration,
            pixels[seen, :2],
            pixels[seen, 2:],
            to_view.swapaxes(1, 2) @ flows.precisions[seen] @ to_view,
        )

    def __len__(self) -> int:
        return len(self.before)


def projected(camera: Camera, rays: np.ndarray) -> np.ndarray:
    return np.column_stack(camera.project(*rays.T))


def projection_slopes(camera: Camera, rays: np.ndarray) -> np.ndarray:
    """(rays, 2, 2): the derivative of the pixel by the ray's x and y."""
    here = projected(camera, rays)
    return np.stack([projected(camera, rays + step) - here for step in _STEP * np.eye(2)], axis=2) / _STEP


def _turned_back(rays: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    matrix = quaternion_matrices(rotvec_quaternion(rotation))
    points = rays @ matrix[:2] + matrix[2]
    return points[:, :2] / points[:, 2:]
