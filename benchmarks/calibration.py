"""cmax calibrate on ten seconds of a shaken camera."""

import sys
from pathlib import Path

import clips
from offline import timed
from unit import splat_seconds

from cmax_ros.core.calibration.lens.fit import ray_distance
from cmax_ros.io.calibration.files import read_calibration

HEADER = "| Calibration | M events | Seconds on one core | Splats | Rays' error (px) |\n" + "|---" * 5 + "|"
_SIZE, _SECONDS = (346, 260), 10


def measure(work: Path) -> None:
    scene, events = clips.one_period("shake", _SIZE, work)
    count, out = int(len(events) * _SECONDS / scene.duration), work / "camera.yaml"
    recording = clips.write_long(work / "long.npz", scene, events, count)
    seconds = timed(
        [sys.executable, "-m", "cmax_ros.cli.main", "calibrate", recording, "--out", out], 1
    ).seconds
    cost, error = seconds / count / splat_seconds(), ray_distance(scene.camera, read_calibration(out))
    print(
        f"| {_SECONDS} s at {_SIZE[0]}×{_SIZE[1]} | {count / 1e6:.0f} | {seconds:.0f} | {cost:.0f} | {error:.2f} |"
    )
    recording.unlink()
