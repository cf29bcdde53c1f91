"""The camera's motion at a time or over an interval, as a linear function of a trajectory's poses."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import reasons
from ..so3 import quaternion_matrices, rotvec_quaternion
from .knots import linear_weights
from .outliers import conflict_of, distrusted_share
from .refinement import PLANE, Structure, fit_plane
from .trajectory import Trajectory

_UNDERSTATED = 2.0
"""Neighbouring tiles err alike, and weights adapt to them, so the variance is this many times the Hessian's."""
_SELECTED, _DOUBT = 11.0, 45.0
"""The σ of the span's mean ω grows by the first times the distrusted share, as the tiles that are left agree by
selection; and by the second times the conflict, as outliers err alike and for long."""
_UNPROVEN = 0.5
"""A reading of travel may lie in a false valley. Its σ is larger by this share until it has earned its standing."""
_LAG = 7e-4
"""Seconds by which pixels may fire late. It matters while the motion changes."""
_TRAILING_ERROR = 0.25
"""Pixels by which edges may seem to jump while the image reverses."""
_SURE_BEND = 40.0
"""A cubic term counts from this ratio of its square to its variance on."""


@dataclass
class Ambiguity:
    """The covariance of (ω, v) that other readings add, and whether one of them has another direction."""

    covariance: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    rival: bool = False
    conflict: float = 0.0
    """How much of the view shows another motion."""
    standing: float = 1.0
    """How long the view has agreed with this reading, from 0 to 1."""


@dataclass(frozen=True)
class Motion:
    """In the camera's frame. The velocity is in units of the plane's distance if there is one, else of any."""

    omega: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    """Of both."""
    drift: np.ndarray
    """The covariance of the part of ω's error that lasts for a span or longer."""
    structure: Structure = Structure.NONE
    normal: np.ndarray | None = None
    normal_sigma: float = np.inf
    speed: float = 0.0
    """In the units of the span's inverse depths."""
    largest_error: str = reasons.FEW_EVENTS
    """The key in `reasons.DOUBTS` of the largest part of ω's variance."""
    distant: bool = False
    """Whether much of a general scene lies at infinity."""


def mean_over(trajectory: Trajectory, ambiguity: Ambiguity, start: float, end: float) -> Motion:
    weights = _spline_weights(trajectory.span.t, end) - _spline_weights(trajectory.span.t, start)
    return _motion(trajectory, ambiguity, (start + end) / 2, weights / (end - start), (end - start) / 2)


def at_time(trajectory: Trajectory, ambiguity: Ambiguity, t: float, reach: float) -> Motion:
    """The slope at `t` of a polynomial through the poses within `reach` seconds.

    A parabola has less noise and a cubic less bias, so the cubic term counts as far as it stands above the noise.
    """
    span = trajectory.span
    offsets = span.t - t
    reach = max(reach, float(np.sort(np.abs(offsets))[min(5, len(offsets) - 1)]))
    near = np.abs(offsets) <= reach
    powers, rotations = np.vander(offsets[near] / reach, 4), span.poses[near, :3]
    cubic, parabola = np.linalg.pinv(powers), np.linalg.pinv(powers[:, 1:])
    noise = (
        np.sum((rotations - powers @ cubic @ rotations) ** 2) / max(near.sum() - 4, 1) * (cubic[0] @ cubic[0])
    )
    share = max(1 - _SURE_BEND * noise / (np.sum((cubic[0] @ rotations) ** 2) + 1e-30), 0)
    weights = np.zeros(len(offsets))
    weights[near] = (share * cubic[2] + (1 - share) * parabola[1]) / reach
    return _motion(trajectory, ambiguity, t, weights, reach / 2)


