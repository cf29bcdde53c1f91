"""Camera poses and gyro readings over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .events import NS
from .so3 import quaternion_between, quaternion_matrices, quaternion_product, quaternion_rotvec


@dataclass(frozen=True)
class Imu:
    """Gyro readings: `t` in nanoseconds, `omega` (n, 3) in rad/s, `acceleration` (n, 3) in m/s²."""

    t: np.ndarray
    omega: np.ndarray
    acceleration: np.ndarray


@dataclass(frozen=True)
class Poses:
    """Camera-to-world poses: `t` in nanoseconds, `position` (n, 3), `quaternion` (n, 4) as x, y, z, w."""

    t: np.ndarray
    position: np.ndarray
    quaternion: np.ndarray
    frame: str = "world"

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | np.ndarray) -> Poses:
        return Poses(self.t[index], self.position[index], self.quaternion[index], self.frame)

    def cleaned(self) -> Poses:
        """In time order, with unit quaternions, and without repeated stamps, NaN or zero quaternions."""
        norm = np.linalg.norm(self.quaternion, axis=1)
        good = np.flatnonzero(np.isfinite(self.position).all(axis=1) & np.isfinite(norm) & (norm > 1e-6))
        keep = good[np.unique(self.t[good], return_index=True)[1]]
        return Poses(self.t[keep], self.position[keep], self.quaternion[keep] / norm[keep, None], self.frame)

    def of_camera(self, camera_in_body: tuple[float, ...], time_offset: float) -> Poses:
        """Turn poses of a body into those of its camera (x y z qx qy qz qw), `time_offset` s later."""
        lever, turn = np.array(camera_in_body[:3]), np.array(camera_in_body[3:])
        return Poses(
            self.t + round(time_offset * NS),
            self.position + quaternion_matrices(self.quaternion) @ lever,
            quaternion_product(self.quaternion, turn / np.linalg.norm(turn)),
            self.frame,
        )

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotation matrices and positions at times within the span of two or more cleaned poses."""
        if len(t) and not (self.t[0] <= t.min() and t.max() <= self.t[-1]):
            raise ValueError("poses are never extrapolated")
        i = np.clip(np.searchsorted(self.t, t, side="right") - 1, 0, len(self) - 2)
        share = ((t - self.t[i]) / (self.t[i + 1] - self.t[i]))[:, None]
        a, b = self.quaternion[i], self.quaternion[i + 1]
        cosine = np.sum(a * b, axis=1, keepdims=True)
        angle = np.arccos(np.minimum(np.abs(cosine), 1 - 1e-14))
        q = np.sin((1 - share) * angle) * a + np.sin(share * angle) * np.where(cosine < 0, -b, b)
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        return quaternion_matrices(q), (1 - share) * self.position[i] + share * self.position[i + 1]

    def angular_velocity(self) -> tuple[np.ndarray, np.ndarray]:
        """Times halfway between the poses, and the body rates there."""
        step = quaternion_between(self.quaternion[:-1], self.quaternion[1:])
        span = np.diff(self.t)
        return self.t[:-1] + span // 2, quaternion_rotvec(step) / (span / NS)[:, None]
