"""Poses that are beyond mending. A fault is named only if the events focus far better once it is undone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ...estimators import Estimate
from ...events import NS
from ...poses import IDENTITY, Poses, compose, inverse
from ...so3 import quaternion_product, rotvec_quaternion
from .comparison import LONGEST_DELAY, Comparison, Finding
from .trial import Trial

LARGEST_TILT = np.radians(20)
"""A mounting that is further off is another frame, whose offset the events can't show."""
FAR_SHARPER = 1.15
_STEP = NS // 100
_AS_SHARP = 0.9
"""An exact cause wins over a vaguer one if it gains this share as much."""


def find_fault(
    poses: Poses,
    corrected: Poses,
    estimates: Sequence[Estimate],
    comparison: Comparison,
    finding: Finding,
    trial: Trial,
) -> str:
    """The cause and its cure, or nothing. Undoing it has to beat `corrected`, the best that correcting can do."""
    suspects = _suspects(poses, estimates, comparison, finding)
    gains = [(trial.gain(undone, corrected), cause) for undone, cause in suspects]
    best = max(gain for gain, _ in gains)
    return next((cause for gain, cause in gains if gain > max(FAR_SHARPER, _AS_SHARP * best)), "")


def turned(mounting: tuple[float, ...], rotation: np.ndarray) -> str:
    """The value of camera_in_body after a rotation of the camera."""
    pose = compose(np.array(mounting), np.r_[0, 0, 0, rotvec_quaternion(rotation)])
    return " ".join(f"{value:.5f}" for value in pose)


def _suspects(
    poses: Poses, estimates: Sequence[Estimate], comparison: Comparison, finding: Finding
) -> Iterator[tuple[Poses, str]]:
    """Each usual mistake, undone; the vaguest comes last."""
    yield (
        replace(poses, quaternion=np.roll(poses.quaternion, -1, axis=1)),
        "the quaternions are w x y z: give x y z w",
    )
    rows = inverse(np.hstack([poses.position, poses.quaternion]))
    yield (
        replace(poses, position=rows[:, :3], quaternion=rows[:, 3:]),
        "the poses map the world to the camera: invert them",
    )
    rotation = comparison.other_frame()
    if (angle := np.linalg.norm(rotation)) > LARGEST_TILT:
        yield (
            poses.of_camera((0, 0, 0, *rotvec_quaternion(rotation)), 0),
            f"the poses are those of a frame that is turned {np.degrees(angle):.0f}° from the optical one: "
            f"set camera_in_body; without an offset it would be about {turned(IDENTITY, rotation)} of that frame",
        )
    if len(estimates) > 1:
        yield _with_rotation_of(estimates, poses), _wrong_rotation(*comparison.angular_velocities(finding))


def _with_rotation_of(estimates: Sequence[Estimate], poses: Poses) -> Poses:
    """The poses' stamps and positions, with the events' own angular velocity integrated from their first rotation.

    Both are then interpolated alike, so poses that are merely sparse are not taken for wrong ones.
    """
    poses = poses[(poses.t >= estimates[0].t) & (poses.t <= estimates[-1].t)]
    if len(poses) < 2:
        return poses
    t = np.union1d(poses.t, np.arange(poses.t[0], poses.t[-1], _STEP)) - poses.t[0]
    stamps = [e.t - poses.t[0] for e in estimates]
    omegas = np.array([e.omega for e in estimates])
    omega = np.column_stack([np.interp((t[1:] + t[:-1]) / 2, stamps, axis) for axis in omegas.T])
    steps = map(rotvec_quaternion, omega * np.diff(t)[:, None] / NS)
    rotations = np.array(list(accumulate(steps, quaternion_product, initial=poses.quaternion[0])))
    return replace(poses, quaternion=rotations[np.searchsorted(t, poses.t - poses.t[0])])


def _wrong_rotation(measured: np.ndarray, given: np.ndarray) -> str:
    """How the poses' angular velocities differ from those that the events show."""
    measured_axes, given_axes = (np.linalg.svd(omega, compute_uv=False) for omega in (measured, given))
    if len(given_axes) > 1 and given_axes[1] < 0.2 * measured_axes[1]:
        axes = "no axis" if given_axes[0] < 0.2 * measured_axes[0] else "one axis only"
        cure = "give poses with roll and pitch"
        return f"the poses turn about {axes}, as wheel odometry does, but the camera rocks: {cure}"
    gain = np.sum(measured * given) / (np.sum(given**2) + 1e-12)
    if np.linalg.norm(measured - gain * given) < 0.4 * np.linalg.norm(measured - given):
        cure = "check the focal length and the unit of time"
        return f"the camera turns {gain:.2f} times as fast as the poses: {cure}"
    miss = np.degrees(np.median(np.linalg.norm(measured - given, axis=1)))
    return (
        f"the poses' turning is {miss:.1f} °/s off the events' own, which no delay up to {LONGEST_DELAY} s and no "
        "extrinsic rotation explains: check that they are this camera's, and pose_time_offset"
    )
