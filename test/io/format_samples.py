"""Small values and helpers that the tests of the formats share."""

import argparse

import numpy as np

from cmax_ros.core.camera import Camera
from cmax_ros.core.events import NS, Events
from cmax_ros.core.poses import Imu, Poses
from cmax_ros.io.recording import ReadOptions, open_recording

CAMERA = Camera(240, 180, 199.1, 198.8, 132.2, 110.7, "plumb_bob", (-0.368, 0.151, -0.0003, -0.0008, 0.0))
CALIB = "199.1 198.8 132.2 110.7 -0.368 0.151 -0.0003 -0.0008 0.0"


def read(path, **options):
    return Events.concatenate(list(open_recording(path, ReadOptions(**options)).events()))


def random_poses(count=20, seed=0, start=NS, frame="world"):
    rng = np.random.default_rng(seed)
    quaternion = rng.normal(size=(count, 4))
    quaternion /= np.linalg.norm(quaternion, axis=1, keepdims=True)
    return Poses(start + 5_000_000 * np.arange(count), rng.normal(size=(count, 3)), quaternion, frame)


def random_imu(count=20, seed=0, start=NS):
    return Imu(start + 1_000_000 * np.arange(count), *np.random.default_rng(seed).normal(size=(2, count, 3)))


def assert_equal_fields(found, expected):
    assert type(found) is type(expected)
    for name, value in vars(expected).items():
        if name == "body" and not value:
            continue
        np.testing.assert_array_equal(getattr(found, name), value, err_msg=name)


def run_command(module, *arguments):
    parser = argparse.ArgumentParser()
    module.add_arguments(parser)
    module.run(parser.parse_args(list(map(str, arguments))))
