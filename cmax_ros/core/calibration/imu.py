"""The rotation and the delay between the camera and a gyro, and the gyro's bias, from the two angular velocities."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import CmaxError
from ..estimators import Estimate
from ..events import NS
from ..poses import Imu, ImuMounting
from ..so3 import quaternion_matrices, rotvec_quaternion

_FEWEST = 8
_LONGEST_DELAY, _DELAY_STEP = 1.0, 0.004
_PRIOR = np.array([np.pi] * 3 + [0.5] + [0.2] * 3)
"""Standard deviations of the rotation (rad), the delay (s) and the bias (rad/s), before any evidence."""
_SEEN = np.radians(1.5), 0.01, np.radians(1.0)
"""Beyond these standard deviations, the motion did not show them."""
_CORRELATED = 2.0
"""Neighbouring windows err alike, which the scatter understates by about this factor in variance."""
_MIDDLE = 0.2
"""The gyro is averaged over this share of a window's duration, to each side of its stamp."""


@dataclass(frozen=True)
class ImuCalibration(ImuMounting):
    rotation_sigma: np.ndarray
    """rad, about the camera's axes."""
    time_shift_sigma: float
    gyro_bias_sigma: np.ndarray
    problems: tuple[str, ...]
    """What the motion did not show, and how to move; and what is odd about the gyro."""


class _Signals:
    """The valid estimates, and the gyro's average around any times."""

    def __init__(self, estimates: Iterable[Estimate], imu: Imu) -> None:
        rows = [
            (e.t, e.duration, e.omega, e.covariance[:3, :3])
            for e in estimates
            if e.valid and e.covariance is not None
        ]
        stamps, first = np.unique(imu.t[good := np.isfinite(imu.omega).all(axis=1)], return_index=True)
        if len(rows) < _FEWEST or len(stamps) < _FEWEST:
            raise CmaxError(
                f"{len(rows)} valid estimates and {len(stamps)} gyro readings are too few: record some seconds "
                "of turning before a textured scene"
            )
        t, durations, self.omega, self.covariance = map(np.array, zip(*rows, strict=True))
        self.t, self._times, gyro = (t - t[0]) / NS, (stamps - t[0]) / NS, imu.omega[good][first]
        if (
            np.sum((self.t > self._times[0] - _LONGEST_DELAY) & (self.t < self._times[-1] + _LONGEST_DELAY))
            < _FEWEST
        ):
            raise CmaxError(
                f"the events ({t[0] / NS:.1f} to {t[-1] / NS:.1f} s) and the IMU ({stamps[0] / NS:.1f} to "
                f"{stamps[-1] / NS:.1f} s) do not overlap: put both on one clock"
            )
        steps = np.diff(self._times)
        self._sums = np.vstack([np.zeros(3), np.cumsum((gyro[1:] + gyro[:-1]) / 2 * steps[:, None], axis=0)])
        self.reach = np.maximum(_MIDDLE * durations, np.median(steps))
        self._holes = np.r_[0, np.cumsum(steps > max(10 * np.median(steps), 0.05))]
        white = np.median(np.abs(np.diff(gyro, 2, axis=0))) / 0.6745 / 6**0.5
        self.gyro_variance = white**2 * np.median(steps) / (2 * self.reach)

    def gyro(self, shift: float | np.ndarray) -> np.ndarray:
        """NaN where it has no readings."""
        ends = self.t + shift - self.reach, self.t + shift + self.reach
        early, late = (
            np.column_stack([np.interp(t, self._times, s, np.nan, np.nan) for s in self._sums.T])
            for t in ends
        )
        whole = np.equal(*(np.interp(t, self._times, self._holes) for t in ends))
        return np.where(whole[:, None], (late - early) / (2 * self.reach[:, None]), np.nan)


