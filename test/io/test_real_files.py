"""Files from real cameras and tools, against what their makers or other decoders say they hold."""

import numpy as np
import pytest
from encoders import assert_same
from format_samples import read

from cmax_ros.core.events import Events
from cmax_ros.io.calibration.files import read_calibration
from cmax_ros.io.recording import open_recording

EVT3 = (640, 480), 343474, 125183, 7139845000, 9218023000, (116731888, 80879209)
RECORDINGS = {
    "formats/bags/test_events_1.bag": EVT3,
    "formats/bags/test_events_1": EVT3,
    "formats/bags/test_events_2": (
        (346, 260),
        571266,
        211043,
        1744227144732712000,
        1744227145732708000,
        (118469679, 78763572),
    ),
    "formats/bags/test_data_libcaer_rollover": (
        (640, 480),
        334331,
        181908,
        1702309120762236018,
        1702309122762222018,
        (111651612, 82801007),
    ),
    "formats/bags/test_data_mono_cd": ((640, 480), 100, 50, 0, 99000, (34450, 26450)),
    "formats/prophesee/evt2_sample.raw": ((640, 480), 539481, 367855, 1317888000, 1367888000, None),
    "formats/prophesee/evt3_sample.raw": ((1280, 720), 219596, 115532, 11718656000, 11727457000, None),
    "formats/prophesee/sample_ncars.dat": (None, 2009, 1350, 0, 99952000, None),
    "formats/aedat4/sample.aedat4": (
        (320, 240),
        111954,
        55023,
        1605537493718345000,
        1605537494308262000,
        None,
    ),
    "gyro/rot_disk/IMU_rotDisk.aedat": ((240, 180), 374296, 163098, 341678000, 3508437000, None),
    "depth/slider_depth": ((240, 180), 50000, 21147, 3811000, 174156000, None),
    "planar/poster_translation": ((240, 180), 36112, 14874, 715049000, 749902000, None),
    "rotation/boxes_rotation_stppp": ((240, 180), 30000, 12823, 49006624000, 49012157999, None),
}
CALIBRATIONS = {
    "camera_info_DAVIS-00000254.yaml": (346, 260, "plumb_bob", 248.165, 247.768, 180.656, 128.096, -0.35812),
    "kalibr_camchain-imucam-indoor_flying.yaml": (
        346,
        260,
        "equidistant",
        226.38,
        226.15,
        173.647,
        133.733,
        -0.04803,
    ),
    "camera_info_mvsec_fisheye.yaml": (346, 260, "equidistant", 226.38, 226.15, 173.647, 133.733, -0.04803),
    "dv_davis_intrinsics.xml": (346, 260, "plumb_bob", 325.742, 324.487, 189.96, 133.021, -0.50988),
    "dsec_cam_to_cam.yaml": (640, 480, "plumb_bob", 556.718, 556.574, 342.42, 215.109, -0.09798),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_counts_times_and_sums(name, shared, caplog):
    size, count, on, first, last, sums = RECORDINGS[name]
    recording = open_recording(shared / name)
    events = Events.concatenate(list(recording.events()))
    assert (len(events), events.p.sum(), events.t[0], events.t[-1]) == (count, on, first, last)
    assert size in (None, recording.size)
    assert sums in (None, (events.x.sum(), events.y.sum()))
    assert events.x.max() < recording.size[0] and events.y.max() < recording.size[1]
    assert not caplog.records


def test_sums_of_times(shared):
    bags = shared / "formats/bags"
    assert read(bags / "test_data_libcaer_rollover").t.view(np.uint64).sum() == 15762826572202229126
    assert read(bags / "test_data_mono_cd").t.sum() == 4950000
    t = read(bags / "test_events_2").t
    assert (t - t[0]).sum() == 335555680277000


def test_aedat2_agrees_with_its_conversion_to_text(shared):
    folder = shared / "gyro/rot_disk"
    events, imu = read(folder / "IMU_rotDisk.aedat"), open_recording(folder / "IMU_rotDisk.aedat").imu()
    assert_same(Events(events.t - events.t[0], events.x, events.y, events.p), read(folder))
    expected = open_recording(folder).imu()
    np.testing.assert_array_equal(imu.t - events.t[0], expected.t)
    np.testing.assert_allclose(
        [imu.omega, imu.acceleration], [expected.omega, expected.acceleration], atol=1e-6
    )


def test_aedat4_imu_is_in_si_units(shared):
    imu = open_recording(shared / "formats/aedat4/sample.aedat4").imu()
    assert len(imu.t) == 475
    assert np.linalg.norm(imu.acceleration.mean(axis=0)) == pytest.approx(9.8, abs=1)


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_calibrations(name, shared):
    camera = read_calibration(shared / "formats/calibration" / name)
    assert (*camera.size, camera.model) == CALIBRATIONS[name][:3]
    assert [camera.fx, camera.fy, camera.cx, camera.cy] == pytest.approx(CALIBRATIONS[name][3:7], abs=1e-3)
    assert camera.distortion[0] == pytest.approx(CALIBRATIONS[name][7], abs=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "bags/test_events_1.bag",
        "bags/test_events_1/test_events_1.db3",
        "bags/test_events_2/test_events_2_0.mcap",
        "aedat4/sample.aedat4",
    ],
)
def test_cut_real_files(name, shared, tmp_path, caplog):
    source = shared / "formats" / name
    (tmp_path / source.name).write_bytes(source.read_bytes()[: source.stat().st_size * 2 // 3])
    found, whole = read(tmp_path / source.name), read(source)
    assert len(whole) / 3 < len(found) < len(whole) and "cut short" in caplog.text
    assert_same(found, whole[: len(found)])
