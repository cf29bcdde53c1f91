"""Simulated clips that the tests share, and ways to spoil them."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from cmax_ros import Camera, Events, Poses, Settings, estimate_motion
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scenes import SCENES, lens
from cmax_ros.sim.scores import omega_errors
from cmax_ros.sim.sensor import simulate
from cmax_ros.sim.world import Wave

SIZE = (240, 180)
CAMERA = lens()
NARROW = Camera(*SIZE, 700, 700, 120, 90)


@cache
def clip(name="rotation", noise=0.1, **changes):
    """A stock scene, changed as in dataclasses.replace, and its events. Don't write to them."""
    scene = replace(SCENES[name](changes.pop("camera", CAMERA)), **changes)
    return scene, Events.concatenate(list(simulate(scene, noise)))


def short_clip():
    """Ten windows or so, at about 100 °/s."""
    return clip(speed=0.45, duration=0.35)


def steady_clip(rate, duration):
    return clip(turn=Wave(rate=rate), duration=duration)


def motion(events, camera=CAMERA, **settings):
    return list(estimate_motion(events, camera, Settings(**settings)))


def with_events(events, camera=CAMERA, **settings):
    settings = Settings(**settings)
    estimator = make_estimator(settings, camera.size, camera)
    windows = Windower(camera.size, settings).cut(events)
    return [(estimator.shown(), estimate) for estimate in estimate_stream(estimator, windows)]


def beyond_three_sigma(scene, estimates):
    """The share of the valid estimates that have an axis there."""
    errors, sigmas = errors_and_sigmas(scene, estimates)
    return (np.abs(errors) > 3 * sigmas).any(axis=1).sum() / max(len(errors), 1)


def errors_and_sigmas(scene, estimates):
    """Of the valid estimates, in °/s."""
    valid = [e for e in estimates if e.valid]
    sigmas = np.degrees([e.covariance.diagonal()[:3] ** 0.5 for e in valid]).reshape(-1, 3)
    return omega_errors(scene, [e.t for e in valid], [e.omega for e in valid]), sigmas


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def merged(*parts):
    events = Events.concatenate(parts)
    return events[np.argsort(events.t, kind="stable")]


def shifted(events, seconds):
    return replace(events, t=events.t + round(seconds * NS))


def noise(count, seconds=0.3, seed=0):
    random = np.random.default_rng(seed)
    t = np.sort(random.integers(0, seconds * NS, count))
    return Events(t, *(random.integers(0, limit, count) for limit in (*SIZE, 2)))


def hot_pixels(count, hertz, seconds):
    random, ticks = np.random.default_rng(1), int(hertz * seconds)
    t = ((np.arange(ticks) + random.random((count, 1))) / hertz * NS).astype(np.int64)
    x, y = (np.repeat(random.integers(0, side, count), ticks) for side in SIZE)
    return Events(t.ravel(), x, y, np.ones(t.size, bool))


