from dataclasses import replace

import numpy as np
import pytest
from encoders import FILES, write_file

from cmax_ros.cli.main import main
from cmax_ros.core.events import NS, Events
from cmax_ros.io.calibration.text import write_text
from cmax_ros.sim.scenes import SCENES, lens
from cmax_ros.sim.sensor import simulate

for library in ("rosbags", "hdf5plugin", "aedat"):
    pytest.importorskip(library)


def test_one_clip_gives_the_same_angular_velocity_in_every_format(tmp_path):
    scene = replace(SCENES["rotation"](lens()), duration=0.05)
    events = Events.concatenate(list(simulate(scene)))[:100_000]
    write_text(tmp_path / "calib.txt", scene.camera)
    tables = {}
    for name in FILES:
        out = tmp_path / "results" / f"{name}.csv"
        assert main(["rotation", str(write_file(tmp_path, name, events)), "--out", str(out)]) == 0
        tables[name] = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 1, 2, 3, 7))

    reference, gyro = tables["events.txt"], scene.imu()
    truth = np.transpose([np.interp(reference[:, 0], gyro.t / NS, axis) for axis in gyro.omega.T])
    assert len(reference) >= 2 and reference[:, 4].all()
    assert np.abs(reference[:, 1:4] - truth).max() < 0.1 * np.linalg.norm(truth, axis=1).min()
    for name, table in tables.items():
        np.testing.assert_array_equal(table[:, 1:], reference[:, 1:], err_msg=name)
