"""The orientation: the angular velocities integrated, with a covariance about the camera's present axes."""

from __future__ import annotations

import numpy as np

from ...events import NS
from ...so3 import quaternion_matrices, quaternion_product, rotvec_quaternion
from ..motion import Motion

_SPAN = 0.25
"""Seconds for which an error of the span's mean angular velocity lasts."""
_BIAS = 0.7
"""This share of that error may last for good."""
_LONGEST_GUESS = 1.5
"""Seconds across which a gap is bridged by the mean of ω at its ends. Across more, the orientation stands still."""
_FORGETTING = 0.3
"""Seconds after which ω tells nothing of what it was."""


class Orientation:
    def __init__(self) -> None:
        self.quaternion = np.array([0.0, 0.0, 0.0, 1.0])
        self._random, self._bias = np.zeros((3, 3)), np.zeros((3, 3))
        """In the first camera's axes: the covariance of the errors that come and go, and a root of the others'."""
        self._last: tuple[int, float, np.ndarray] | None = None
        self._jitter = np.zeros((3, 3))

    @property
    def covariance(self) -> np.ndarray:
        to_first = quaternion_matrices(self.quaternion)
        return to_first.T @ (self._random + self._bias @ self._bias.T) @ to_first + self._jitter

    def advance(self, stamp: int, duration: float, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
        """Go on to `stamp`, the middle of these seconds of motion. Returns the turn, and the covariance of that."""
        last, self._last = self._last, (stamp, duration, motion.omega)
        if last is None:
            return np.array([0.0, 0.0, 0.0, 1.0]), np.zeros((3, 3))
        seconds, before, omega = max(stamp - last[0], 0) / NS, last[2], motion.omega
        covered = (last[1] + duration) / 2
        gap = max(seconds - covered, 0.0)
        bridged = gap / 2 * (gap < _LONGEST_GUESS)
        share = (seconds - gap) / max(covered, 1e-9) / 2
        turn = quaternion_product(
            rotvec_quaternion(before * (share * last[1] + bridged)),
            rotvec_quaternion(omega * (share * duration + bridged)),
        )
        self.quaternion = quaternion_product(self.quaternion, turn)
        speed = max(np.linalg.norm(before), np.linalg.norm(omega))
        unknown = np.linalg.norm(omega - before) / 4 + speed * min(gap / _FORGETTING, 1) / 2
        random = motion.drift * (seconds * max(_SPAN, seconds)) + np.eye(3) * min(unknown * gap, np.pi) ** 2
        to_first = quaternion_matrices(self.quaternion)
        self._random += to_first @ random @ to_first.T
        if omega.any():
            self._bias += to_first * (np.sqrt(np.abs(motion.drift.diagonal())) * _BIAS * (seconds - gap))
        self._jitter = motion.covariance[:3, :3] * (2 * min(duration, 0.02) ** 2)
        return turn, random + motion.covariance[:3, :3] * (seconds - gap) ** 2
