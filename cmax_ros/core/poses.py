"""Camera poses and gyro readings over time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .events import NS
from .so3 import quaternion_between, quaternion_matrices, quaternion_product, quaternion_rotvec

IDENTITY: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def compose(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """b after a. Each is x y z qx qy qz qw, or rows of that."""
    first, second = (p[..., 3:] / np.linalg.norm(p[..., 3:], axis=-1, keepdims=True) for p in (a, b))
    position = a[..., :3] + (quaternion_matrices(first) @ b[..., :3, None])[..., 0]
    return np.concatenate([position, quaternion_product(first, second)], axis=-1)


def inverse(pose: np.ndarray) -> np.ndarray:
    return compose(pose * [0, 0, 0, -1, -1, -1, 1], pose * [-1, -1, -1, 0, 0, 0, 0] + IDENTITY)


@dataclass(frozen=True)
class Imu:
    """Gyro readings: `t` in nanoseconds, `omega` (n, 3) in rad/s, `acceleration` (n, 3) in m/s²."""

    t: np.ndarray
    omega: np.ndarray
    acceleration: np.ndarray


@dataclass(frozen=True)
class ImuMounting:
    """What takes an IMU's readings to the camera's axes and clock."""

    rotation: np.ndarray
    """From the IMU's axes to the camera's."""
    time_shift: float
    """Seconds: t_imu = t_cam + time_shift."""
    gyro_bias: np.ndarray
    """rad/s in the IMU's axes, after `gyro_scale`."""
    gyro_scale: np.ndarray
    """What each axis is multiplied by first: 1, unless it is in °/s or mirrored."""

    def apply(self, imu: Imu) -> Imu:
        omega = (imu.omega * self.gyro_scale - self.gyro_bias) @ self.rotation.T
        return Imu(imu.t - round(self.time_shift * NS), omega, imu.acceleration @ self.rotation.T)


@dataclass(frozen=True)
class Poses:
    """Camera-to-world poses: `t` in nanoseconds, `position` (n, 3), `quaternion` (n, 4) as x, y, z, w."""

    t: np.ndarray
    position: np.ndarray
    quaternion: np.ndarray
    frame: str = "world"
    body: str = ""
    """The frame that they are the poses of, where their source names it."""
    mounting: tuple[float, ...] = IDENTITY
    """The camera's pose in that body, where TF gave it. `camera_in_body` overrides it."""
    unmounted: str = ""
    """Why TF gave none, although the body is not the camera."""

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | np.ndarray) -> Poses:
        return replace(
            self, t=self.t[index], position=self.position[index], quaternion=self.quaternion[index]
        )

    def cleaned(self) -> Poses:
        """In time order, with unit quaternions, and without repeated stamps, NaN or zero quaternions."""
        norm = np.linalg.norm(self.quaternion, axis=1)
        good = np.flatnonzero(np.isfinite(self.position).all(axis=1) & np.isfinite(norm) & (norm > 1e-6))
        keep = good[np.unique(self.t[good], return_index=True)[1]]
        return replace(self[keep], quaternion=self.quaternion[keep] / norm[keep, None])

    def mounting_for(self, camera_in_body: tuple[float, ...]) -> tuple[float, ...]:
        """The setting, unless that is left at the identity."""
        return self.mounting if camera_in_body == IDENTITY else camera_in_body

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
        rows = self.rows_at(t)
        return quaternion_matrices(rows[:, 3:]), rows[:, :3]

    def rows_at(self, t: np.ndarray) -> np.ndarray:
        """The same as x y z qx qy qz qw."""
        if len(t) and not (self.t[0] <= t.min() and t.max() <= self.t[-1]):
            raise ValueError("poses are never extrapolated")
        if len(self) == 1:
            return np.tile(np.r_[self.position[0], self.quaternion[0]], (len(t), 1))
        i = np.clip(np.searchsorted(self.t, t, side="right") - 1, 0, len(self) - 2)
        share = ((t - self.t[i]) / (self.t[i + 1] - self.t[i]))[:, None]
        a, b = self.quaternion[i], self.quaternion[i + 1]
        cosine = np.sum(a * b, axis=1, keepdims=True)
        angle = np.arccos(np.minimum(np.abs(cosine), 1 - 1e-14))
        q = np.sin((1 - share) * angle) * a + np.sin(share * angle) * np.where(cosine < 0, -b, b)
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        return np.hstack([(1 - share) * self.position[i] + share * self.position[i + 1], q])

    def angular_velocity(self) -> tuple[np.ndarray, np.ndarray]:
        """Times halfway between the poses, and the body rates there."""
        step = quaternion_between(self.quaternion[:-1], self.quaternion[1:])
        span = np.diff(self.t)
        return self.t[:-1] + span // 2, quaternion_rotvec(step) / (span / NS)[:, None]
