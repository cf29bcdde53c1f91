"""Errors of estimates against a scene's truth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.estimators import Estimate
from ..core.events import NS, Events
from ..core.so3 import quaternion_between, quaternion_rotvec
from .world import Scene


def omega_errors(scene: Scene, stamps: Sequence[int], omegas: Sequence[np.ndarray | None]) -> np.ndarray:
    """(n, 3) in °/s."""
    return np.degrees(np.array(omegas).reshape(-1, 3) - scene.omega(np.array(stamps) / NS))


def omega_rms(scene: Scene, estimates: Sequence[Estimate]) -> float:
    """°/s, over the valid estimates and the three axes."""
    valid = [estimate for estimate in estimates if estimate.valid]
    return float(np.sqrt(np.mean(omega_errors(scene, [e.t for e in valid], [e.omega for e in valid]) ** 2)))


def mean_errors(scene: Scene, estimates: Sequence[Estimate]) -> np.ndarray:
    """(n, 3) in rad/s: each valid estimate against the true mean over its duration."""
    valid = [estimate for estimate in estimates if estimate.valid]
    times = np.array([e.t / NS + e.duration * np.linspace(-0.45, 0.45, 10) for e in valid]).ravel()
    return np.reshape([e.omega for e in valid], (-1, 3)) - scene.omega(times).reshape(-1, 10, 3).mean(axis=1)


def averaged(stamps: Sequence[int], errors: np.ndarray, seconds: float) -> np.ndarray:
    """Each error, averaged with those within these seconds around it."""
    t, sums = np.array(stamps), np.vstack([np.zeros(3), np.cumsum(errors, axis=0)])
    first, last = (np.searchsorted(t, t + sign * round(seconds * NS / 2), "right") for sign in (-1, 1))
    return (sums[last] - sums[first]) / (last - first)[:, None]


def averaged_rms(scene: Scene, estimates: Sequence[Estimate], seconds: float = 0.1) -> float:
    """°/s, after averaging the valid estimates' errors over these seconds."""
    stamps = [estimate.t for estimate in estimates if estimate.valid]
    return float(np.sqrt(np.mean(averaged(stamps, np.degrees(mean_errors(scene, estimates)), seconds) ** 2)))


def heading_errors(scene: Scene, estimates: Sequence[Estimate]) -> np.ndarray:
    """Degrees, for the estimates that have a heading."""
    seen = [estimate for estimate in estimates if estimate.heading is not None]
    truth = scene.velocity(np.array([estimate.t for estimate in seen]) / NS)
    cosine = np.sum(truth * np.reshape([e.heading for e in seen], (-1, 3)), axis=1) / np.linalg.norm(
        truth, axis=1
    )
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def drift(truth: np.ndarray, orientation: np.ndarray) -> float:
    """Degrees by which an integrated orientation misses the turn between the two quaternions of `truth`."""
    miss = quaternion_between(orientation, quaternion_between(truth[0], truth[1]))
    return float(np.degrees(np.linalg.norm(quaternion_rotvec(miss))))


def orientation_errors(scene: Scene, estimates: Sequence[Estimate]) -> np.ndarray:
    """Degrees, for the valid estimates, against the true turn since the first."""
    valid = [estimate for estimate in estimates if estimate.valid]
    truth = scene.quaternions(np.array([estimate.t for estimate in valid]) / NS)
    miss = quaternion_between(np.array([e.orientation for e in valid]), quaternion_between(truth[0], truth))
    return np.degrees(np.linalg.norm(quaternion_rotvec(miss), axis=1))


def plane_medians(scene: Scene, estimates: Sequence[Estimate]) -> tuple[float, float, float]:
    """Median errors of the valid estimates: ω in °/s, v/d in %, and n in °. A missing normal counts as 90°."""
    valid = [estimate for estimate in estimates if estimate.valid]
    stamps = [estimate.t for estimate in valid]
    velocity, normal = scene.plane(np.array(stamps) / NS)
    omega = np.linalg.norm(omega_errors(scene, stamps, [e.omega for e in valid]), axis=1)
    speed = np.linalg.norm(np.array([e.velocity for e in valid]) - velocity, axis=1) / np.linalg.norm(
        velocity, axis=1
    )
    cosine = [0 if e.normal is None else min(e.normal @ n, 1) for e, n in zip(valid, normal, strict=True)]
    return (
        float(np.median(omega)),
        float(100 * np.median(speed)),
        float(np.degrees(np.median(np.arccos(cosine)))),
    )


def flow_median(scene: Scene, t: int, flow: np.ndarray, events: Events) -> float:
    """Median endpoint error in % of the true speed, at the pixels that fired. Unknown counts as 100 %."""
    fired = np.zeros(flow.shape[:2], bool)
    fired[events.y, events.x] = True
    truth = scene.flow(t / NS)[fired]
    errors = np.linalg.norm(flow[fired] - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return float(100 * np.median(np.nan_to_num(errors, nan=1.0)))


def depth_errors(scene: Scene, points: np.ndarray, t_ref: float) -> np.ndarray:
    """Each point's error in % of its depth, along its ray from the camera at `t_ref`."""
    origin = scene.pose(t_ref)[1]
    return 100 * np.abs(1 / scene.hit(origin, points[:, :3] - origin) - 1)


def surface_errors(scene: Scene, points: np.ndarray) -> np.ndarray:
    """Each point's distance to the nearest wall, in % of its distance from the world's origin."""
    return 100 * _surface_distances(scene, points) / np.linalg.norm(points[:, :3], axis=1)


def range_errors(scene: Scene, points: np.ndarray) -> np.ndarray:
    """The same, in % of its distance from the camera's path, where that came nearest."""
    path = scene.positions(np.linspace(0, scene.duration, 30))
    return (
        100
        * _surface_distances(scene, points)
        / np.linalg.norm(points[:, None, :3] - path, axis=2).min(axis=1)
    )


def _surface_distances(scene: Scene, points: np.ndarray) -> np.ndarray:
    gaps = []
    for wall in (wall for wall in scene.walls if not any(wall.velocity)):
        local = (points[:, :3] - wall.centre) @ np.array([wall.across, wall.down, wall.normal]).T
        gaps.append(np.linalg.norm(np.maximum(np.abs(local) - [*wall.half_size, 0], 0), axis=1))
    return np.min(gaps, axis=0)
