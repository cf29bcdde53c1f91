"""The poses' motion against the events' own: their delay, and the mounting's rotation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...estimators import Estimate
from ...events import NS
from ...poses import Poses
from ...so3 import quaternion_between, quaternion_matrices, quaternion_rotvec, rotvec_quaternion
from ..posed import LONGEST_POSE_GAP

LONGEST_DELAY = 0.3
_OFFSETS = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 121)
_PRIOR = np.array([np.radians(5)] * 3 + [0.1])
"""Standard deviations of a mounting's error (rad) and of a delay (s)."""
_LARGEST_SQUARE = 7.0
"""The median χ² of a window's ω, beyond which poses and events disagree."""
_FEWEST = 4


@dataclass(frozen=True)
class Probe:
    """An estimate, and the poses' ω and velocity in the camera's frame for each offset of their stamps."""

    estimate: Estimate
    motion: np.ndarray

    @staticmethod
    def of(estimate: Estimate, poses: Poses) -> Probe | None:
        half = max(estimate.duration / 2, 0.002) * NS
        after = int(np.searchsorted(poses.t, estimate.t))
        if not 0 < after < len(poses) or poses.t[after] - poses.t[after - 1] > LONGEST_POSE_GAP * NS:
            return None
        times = np.clip(
            estimate.t - poses.t[0] - _OFFSETS * NS, half, max(poses.t[-1] - poses.t[0] - half, half)
        )
        early, late = (
            poses.rows_at(np.clip(poses.t[0] + (times + s * half).astype(np.int64), *poses.t[[0, -1]]))
            for s in (-1, 1)
        )
        omega = quaternion_rotvec(quaternion_between(early[:, 3:], late[:, 3:]))
        turns = quaternion_matrices(early[:, 3:]) + quaternion_matrices(late[:, 3:])
        velocity = np.einsum("nij,ni->nj", turns / 2, late[:, :3] - early[:, :3])
        return Probe(estimate, np.hstack([omega, velocity]) * (NS / 2 / half))


@dataclass(frozen=True)
class Finding:
    correction: np.ndarray
    """The rotation vector from the assumed optical frame to the true one, and the seconds to add to the stamps."""
    covariance: np.ndarray
    median_square: float
    """The median χ² of ω that is left."""


class Comparison:
    def __init__(self, probes: Sequence[Probe], noise: Sequence[float] = (0, 0)) -> None:
        """`noise` is that of the poses' velocity and ω."""
        self._motion = np.array([probe.motion for probe in probes])
        estimates = [probe.estimate for probe in probes]
        self._omega = np.array([e.omega for e in estimates])
        self._whiten = np.linalg.inv(
            np.linalg.cholesky(
                np.array([e.covariance for e in estimates]) + np.eye(3) * (1e-6 + noise[1] ** 2)
            )
        )
        self._heading = np.array([np.zeros(3) if e.heading is None else e.heading for e in estimates])
        direction_noise = noise[0] / (np.linalg.norm(self._motion[:, len(_OFFSETS) // 2, 3:], axis=1) + 1e-9)
        self._inverse_sigmas = (
            1 / np.hypot([e.heading_sigma or np.inf for e in estimates], direction_noise)[:, None]
        )

    def fit(self, start: np.ndarray | None = None) -> Finding:
        """Robust Gauss-Newton, from the best of all delays."""
        turn = np.zeros(3) if start is None else start
        x = min(
            (np.r_[turn, offset] for offset in _OFFSETS[::2]),
            key=lambda x: self._cost(x) + (x[3] / _PRIOR[3]) ** 2,
        )
        centre = np.r_[turn, 0]
        differences = np.diag([1e-3] * 3 + [2.5e-3])
        for _ in range(6):
            residuals = self._residuals(x)
            weights = np.repeat(1 / (1 + np.sum(residuals**2, axis=1) / 6), 3)
            jacobian = np.array(
                [
                    (self._residuals(x - d) - self._residuals(x + d)).ravel() / (2 * d.sum())
                    for d in differences
                ]
            )
            normal = jacobian * weights @ jacobian.T + np.diag(_PRIOR**-2.0)
            x = x + np.linalg.solve(
                normal, jacobian @ (weights * residuals.ravel()) - (x - centre) / _PRIOR**2
            )
        return Finding(
            x,
            np.linalg.inv(normal),
            float(np.median(np.sum(self._residuals(x)[: len(self._omega)] ** 2, axis=1))),
        )

    def other_frame(self) -> np.ndarray:
        """The rotation vector of the mounting that explains the events best, however far off it is."""
        omega, heading = self._predicted(np.zeros(4))
        scale = np.sum(self._whiten**2, axis=(1, 2))[:, None] / 3
        left, _, right = np.linalg.svd(
            (omega * scale).T @ self._omega + (heading * self._inverse_sigmas**2).T @ self._heading
        )
        matrix = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        values, vectors = np.linalg.eig(matrix)
        axis = np.real(vectors[:, np.argmax(np.real(values))])
        turns = [axis * sign * np.arccos(np.clip((np.trace(matrix) - 1) / 2, -1, 1)) for sign in (1, -1)]
        return self.fit(min(turns, key=lambda turn: self._cost(np.r_[turn, 0]))).correction[:3]

    def angular_velocities(self, finding: Finding) -> tuple[np.ndarray, np.ndarray]:
        """The events' own, and the poses' after the correction."""
        return self._omega, self._predicted(finding.correction)[0]

    def disagrees(self, finding: Finding) -> bool:
        return finding.median_square > _LARGEST_SQUARE or self._heading_square(finding) > 4 * _LARGEST_SQUARE

    def _heading_square(self, finding: Finding) -> float:
        squares = np.sum(self._residuals(finding.correction)[len(self._omega) :] ** 2, axis=1)[
            self._inverse_sigmas[:, 0] > 0
        ]
        return float(np.median(squares)) if len(squares) >= _FEWEST else 0.0

    def _predicted(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index, share = divmod(float(np.interp(x[3], _OFFSETS, np.arange(len(_OFFSETS)) * (1 - 1e-9))), 1)
        motion = (1 - share) * self._motion[:, int(index)] + share * self._motion[:, int(index) + 1]
        turn = quaternion_matrices(rotvec_quaternion(x[:3]))
        return motion[:, :3] @ turn, motion[:, 3:] @ turn / (
            np.linalg.norm(motion[:, 3:], axis=1, keepdims=True) + 1e-9
        )

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        """In standard deviations: a row for each ω, then one for each heading."""
        omega, heading = self._predicted(x)
        return np.vstack(
            [
                np.einsum("nij,nj->ni", self._whiten, self._omega - omega),
                (self._heading - heading) * self._inverse_sigmas,
            ]
        )

    def _cost(self, x: np.ndarray) -> float:
        return float(6 * np.log1p(np.sum(self._residuals(x) ** 2, axis=1) / 6).sum())