def bursts(total, seconds, hertz=100, same_pixels=False):
    """Whole-image flashes, a millisecond long."""
    cycles = int(seconds * hertz)
    flashes = [noise(total // cycles, 0.001, seed=0 if same_pixels else i) for i in range(cycles)]
    return merged(*(replace(shifted(f, (i + 0.3) / hertz), p=f.p * 0 + i % 2) for i, f in enumerate(flashes)))


def lamp(seconds):
    """40×30 pixels that each fire twice up and twice down per cycle of 100 Hz, at phases of their own."""
    random = np.random.default_rng(3)
    cycle, y, x, k = np.mgrid[: int(100 * seconds), 50:80, 100:140, :4]
    t = 0.01 * (
        cycle + random.random((30, 40, 1)) / 2 + k // 2 / 2 + k % 2 / 10 + random.random(x.shape) / 30
    )
    return merged(Events((t.ravel() * NS).astype(np.int64), x.ravel(), y.ravel(), k.ravel() < 2))


def one_edge(angle, speed=200, seconds=0.3):
    """A straight edge that crosses an undistorted sensor."""
    random = np.random.default_rng(2)
    x, y = (np.tile(a.ravel(), 3) for a in np.meshgrid(*map(np.arange, SIZE)))
    along = (x - 120) * np.cos(angle) + (y - 90) * np.sin(angle) + random.normal(0, 0.4, len(x))
    t = along / speed + seconds / 2
    inside = (t > 0) & (t < seconds)
    return merged(
        Events((t[inside] * NS).astype(np.int64), x[inside], y[inside], np.ones(inside.sum(), bool))
    )


MAST = (0.2, -0.1, 0.5, 0.0, 0.0, 0.3 / 1.09**0.5, 1 / 1.09**0.5)
LENS = (0.05, 0.02, 0.0, -0.5, 0.5, -0.5, 0.5)
STATIC_LINKS = [(0, "base_link", "mast", MAST), (0, "/mast", "camera", LENS), (0, "base_link", "laser", MAST)]


def matrix_of(pose):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]
    return matrix


def of_the_base(poses):
    """The poses of a base_link that carries the camera as STATIC_LINKS say."""
    back, turns = np.linalg.inv(matrix_of(MAST) @ matrix_of(LENS)), Rotation.from_quat(poses.quaternion)
    quaternion = (turns * Rotation.from_matrix(back[:3, :3])).as_quat()
    return Poses(poses.t, poses.position + turns.apply(back[:3, 3]), quaternion, "odom", "base_link")


def tf_entries(poses):
    """For each pose, the entries of a /tf message of a robot with many joints."""
    return [
        [(t, poses.frame, poses.body, (*p, *q)), *((t, "base_link", f"wheel_{k}", MAST) for k in range(20))]
        for t, p, q in zip(poses.t, poses.position, poses.quaternion, strict=True)
    ]


def rough(poses, fault):
    """With 2 mm and 0.3° of jitter, 20 ms late, or turned 2.7° on the mount; named as the correction is."""
    from scipy.spatial.transform import Rotation

    if fault == "pose_time_offset":
        return replace(poses, t=poses.t + 20_000_000)
    shifts, turns = np.random.default_rng(0).normal(size=(2, len(poses), 3))
    turn = Rotation.from_rotvec(0.3 * turns if fault == "jitter" else [1.5, -2, 1], degrees=True)
    position = poses.position + 0.002 * shifts * (fault == "jitter")
    return replace(
        poses, position=position, quaternion=(Rotation.from_quat(poses.quaternion) * turn).as_quat()
    )


def flickering(events, hertz, depth=0.5):
    """While the light brightens, ON events come early and OFF events late. `depth` is in radians of its phase."""
    rate, sign = 2 * np.pi * hertz, 2.0 * events.p - 1
    t = events.t - np.round(sign * depth / rate * np.sin(rate * events.t / NS) * NS).astype(np.int64)
    return merged(replace(events, t=t))


def rain(count, seconds):
    """Streaks of 40 px that fall at 900 to 2,100 px/s. Each pixel brightens, and darkens a millisecond later."""
    random, along = np.random.default_rng(4), np.arange(40)
    start, x, y, speed = random.uniform((0, 0, -40, 900), (seconds, *SIZE, 2100), (count // 80, 4)).T[
        ..., None
    ]
    t, x, y = (
        ((start + along / speed) * NS).astype(np.int64).ravel(),
        (x + along / 8).ravel(),
        (y + along).ravel(),
    )
    inside = (x < SIZE[0]) & (y >= 0) & (y < SIZE[1]) & (t < seconds * NS)
    return merged(*(Events(t + 10**6 * (1 - p), x, y, np.full(len(t), p))[inside] for p in (0, 1)))


def propeller(seconds, hertz=230):
    """A blade sweeps a disc of 70 px around the first pixel, and each pixel that it passes may fire twice."""
    random = np.random.default_rng(5)
    turn, y, x, p = np.mgrid[: int(hertz * seconds), :70, :70, :2].reshape(4, -1)
    t = ((turn + np.arctan2(y, x) / (2 * np.pi) + 0.1 * p) / hertz * NS).astype(np.int64)
    return merged(Events(t, x, y, p)[(np.hypot(x, y) < 70) & (random.random(len(t)) < 0.4)])
