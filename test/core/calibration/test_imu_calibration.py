import re
from dataclasses import replace

import encoders
import numpy as np
import pytest
import yaml
from samples import CAMERA, MAST, clip
from scipy.spatial.transform import Rotation

from cmax_ros import CmaxError, Estimate, Imu, ReadOptions, calibrate_imu, open_recording
from cmax_ros.cli.main import main
from cmax_ros.core.calibration.imu import ImuCalibration
from cmax_ros.core.calibration.lens.fit import ray_distance
from cmax_ros.core.events import NS
from cmax_ros.io.calibration.files import read_calibration
from cmax_ros.io.output.camchain import write_camchain
from cmax_ros.io.output.writers import write_recording

BIAS = np.radians([2, -1, 1.5])


def lively(t):
    return np.column_stack([0.6 * np.sin(3 * t), 0.8 * np.sin(2.2 * t + 1), 0.4 * np.sin(4.1 * t)])


def signals(omega=lively, seed=0, delay=0.014):
    """Estimates with some wild ones, and the readings of a turned, late, biased and noisy gyro."""
    random, turn = np.random.default_rng(seed), Rotation.random(None, seed)
    t, ticks = np.arange(0.5, 12, 0.06), np.arange(0, 13, 0.002)
    errors = random.normal(0, 0.003, (len(t), 3)) * np.where(random.random((len(t), 1)) < 0.05, 100, 1)
    estimates = [
        Estimate(t=round(at * NS), events=1, duration=0.06, omega=w, covariance=np.eye(3) * 0.003**2)
        for at, w in zip(t, omega(t) + errors, strict=True)
    ]
    readings = turn.inv().apply(omega(ticks)) + BIAS + random.normal(0, 0.01, (len(ticks), 3))
    return estimates, Imu(np.round((ticks + delay) * NS).astype(np.int64), readings, 0 * readings), turn


@pytest.mark.parametrize(("seed", "delay"), list(enumerate([0.014, -0.03, 0.0, 0.45, -0.2])))
def test_any_mounting_is_found_within_its_sigma(seed, delay):
    estimates, imu, turn = signals(seed=seed, delay=delay)
    found = calibrate_imu(estimates, imu)
    miss = (Rotation.from_matrix(found.rotation) * turn.inv()).as_rotvec()
    errors = np.r_[miss, found.time_shift - delay, found.gyro_bias - BIAS]
    sigmas = np.r_[found.rotation_sigma, found.time_shift_sigma, found.gyro_bias_sigma]
    assert not found.problems and (np.abs(errors) < 3 * sigmas).all() and (sigmas < 1.5e-3).all()


@pytest.mark.parametrize(
    ("factor", "text"), [(np.full(3, 180 / np.pi), "°/s"), (np.array([-1, 1, 1]), "mirrored")]
)
def test_an_odd_gyro_is_noticed_and_still_calibrated(factor, text):
    estimates, imu, _ = signals()
    found = calibrate_imu(estimates, odd := replace(imu, omega=imu.omega * factor))
    mended = found.apply(odd)
    assert len(found.problems) == 1 and text in found.problems[0]
    assert np.abs((mended.omega - lively(mended.t / NS)).mean(axis=0)).max() < 2e-3
    assert (mended.omega - lively(mended.t / NS)).std() < 0.011


@pytest.mark.parametrize(
    ("omega", "texts"),
    [
        (lambda t: lively(t) * [0, 1, 0], ["axis (0.00 1.00 0.00) can't be seen"]),
        (
            lambda t: np.tile([0.3, 0.5, 0.1], (len(t), 1)),
            ["rotation can't be seen", "delay can't", "bias can't"],
        ),
    ],
    ids=["one axis", "constant speed"],
)
def test_what_the_motion_did_not_show_is_named(omega, texts):
    said = "; ".join(calibrate_imu(*signals(omega)[:2]).problems).replace("-0.00", "0.00")
    assert all(text in said for text in texts) and said.count("can't be seen") == len(texts)


def test_another_clock_is_named():
    with pytest.raises(CmaxError, match="do not overlap"):
        calibrate_imu(*signals(delay=1e6)[:2])


def test_the_commands_file_is_read_back_with_the_mounting(tmp_path, capsys):
    scene, events = clip("pan")
    imu, turn = scene.imu(), Rotation.from_euler("xz", [90, 30], degrees=True)
    odd = Imu(imu.t + 14_000_000, turn.inv().apply(imu.omega) + BIAS, imu.acceleration)
    write_recording(tmp_path / "a.npz", [events], CAMERA.size, CAMERA, None, odd)
    assert (
        main(
            [
                "calibrate-imu",
                *(
                    str(tmp_path / w) if "." in w else w
                    for w in ("a.npz", "--out", "a.yaml", "--report", "a.html")
                ),
            ]
        )
        == 0
    )
    printed = [float(word) for word in capsys.readouterr().out.split("--child-frame-id imu")[1].split()[1::2]]
    assert np.degrees((Rotation.from_quat(printed) * turn.inv()).magnitude()) < 0.35
    recording = open_recording(tmp_path / "a.npz", ReadOptions(calib=tmp_path / "a.yaml"))
    mended = recording.imu_of_camera()
    assert recording.camera() == CAMERA and "is not estimated" in (tmp_path / "a.yaml").read_text()
    assert np.degrees(np.abs(mended.omega - scene.omega(mended.t / NS))[100:-100].mean()) < 0.1


@pytest.mark.parametrize(
    ("distortion", "readable"),
    [
        ((-0.3, 0.1, 1e-3, 0), True),
        ((-0.3, 0.1, 1e-3, 0, -0.02), True),
        ((-0.3, 0.1, 5e-3, 0, 0.6, 0.1, 0, 0), False),
    ],
)
def test_the_camchain_is_one_that_kalibr_reads_or_says_why_not(tmp_path, distortion, readable, caplog):
    camera = replace(CAMERA, model="plumb_bob" if readable else "rational_polynomial", distortion=distortion)
    found = ImuCalibration(np.eye(3), 0.0, np.zeros(3), np.ones(3), np.zeros(3), 0.0, np.zeros(3), ())
    write_camchain(tmp_path / "a.yaml", camera, found, "/dvs/events")
    node = yaml.safe_load((tmp_path / "a.yaml").read_text())["cam0"]
    assert node["rostopic"] == "/dvs/events" and (len(node["distortion_coeffs"]) == 4) == readable
    assert ("Kalibr can't read" in caplog.text) != readable
    assert ray_distance(camera, read_calibration(tmp_path / "a.yaml")) < 0.15


@pytest.mark.parametrize(
    ("mounted", "child"), [(["imu"], ["camera"]), (["camera"], ["imu"]), (["imu", "camera"], [])]
)
def test_the_printed_transform_gives_no_frame_a_second_parent(tmp_path, capsys, mounted, child):
    scene, events = clip()
    links = [(0, "base_link", frame, MAST) for frame in mounted]
    topics = encoders.robot_topics(events, scene.poses(), CAMERA, links)
    del topics["/tf"]
    bag = encoders.write_bag(
        tmp_path / "bag", topics | {"/imu": ("sensor_msgs/msg/Imu", encoders.imu_messages(scene.imu()))}
    )
    assert main(["calibrate-imu", str(bag), "--out", str(tmp_path / "a.yaml")]) == 0
    assert re.findall(r"--child-frame-id (\S+)", capsys.readouterr().out) == child