def calibrate_imu(estimates: Iterable[Estimate], imu: Imu) -> ImuCalibration:
    """From estimates of ω and the readings of a gyro that is fixed to the camera, at most a second apart."""
    if imu is None:
        raise CmaxError("there are no IMU readings to calibrate: give a recording that has them")
    signals, problems = _Signals(estimates, imu), list[str]()
    shift = min(np.arange(-_LONGEST_DELAY, _LONGEST_DELAY, _DELAY_STEP), key=lambda s: _mismatch(signals, s))
    scale, rotation = _first_guess(signals, shift, problems)
    rotation, shift, bias, covariance, misfit = _refine(signals, scale, rotation, shift)
    if misfit > 0.3:
        problems.append(
            "the two signals hardly agree: check that this IMU is fixed to this camera, and the calibration"
        )
    sigma = np.sqrt(covariance.diagonal())
    problems += _unseen(covariance)
    shift = shift if sigma[3] < 10 * _SEEN[1] else 0.0
    return ImuCalibration(
        rotation, float(shift), bias, scale, sigma[:3], float(sigma[3]), sigma[4:], tuple(problems)
    )


def _mismatch(signals: _Signals, shift: float) -> float:
    """What the best linear map leaves, so that the mounting and the unit don't matter. A short delay is likelier."""
    gyro = signals.gyro(shift)
    known = np.isfinite(gyro[:, 0])
    if known.sum() < max(_FEWEST, len(known) / 10):
        return np.inf
    design, omega = np.column_stack([gyro[known], np.ones(known.sum())]), signals.omega[known]
    weights = np.ones(len(omega))
    for _ in range(3):
        fit = np.linalg.lstsq(design * weights[:, None], omega * weights[:, None], rcond=None)[0]
        miss = np.linalg.norm(omega - design @ fit, axis=1)
        weights = 1 / np.hypot(1, miss / (np.median(miss) + 1e-12))
    return float(np.percentile(miss, 70) / (1 - 4 / len(miss)) * (1 + 2 * abs(shift)))


