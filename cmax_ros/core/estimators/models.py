"""What egomotion and the homography report beside the angular velocity."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import reasons
from ..camera import Camera
from ..events import NS
from ..so3 import hat
from ..tracking.motion import Motion
from ..tracking.refinement import Step, Structure
from ..tracking.trajectory import Trajectory
from .base import Estimate

_WIDEST_HEADING, _WIDEST_NORMAL = np.radians(20), np.radians(10)
"""With a larger standard deviation, these are not seen."""
_LEAST_KNOWN = 0.05
"""A tile whose inverse depth is known less well only follows its neighbours."""
_ACROSS = 40
"""About as many pixels as the nearness image has in a row."""
_FACING = 0.9
"""The cosine of a plane's tilt that is too small to matter."""


class NearnessImage:
    """Samples the tiles on a coarse copy of the corrected image's grid."""

    def __init__(self, camera: Camera) -> None:
        step = max(1, round(camera.width / _ACROSS))
        u, v = (
            (np.arange(side // step or 1) + 0.5) * side / (side // step or 1) - 0.5 for side in camera.size
        )
        x, y = np.meshgrid((u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy)
        self._shape, self._rays = x.shape, np.column_stack([x.ravel(), y.ravel()])
        self._sampled: tuple[Step, np.ndarray] | None = None

    def of(self, trajectory: Trajectory, t: float, speed: float) -> np.ndarray:
        """The tiles are sampled once for each refinement."""
        if self._sampled is None or self._sampled[0] is not trajectory.step:
            self._sampled = trajectory.step, self._sample(trajectory, t)
        return self._sampled[1] * np.float32(speed)

    def _sample(self, trajectory: Trajectory, t: float) -> np.ndarray:
        span = trajectory.span
        known = np.where(trajectory.step.known > _LEAST_KNOWN, 1.0, 0.0)
        inverse_depths, seen = (span.looked_up(self._rays, span.pose_at(t), field) for field in (None, known))
        nearness = np.where(seen > 0.1, np.maximum(inverse_depths, 0), np.nan)
        return nearness.astype(np.float32).reshape(self._shape)


def with_heading(
    estimate: Estimate, motion: Motion, trajectory: Trajectory, image: NearnessImage, t: int
) -> Estimate:
    if motion.structure is Structure.NONE or not (speed := float(np.linalg.norm(motion.velocity))):
        return estimate
    heading, spread = motion.velocity / speed, motion.covariance[3:, 3:]
    sigma = abs(np.trace(spread) - heading @ spread @ heading) ** 0.5 / speed
    if not sigma < _WIDEST_HEADING:
        return estimate
    nearness = image.of(trajectory, (t - trajectory.span.origin) / NS, motion.speed)
    return replace(estimate, heading=heading, heading_sigma=float(sigma), nearness=nearness)


def with_plane(estimate: Estimate, motion: Motion) -> Estimate:
    velocity, covariance, normal = motion.velocity, motion.covariance, motion.normal
    if motion.distant:
        # The background is the plane. Its v/d can hide no more than an error in ω makes up for.
        velocity, covariance = np.zeros(3), np.kron(np.eye(2), covariance[:3, :3])
    matrix = hat(motion.omega) - np.outer(velocity, [0, 0, -1] if normal is None else normal)
    if normal is not None and not motion.normal_sigma < _WIDEST_NORMAL:
        # Without its normal, the velocity should explain the image's motion before a plane that faces the camera.
        lost = np.r_[0, 0, 0, velocity * max(0.0, 1 + normal[2] / _FACING)]
        velocity, covariance, normal = velocity - lost[3:], covariance + np.outer(lost, lost), None
    return replace(
        estimate,
        velocity=velocity,
        covariance=covariance,
        normal=normal,
        matrix=matrix - np.eye(3) * np.trace(matrix) / 3,
        reason=estimate.reason
        or reasons.NOT_PLANAR * (motion.structure is Structure.GENERAL and not motion.distant),
    )
