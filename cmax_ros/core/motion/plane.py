"""Split a homography into ω, v/d and n, and choose between its two solutions.

Both solutions are followed, each with a filter on its normal that assumes the plane stands still in the
world. The false normal drifts against that prediction as the camera moves, and runs up a cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import NS
from ..so3 import hat, quaternion_matrices, rotvec_quaternion
from ..warps import homography

_TRANSLATION_SEEN = 25.0
"""χ² of the five non-rotation parameters above which there is translation (p ≈ 1e-4)."""
_LENS_ERROR = 0.015
"""Share of the whole motion that a good calibration may still put into each of those five."""
_OTHER_PLANE = 30.0
"""χ² against a tracked normal above which the camera must be looking at something else."""
_DECIDED = 10.0
"""Lead in accumulated χ² that settles the choice."""
_FORGETTING = 0.95
_WANDER = 0.03
"""How much the normal may change (rad) per √(distance travelled / d): no floor is quite flat."""
_ANY_NORMAL = 0.7
"""Standard deviation (rad) that stands for an unknown normal."""
_KNOWN_NORMAL = np.radians(10)
_FACING = 0.9
"""The cosine of a tilt that is too small to matter."""
_LONGEST_GAP = 1.0
_AHEAD = np.array([0.0, 0.0, -1.0])


@dataclass(frozen=True)
class PlaneMotion:
    omega: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    normal: np.ndarray | None


@dataclass
class _Solution:
    motion: np.ndarray
    """ω, then v/d."""
    covariance: np.ndarray
    normal: np.ndarray
    normal_covariance: np.ndarray
    misfit: float
    cost: float = 0.0


class PlaneTracker:
    def __init__(self, metric: np.ndarray) -> None:
        """θᵀ·metric·θ is the mean square flow of the homography θ."""
        self.to_turn = np.linalg.solve(metric[:3, :3], metric[:3])
        """Takes θ to the rotation that moves the image most like it."""
        self._tracks: list[_Solution] = []
        self._stamp = 0

    def update(self, stamp: int, theta: np.ndarray, covariance: np.ndarray, rays: np.ndarray) -> PlaneMotion:
        """`rays` (3, n) are some that saw events: the plane must lie ahead along them."""
        step, self._stamp = (stamp - self._stamp) / NS, stamp
        if not 0 <= step < _LONGEST_GAP:
            self._tracks = []
        covariance = covariance + np.eye(8) * (1e-12 * np.trace(covariance) + 1e-20)
        information = np.linalg.inv(covariance)
        for track in self._tracks:
            _carry(track, theta, step)
        doubt = covariance[3:, 3:] + np.eye(5) * (_LENS_ERROR**2 * float(theta @ theta))
        seen = float(theta[3:] @ np.linalg.solve(doubt, theta[3:])) / _TRANSLATION_SEEN
        if seen < 1:
            return self._with_faint_translation(theta, covariance, seen)

        normals = homography.normals(theta)
        olds: list[_Solution | None] = [None, None]
        if self._tracks:  # The better track picks first.
            first = int(np.argmax([abs(n @ self._tracks[0].normal) for n in normals]))
            olds[first], olds[1 - first] = self._tracks
        solutions = [_follow(old, n, theta, information) for old, n in zip(olds, normals, strict=True)]
        for solution in solutions:
            if np.sum(solution.normal @ rays > 0) > 0.05 * rays.shape[1]:
                solution.cost += 2 * _DECIDED
        # With no other evidence, a plane that faces the camera is the likelier one.
        self._tracks = best, other = sorted(solutions, key=lambda s: s.cost + s.normal[2])
        covariance, spread = best.covariance, np.trace(best.normal_covariance)
        if other.cost - best.cost < _DECIDED:
            difference = other.motion - best.motion
            covariance = covariance + np.outer(difference, difference)
            spread += np.sum((other.normal - best.normal) ** 2)
        omega, velocity = self._turn(theta, best.motion[3:], best.normal), best.motion[3:]
        if spread < _KNOWN_NORMAL**2:
            return PlaneMotion(omega, velocity, covariance, best.normal.copy())
        # Without its normal, the velocity should explain the image's motion before a plane that faces the camera.
        lost = velocity * max(0.0, 1 + best.normal[2] / _FACING)
        covariance = covariance + np.outer(*[np.r_[0, 0, 0, lost]] * 2)
        return PlaneMotion(omega, velocity - lost, covariance, None)

    def _turn(self, theta: np.ndarray, velocity: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The ω that explains the image motion which the translation leaves."""
        return self.to_turn @ (theta - homography.by_velocity(normal) @ velocity)

    def _with_faint_translation(self, theta: np.ndarray, covariance: np.ndarray, seen: float) -> PlaneMotion:
        """The less of it is seen, the more of the motion goes to ω. The covariance covers either reading."""
        normal = self._tracks[0].normal if self._tracks else _AHEAD
        by_velocity = homography.by_velocity(normal)
        to_velocity = np.linalg.pinv(by_velocity[3:]) @ np.eye(8)[3:]
        to_motion = np.vstack([self.to_turn @ (np.eye(8) - by_velocity @ to_velocity), to_velocity])
        free = to_motion @ theta
        velocity = free[3:] * seen**2
        omega = self._turn(theta, velocity, normal)
        difference = free - np.r_[omega, velocity]
        spread = to_motion @ covariance @ to_motion.T + np.outer(difference, difference)
        return PlaneMotion(
            omega, velocity, spread + np.eye(6) * (_ANY_NORMAL * np.linalg.norm(free[3:]) / 3) ** 2, None
        )