def _first_guess(signals: _Signals, shift: float, problems: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The gyro's scale on each axis, and the rotation that fits best."""
    gyro = signals.gyro(shift)
    omega, gyro = (a[np.isfinite(gyro[:, 0])] for a in (signals.omega, gyro))
    if not len(gyro) or not gyro.any():
        raise CmaxError(
            "the gyro reads zero, or nothing, while the estimates are valid: check the IMU's topic or file"
        )
    sizes = np.linalg.norm(omega, axis=1), np.linalg.norm(gyro, axis=1)
    scale, ratio = np.ones(3), np.percentile(sizes[1], 75) / (np.percentile(sizes[0], 75) + 1e-12)
    if ratio > 10:
        scale *= np.pi / 180
        problems.append("the gyro seems to be in °/s, not rad/s: gyro_scale converts it")
    weights = 1 / (
        1
        + ((sizes[0] - sizes[1] * scale[0]) / (np.median(np.abs(sizes[0] - sizes[1] * scale[0])) * 3 + 1e-9))
        ** 2
    )
    # The means count a little, for want of anything else at a constant speed.
    a, b = (v - 0.9 * np.average(v, axis=0, weights=weights) for v in (omega, gyro * scale))
    left, strengths, right = np.linalg.svd((a.T * weights) @ b)
    mirrored = np.linalg.det(left @ right) < 0
    least = np.corrcoef(a @ left[:, 2], b @ right[2])[0, 1] if strengths[2] > 1e-3 * strengths[0] else 0.0
    if mirrored and least > 0.8:
        scale[2], right = -scale[2], right * [1, 1, -1]
        problems.append("the gyro's axes are mirrored, or the image is (see --flip-x): gyro_scale reverses z")
    elif mirrored:
        left[:, 2] *= -1
    gain = np.sum(weights * np.sum(a * a, axis=1)) / (strengths.sum() + 1e-30)
    if not 0.93 < gain < 1.07:
        problems.append(
            f"the camera turns {gain:.2f} times as fast as the gyro: check the focal length and the gyro's range"
        )
    return scale, left @ right


def _refine(
    signals: _Signals, scale: np.ndarray, rotation: np.ndarray, shift: float
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, float]:
    """Robust Gauss-Newton. Returns the rotation, delay and bias, their covariance, and the share left unexplained."""
    bias = np.zeros(3)
    noise = signals.covariance + np.eye(3) * (signals.gyro_variance * scale[0] ** 2 + 1e-10)[:, None, None]
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    for _ in range(30):
        gyro = (signals.gyro(shift) * scale - bias) @ rotation.T
        slope = (signals.gyro(shift + signals.reach) - signals.gyro(shift - signals.reach)) / (
            2 * signals.reach[:, None]
        )
        known = np.isfinite(slope[:, 0] + gyro[:, 0])
        if known.sum() < _FEWEST // 2:
            raise CmaxError("the gyro covers too few of the valid estimates: record both for some seconds")
        miss = np.einsum("nij,nj->ni", whiten, signals.omega - gyro)[known]
        squares = np.sum(miss**2, axis=1)
        spread = max(float(np.median(squares)) / 2.37, 1e-6)
        weights = 1 / (1 + squares / (9 * spread)) / spread
        design = (whiten @ _jacobian(gyro, slope * scale @ rotation.T, rotation))[known]
        normal = np.einsum("n,nij,nik->jk", weights, design, design) + np.diag(_PRIOR**-2.0)
        step = np.linalg.solve(
            normal, np.einsum("n,nij,ni->j", weights, design, miss) - np.r_[0, 0, 0, shift, bias] / _PRIOR**2
        )
        rotation = quaternion_matrices(rotvec_quaternion(step[:3])) @ rotation
        shift, bias = shift + float(np.clip(step[3], -0.01, 0.01)), bias + step[4:]
    # Noise would pass for motion in either signal alone, so only what the two share counts as evidence.
    seconds = np.maximum(np.abs(np.gradient(signals.t)), 1e-6)[:, None]
    own = (whiten @ _jacobian(signals.omega, np.gradient(signals.omega, axis=0) / seconds, rotation))[known]
    shared = np.einsum("n,nij,nik->jk", weights, own, design) * np.outer(_PRIOR, _PRIOR)
    values, vectors = np.linalg.eigh((shared + shared.T) / 2)
    chance = np.sqrt(
        np.einsum(
            "n,nk->k", weights**2, np.sum((own * _PRIOR @ vectors) * (design * _PRIOR @ vectors), axis=1) ** 2
        )
    )
    information = np.maximum(values - np.minimum(2 * chance, 0.95 * np.abs(values)), 0) / _CORRELATED + 1
    misfit = np.median(np.linalg.norm(signals.omega - gyro, axis=1)[known]) / (
        np.mean(np.linalg.norm(signals.omega, axis=1)) + 1e-9
    )
    return (
        rotation,
        shift,
        bias,
        (vectors / information) @ vectors.T * np.outer(_PRIOR, _PRIOR),
        float(misfit),
    )


def _jacobian(omega: np.ndarray, slope: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Of the camera's ω by the rotation, the delay and the bias: (n, 3, 7)."""
    turning = np.cross(np.eye(3), omega[:, None, :]).transpose(0, 2, 1)
    return np.concatenate([turning, slope[:, :, None], np.broadcast_to(-rotation, turning.shape)], axis=2)


def _unseen(covariance: np.ndarray) -> list[str]:
    values, vectors = np.linalg.eigh(covariance[:3, :3])
    blind, problems = int(np.sum(values > _SEEN[0] ** 2)), []
    if blind == 1:
        axis = " ".join(
            f"{v:.2f}" for v in vectors[:, 2] * np.sign(vectors[np.abs(vectors[:, 2]).argmax(), 2])
        )
        problems.append(
            f"the rotation about the camera's axis ({axis}) can't be seen, as it turned about that one alone: "
            "turn it about the other two as well"
        )
    elif blind:
        problems.append("the rotation can't be seen: turn the camera back and forth about all three axes")
    if covariance[3, 3] > _SEEN[1] ** 2:
        problems.append("the delay can't be seen, as the speed hardly changed: turn back and forth briskly")
    if covariance.diagonal()[4:].max() > _SEEN[2] ** 2:
        problems.append(
            "the bias can't be seen: change the speed and the direction of the turning, or include a rest"
        )
    return problems