def _motion(
    trajectory: Trajectory, ambiguity: Ambiguity, t: float, weights: np.ndarray, half: float
) -> Motion:
    """`weights` take the slices' poses to their rate."""
    span, knots, step = trajectory.span, trajectory.knots, trajectory.step
    pose, rate = span.pose_at(t), weights @ span.poses
    to_camera, turn = quaternion_matrices(rotvec_quaternion(pose[:3])).T, _cross(pose[:3], rate[:3])
    omega, velocity = rate[:3] - turn / 2 + _cross(pose[:3], turn) / 6, to_camera @ rate[3:]
    size, count = 3 if trajectory.structure is Structure.NONE else 6, len(knots)
    of_knots = weights @ knots.weights_at(span.t)
    slopes = np.zeros((9, len(step.covariance)))
    for axis in range(size):
        slopes[axis, axis : count * size : size] = of_knots * (1 if axis < 3 else trajectory.scale)
    for axis in range(3):
        slopes[6 + axis, [axis, axis + (count - 1) * size]] = np.array([-1, 1]) / np.ptp(knots.t)
    normal, normal_sigma = None, np.inf
    if trajectory.structure is Structure.PLANE:
        plane = fit_plane(span.grid, span.inverse_depths, step.known)
        length = float(np.linalg.norm(plane))
        nearness, unit = length / (1 - plane @ pose[3:]), plane / length
        slopes[3:6] *= nearness
        slopes[3:6, PLANE] += np.outer(rate[3:], unit) / trajectory.scale
        velocity, normal = velocity * nearness, -to_camera @ unit
        spread = step.covariance[PLANE, PLANE] * _UNDERSTATED / (trajectory.scale * length) ** 2
        normal_sigma = np.inf if ambiguity.rival else abs(np.trace(spread) - unit @ spread @ unit) ** 0.5
    slopes[:6] = (to_camera @ slopes[:6].reshape(2, 3, -1)).reshape(6, -1)
    both = slopes @ step.covariance @ slopes.T * _UNDERSTATED
    # A start has no history of conflict, so its own tiles have to show that it has not converged.
    conflict = max(ambiguity.conflict, conflict_of(trajectory.tiles, trajectory.optics.tolerance))
    contested = both[6:, 6:] * (
        (_SELECTED * distrusted_share(span.trust, trajectory.tiles)) ** 2 + (_DOUBT * conflict) ** 2
    )
    covariance = both[:6, :6] + ambiguity.covariance
    unmodelled = _unmodelled(trajectory, t, half)
    covariance[:3, :3] += unmodelled + contested
    taken_for_travel = both[6:, 6:] * (size == 6)
    parts = {
        reasons.FEW_EVENTS: both[:3, :3] - taken_for_travel,
        reasons.AMBIGUOUS: ambiguity.covariance[:3, :3] + taken_for_travel,
        reasons.OUTLIERS: contested,
        reasons.CHANGING: unmodelled,
    }
    drift = both[6:, 6:] + ambiguity.covariance[:3, :3] + contested
    unproven = (1 + _UNPROVEN * (1 - ambiguity.standing) * (size == 6)) ** 2
    return Motion(
        omega,
        velocity,
        covariance * unproven,
        drift * unproven,
        trajectory.structure,
        normal,
        normal_sigma,
        float(np.linalg.norm(rate[3:])),
        max(parts, key=lambda name: parts[name].trace()),
        step.distant,
    )


def _unmodelled(trajectory: Trajectory, t: float, half: float) -> np.ndarray:
    """What all tiles get wrong alike while the motion changes, which their scatter can't show."""
    span = trajectory.span
    t = min(max(t, span.t[0] + half), span.t[-1] - half)
    before, now, after = linear_weights(span.t, np.array([t - half, t, t + half])) @ span.poses
    change = (after - 2 * now + before)[:3] / half**2
    covariance = np.diag((change * _LAG) ** 2 + trajectory.agility[:3] * _LAG**2 / (2 * half))
    # Events trail their edge, and that offset swings round when the image's motion does.
    swing = 2 * span.slices_per_pixel * span.duration / len(span)
    times = np.maximum(t - swing * np.array([2, 1, 0]), span.t[0])
    legs = np.diff(linear_weights(span.t, times) @ span.poses, axis=0)
    first, second = legs[:, :3] / np.hypot(trajectory.pixels(legs), 0.5)[:, None]
    return covariance + np.diag(((second - first) * _TRAILING_ERROR / max(swing, 2 * half)) ** 2)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _spline_weights(times: np.ndarray, t: float) -> np.ndarray:
    """Of the values at `times`, for the Catmull-Rom spline at `t`. Beyond the ends it goes on straight."""
    i = min(max(int(np.searchsorted(times, t)) - 1, 0), len(times) - 2)
    before, after, interval = max(i - 1, 0), min(i + 2, len(times) - 1), times[i + 1] - times[i]
    share = (t - times[i]) / interval
    inner = min(max(share, 0.0), 1.0)
    leaving, arriving = inner * (1 - inner) ** 2, -inner * inner * (1 - inner)
    weights = np.zeros(len(times))
    weights[i] = 1
    for first, last, gain in (
        (i, i + 1, share - leaving - arriving),
        (before, i + 1, leaving * interval / (times[i + 1] - times[before])),
        (i, after, arriving * interval / (times[after] - times[i])),
    ):
        weights[first] -= gain
        weights[last] += gain
    return weights