def _carry(track: _Solution, theta: np.ndarray, step: float) -> None:
    """Turn a tracked normal with the camera."""
    by_velocity = homography.by_velocity(track.normal)
    velocity = np.linalg.lstsq(by_velocity[3:], theta[3:], rcond=None)[0]
    omega = (track.motion[:3] + theta[:3] - by_velocity[:3] @ velocity) / 2
    turn = quaternion_matrices(rotvec_quaternion(-omega * step))
    wander = (
        _WANDER**2 * np.linalg.norm(track.motion[3:]) * step + np.trace(track.covariance[:3, :3]) * step**2
    )
    track.normal = turn @ track.normal
    track.normal_covariance = turn @ track.normal_covariance @ turn.T + (wander + 1e-10) * np.eye(3)


def _follow(
    old: _Solution | None, normal: np.ndarray, theta: np.ndarray, information: np.ndarray
) -> _Solution:
    new = None if old is None else _solve(theta, information, old.normal, old.normal_covariance, steps=2)
    misfit = min(new.misfit, _OTHER_PLANE) if new else 0.0
    if new is None or new.misfit > _OTHER_PLANE:
        new = _solve(theta, information, normal, np.eye(3) * _ANY_NORMAL**2, steps=0)
    new.cost = (_FORGETTING * old.cost if old else 0.0) + misfit
    return new


def _solve(
    theta: np.ndarray, information: np.ndarray, prior: np.ndarray, spread: np.ndarray, steps: int
) -> _Solution:
    """Gauss-Newton on ω, v/d and n, with a Gaussian prior on n. With no steps, n stays where it is."""
    jacobian, normal = np.eye(8), prior
    for remaining in range(steps, -1, -1):
        cross = hat(normal)
        first = cross[:, np.argmin(np.abs(normal))]
        tangent = np.array([first, cross @ first]).T / np.linalg.norm(first)
        jacobian[:, 3:6] = homography.by_velocity(normal)
        weighted = jacobian[:, :6].T @ information
        motion = np.linalg.solve(weighted @ jacobian[:, :6], weighted @ theta)
        jacobian[:, 6:] = homography.by_normal(motion[3:]) @ tangent
        residual, offset = theta - jacobian[:, :6] @ motion, (prior - normal) @ tangent
        pull = np.linalg.inv(tangent.T @ spread @ tangent + 1e-12 * np.eye(2))
        hessian = jacobian.T @ information @ jacobian
        hessian[6:, 6:] += pull
        covariance = np.linalg.inv(hessian)
        if remaining:
            gradient = jacobian.T @ (information @ residual)
            gradient[6:] += pull @ offset
            normal = normal + tangent @ (covariance[6:] @ gradient)
            normal = normal / np.linalg.norm(normal)
    misfit = float(residual @ information @ residual + offset @ pull @ offset)
    return _Solution(motion, covariance[:6, :6], normal, tangent @ covariance[6:, 6:] @ tangent.T, misfit)
