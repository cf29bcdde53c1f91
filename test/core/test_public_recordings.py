"""Accuracy on recordings that share no code with this project."""

import re

import numpy as np
import pytest
from samples import rms, rough
from scipy.spatial.transform import Rotation

from cmax_ros import Events, Imu, Settings, calibrate_imu, estimate_depth, estimate_motion, open_recording
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import averaged, depth_errors, drift, surface_errors
from cmax_ros.sim.world import Scene, Wall, Wave

SHARPEST = {
    "boxes_rotation_stppp": (3.64, 4.01, -1.73),
    "boxes_rotation_tubrip": (0.58, -1.18, 0.06),
    "dynamic_rotation_tubrip": (-0.01, 1.99, 0.11),
    "poster_rotation_tubrip": (0.00, -0.62, -0.14),
    "shapes_rotation_tubrip": (-0.07, 0.66, -0.13),
}
DISK_BIAS = (0.061, 0.012, 0.0)
"""Of the gyro in rot_disk (rad/s)."""


def run(folder, **settings):
    recording = open_recording(folder)
    return recording, list(estimate_motion(recording.events(), recording.camera(), Settings(**settings)))


def at(times, values, t):
    return np.column_stack([np.interp(t, times, column) for column in values.T])


def test_shake(shared, record_property):
    recording, estimates = run(shared / "simulated/shake")
    imu = recording.imu()
    errors = np.degrees([e.omega for e in estimates] - at(imu.t, imu.omega, [e.t for e in estimates]))
    ends = Rotation.from_matrix(recording.poses().at(np.array([estimates[0].t, estimates[-1].t]))[0])
    errors = averaged([e.t for e in estimates], errors, 0.1)
    axes, miss = np.sqrt(np.mean(errors**2, axis=0)), drift(ends.as_quat(), estimates[-1].orientation)
    record_property("figure", f"{rms(errors):.2f} °/s RMS; by axis {axes.round(2)}; drift {miss:.2f}°")
    assert all(e.valid for e in estimates) and rms(errors) <= 1.0 and miss < 0.5


def against_the_gyro(recording, estimates):
    """Errors and standard deviations of the valid estimates in °/s, and the share with an axis beyond 3σ."""
    imu, valid = recording.imu(), [e for e in estimates if e.valid]
    errors = np.degrees(
        np.reshape([e.omega for e in valid], (-1, 3)) - at(imu.t, imu.omega, [e.t for e in valid])
    )
    sigmas = np.degrees([e.covariance.diagonal()[:3] ** 0.5 for e in valid]).reshape(-1, 3)
    return errors, sigmas, (np.abs(errors) > 3 * sigmas).any(axis=1).sum() / max(len(valid), 1)


@pytest.mark.parametrize(
    ("name", "least_valid", "most_error"),
    [("shake", 1, 1), ("walk", 0.9, 1), ("drive", 0.9, 0.7), ("shelf", 0.9, 1.5), ("floor", 0.9, 4)]
    + [("passer", 0.85, 1.6), ("stars", 0.75, 0.03), ("pan", 0.9, 0.3)],
)
def test_the_gyroscope_is_right_and_honest(shared, name, least_valid, most_error, record_property):
    recording, estimates = run(shared / "simulated" / name)
    errors, sigmas, beyond = against_the_gyro(recording, estimates)
    errors = averaged([e.t for e in estimates if e.valid], errors, 2 if name == "stars" else 0.1)
    figures = len(errors), len(estimates), rms(errors), np.median(sigmas), 100 * beyond
    record_property("figure", "{} of {} valid; {:.3f} °/s RMS; σ {:.3f}; {:.0f} % beyond 3σ".format(*figures))
    assert len(errors) >= least_valid * len(estimates) and rms(errors) <= most_error
    assert beyond <= 0.1


@pytest.mark.parametrize("skipped", [3000, 9000, 15_000])
def test_a_passer_is_left_out_wherever_the_stream_begins(shared, skipped):
    recording = open_recording(shared / "simulated/passer")
    estimates = list(
        estimate_motion(Events.concatenate(list(recording.events()))[skipped:], recording.camera())
    )
    errors, _, beyond = against_the_gyro(recording, estimates)
    assert rms(averaged([e.t for e in estimates if e.valid], errors, 0.1)) < 1.6 and beyond <= 0.1


@pytest.mark.parametrize("name", ["passer", "pan"])
def test_the_homography_is_honest_where_the_camera_only_turns(shared, name):
    recording, estimates = run(shared / "simulated" / name, model="homography")
    errors, _, beyond = against_the_gyro(recording, estimates)
    assert len(errors) > 0.5 * len(estimates) and beyond <= 0.1


@pytest.mark.parametrize("name", ["walk", "drive"])
def test_the_homography_says_that_a_room_or_a_street_is_no_plane(shared, name):
    estimates = run(shared / "simulated" / name, model="homography")[1]
    assert np.mean([e.reason == "not_planar" for e in estimates]) > 0.8


@pytest.mark.parametrize(("name", "limit"), [("walk", 4), ("drive", 1)])
def test_heading(shared, name, limit, record_property):
    recording, estimates = run(shared / "simulated" / name, model="egomotion")
    poses, seen = recording.poses(), [e for e in estimates if e.heading is not None]
    t = np.array([e.t for e in seen])
    truth = np.einsum("nij,ni->nj", poses.at(t)[0], poses.at(t + 10**6)[1] - poses.at(t - 10**6)[1])
    miss = np.degrees(
        np.arccos(np.sum(truth * [e.heading for e in seen], axis=1) / np.linalg.norm(truth, axis=1))
    )
    record_property(
        "figure", f"in {len(seen)} of {len(estimates)}; median {np.median(miss):.1f}°, most {miss.max():.0f}°"
    )
    assert len(seen) >= 0.9 * len(estimates) and np.median(miss) < limit and miss.max() < 45


def test_each_stop_of_a_pan_is_rest(shared):
    recording, estimates = run(shared / "simulated/pan")
    imu, rests = recording.imu(), np.array([e.t for e in estimates if e.valid and not e.omega.any()])
    assert all(((rests > (end - 0.6) * NS) & (rests < end * NS)).any() for end in (4, 8, 12))
    assert np.degrees(np.linalg.norm(at(imu.t, imu.omega, rests), axis=1)).max() < 1


@pytest.mark.parametrize(
    ("folder", "omega"), [("depth/slider_depth", 0), ("planar/poster_translation", 0.25)]
)
def test_real_sideways_travel_is_not_taken_for_a_turn(shared, folder, omega, record_property):
    estimates = run(shared / folder)[1]
    record_property(
        "figure", "; ".join(f"ωy {e.omega[1]:.3f} ± {e.covariance[1, 1] ** 0.5:.3f}" for e in estimates)
    )
    assert estimates
    for e in estimates:
        assert e.valid and (np.abs(e.omega - [0, omega, 0]) < 3 * e.covariance.diagonal() ** 0.5).all()


@pytest.mark.parametrize("model", ["rotation", "homography"])
def test_a_real_pan_tilt_head_gives_the_image_motion(shared, model):
    estimates = run(shared / "pan_tilt", model=model, output_rate=10)[1]
    assert np.mean([e.valid for e in estimates]) >= 0.8
    misses = []
    for e in (e for e in estimates if e.valid and e.t < estimates[-1].t - 0.15 * NS):
        slide = 0 if e.velocity is None else e.velocity[:2] * (-1 if e.normal is None else e.normal[2])
        misses.append(np.linalg.norm(203 * ([-e.omega[1], e.omega[0]] + slide * np.ones(2)) - [-32, 61]) / 69)
    assert np.median(misses) < 0.15 and max(misses) < 0.45  # The first rows are the worst.


@pytest.mark.parametrize("name", SHARPEST)
def test_real_windows_from_a_cold_start(shared, name, record_property):
    (estimate,), (planar,) = (run(shared / "rotation" / name, model=m)[1] for m in ("rotation", "homography"))
    size = np.linalg.norm(SHARPEST[name])
    miss, speed = (
        np.linalg.norm(estimate.omega - SHARPEST[name]) / size,
        np.linalg.norm(planar.velocity) / size,
    )
    record_property("figure", f"{100 * miss:.1f} % from the sharpest ω; v/d is {100 * speed:.0f} % of ω")
    assert estimate.valid and miss < 0.06
    assert planar.valid and speed < 0.25


def test_a_real_gyro(shared, record_property):
    recording, estimates = run(shared / "gyro/rot_disk", window=15_000)
    imu, windows = recording.imu(), Windower(recording.size, Settings(window=15_000)).cut(recording.events())
    gyro = [imu.omega[(imu.t >= w.events.t[0]) & (imu.t <= w.events.t[-1])].mean(axis=0) for w in windows]
    errors = np.degrees(np.array([e.omega for e in estimates]) - gyro + DISK_BIAS)
    spread, offset = rms(errors.std(axis=0)), np.linalg.norm(errors.mean(axis=0))
    record_property("figure", f"{spread:.2f} °/s spread, {offset:.2f} °/s offset")
    # The calibration is nominal, and its principal point alone accounts for about 1.2 °/s.
    assert all(e.valid for e in estimates) and spread <= 0.6 and offset <= 2


def test_floor(shared, record_property):
    recording, estimates = run(shared / "simulated/floor", model="homography")
    imu, t = recording.imu(), np.array([e.t for e in estimates])
    table = np.loadtxt(shared / "simulated/floor/plane.csv", delimiter=",", skiprows=1)
    truth = at(table[:, 0], table[:, 1:], t / NS)
    omega = np.degrees(np.linalg.norm([e.omega for e in estimates] - at(imu.t, imu.omega, t), axis=1))
    speed = (
        100
        * np.linalg.norm([e.velocity for e in estimates] - truth[:, :3], axis=1)
        / np.linalg.norm(truth[:, :3], axis=1)
    )
    tilt = np.degrees(np.linalg.norm([e.normal for e in estimates] - truth[:, 3:], axis=1))
    medians = np.median([omega, speed, tilt], axis=1)
    record_property("figure", "median {:.2f} °/s, {:.1f} %, {:.2f}°".format(*medians))
    assert (medians <= (1.5, 2.5, 1.2)).all() and tilt.max() < 10


def test_a_real_poster(shared, record_property):
    (estimate,) = run(shared / "planar/poster_translation", model="homography")[1]
    record_property("figure", f"ω {estimate.omega.round(2)}, v/d {estimate.velocity.round(2)}")
    assert estimate.valid and 0.1 < estimate.omega[1] < 0.4 and 0.45 < estimate.velocity[0] < 0.75
    assert estimate.normal[2] < -0.95


@pytest.mark.parametrize(("name", "limit"), [("floor", 4), ("shelf", 8)])
def test_flow(shared, name, limit, record_property):
    recording, estimates = run(shared / "simulated" / name, model="flow")
    events, errors = Events.concatenate(list(recording.events())), []
    with np.load(shared / "simulated" / name / "flow.npz") as truth:
        for t, flow in zip(truth["t"], truth["flow"], strict=True):
            nearest = np.argmin([abs(e.t / NS - t) for e in estimates])
            fired, inside = np.zeros(flow.shape[:2], bool), np.abs(events.t - estimates[nearest].t)
            inside = inside < estimates[nearest].duration * NS / 2
            fired[events.y[inside], events.x[inside]] = True
            miss = np.linalg.norm(estimates[nearest].flow - flow, axis=2) / np.linalg.norm(flow, axis=2)
            errors.append(100 * np.nan_to_num(miss[fired], nan=1.0))
    record_property("figure", f"median {np.median(np.concatenate(errors)):.1f} %")
    assert np.median(np.concatenate(errors)) <= limit


def depth_of(folder, t_ref):
    recording = open_recording(folder)
    result = estimate_depth(recording.events(), recording.camera(), recording.poses(), Settings(), t_ref)
    return recording, result.points


def test_shelf(shared, record_property):
    recording, points = depth_of(shared / "simulated/shelf", NS)
    rows = np.loadtxt(shared / "simulated/shelf/walls.csv", delimiter=",", skiprows=1)
    walls = tuple(Wall(row[:3], row[3:6], row[6:9], row[12:]) for row in rows)
    scene = Scene(
        recording.camera(), walls, 2.0, travel=Wave(offset=recording.poses().at(np.array([NS]))[1][0])
    )
    errors, merged = (
        depth_errors(scene, points, 1.0),
        surface_errors(scene, depth_of(shared / "simulated/shelf", None)[1]),
    )
    figures = (
        len(errors),
        np.median(errors),
        100 * np.mean(errors > 10),
        len(merged),
        100 * np.mean(merged < 3),
    )
    record_property(
        "figure", "{} points, median {:.2f} %, {:.1f} % gross; merged {}, {:.0f} % near".format(*figures)
    )
    assert figures[0] >= 2500 and figures[1] <= 0.4 and figures[2] <= 3 and figures[4] >= 90
    assert all(np.sum(np.abs(points[errors < 1, 2] / z - 1) < 0.1) > 200 for z in (0.8, 1.4, 2.4))


def test_a_real_slider(shared, record_property):
    z = depth_of(shared / "depth/slider_depth", None)[1][:, 2]
    layers = [int(np.sum(np.abs(z / layer - 1) < 0.12)) for layer in (0.7, 1.0, 2.1)]
    record_property("figure", f"{len(z)} points; near 0.7, 1.0 and 2.1 m: {layers}")
    assert len(z) >= 500 and min(layers) > 100 and sum(layers) > 0.7 * len(z)


@pytest.mark.parametrize(("name", "limit"), [("pan", 0.2), ("shake", 0.2), ("walk", 0.7)])
def test_orientation(shared, name, limit, record_property):
    misses = []
    for panorama in (True, False):
        recording, estimates = run(shared / "simulated" / name, panorama=panorama)
        valid = [e for e in estimates if e.valid]
        truth = Rotation.from_matrix(recording.poses().at(np.array([e.t for e in valid]))[0])
        found = Rotation.from_quat([e.orientation for e in valid])
        misses.append(np.degrees((found.inv() * truth[0].inv() * truth).magnitude()))
    record_property(
        "figure", "; integrated ".join(f"{rms(m):.2f}° RMS, {m[-1]:.2f}° at the end" for m in misses)
    )
    assert rms(misses[0]) <= min(limit, rms(misses[1]) + 0.1) and misses[0][-1] <= 1.5 * limit


def test_a_turned_late_and_biased_gyro_is_calibrated(shared, record_property):
    recording, estimates = run(shared / "simulated/pan")
    turn, bias, imu = Rotation.random(None, 3), np.radians([2, -1, 1.5]), recording.imu()
    readings = turn.inv().apply(imu.omega) + bias + np.random.default_rng(0).normal(0, 0.005, imu.omega.shape)
    found = calibrate_imu(estimates, Imu(imu.t + 14_000_000, readings, imu.acceleration))
    angle = np.degrees((Rotation.from_matrix(found.rotation) * turn.inv()).magnitude())
    figures = angle, 1e3 * abs(found.time_shift - 0.014), np.degrees(np.linalg.norm(found.gyro_bias - bias))
    record_property("figure", "off by {:.3f}°, {:.2f} ms and {:.3f} °/s".format(*figures))
    assert (np.array(figures) < (0.2, 1, 0.08)).all() and not found.problems


def test_a_real_camera_that_only_rolls_says_what_it_cannot_see(shared):
    recording, estimates = run(shared / "gyro/rot_disk")
    found = calibrate_imu(estimates, recording.imu())
    assert "turned about that one alone" in found.problems[0] and found.rotation_sigma.argmax() == 2


@pytest.mark.parametrize(
    ("name", "fault", "fewest", "share"),
    [("walk", fault, 12_000, 80) for fault in ("", "jitter", "pose_time_offset", "camera_in_body")]
    + [("drive", "", 5000, 95)],
)
def test_maps_from_a_robots_poses(shared, name, fault, fewest, share, record_property):
    recording, rows = (
        open_recording(folder := shared / "simulated" / name),
        np.loadtxt(folder / "walls.csv", delimiter=",", skiprows=1),
    )
    scene = Scene(recording.camera(), tuple(Wall(row[:3], row[3:6], row[6:9], row[12:]) for row in rows), 2.0)
    result = estimate_depth(
        recording.events(), scene.camera, rough(recording.poses(), fault) if fault else recording.poses()
    )
    right = 100 * np.mean(surface_errors(scene, result.points) < 3)
    record_property("figure", f"{len(result.points)} points, {right:.0f} % within 3 %")
    assert (
        len(result.points) >= fewest and right >= share and list(result.corrections) == [fault] * bool(fault)
    )


def test_a_real_camera_at_rest_does_not_follow_a_ball(shared):
    estimates = run(shared / "real/still_with_ball")[1]
    following = [
        e for e in estimates if e.valid and (np.abs(e.omega) > 3 * e.covariance.diagonal() ** 0.5).any()
    ]
    assert len(estimates) > 5 and not following


def test_a_real_hand_held_camera_with_a_ball_in_view(shared, record_property):
    """The calibration is nominal, and the error moves between 2.4 and 3.1 °/s with where the stream begins."""
    recording, estimates = run(shared / "real/eed_occlusions/occlusions.bag")
    imu, valid = recording.imu(), [e for e in estimates if e.valid]
    stamps = np.array([e.t for e in valid])
    truth = at(imu.t + 10**6 - stamps[0], imu.omega - (0.040, -0.016, 0.009), stamps - stamps[0])
    error = rms(averaged(stamps, np.degrees([e.omega for e in valid] - truth), 0.1))
    record_property("figure", f"{len(valid)} of {len(estimates)} valid; {error:.1f} °/s RMS")
    assert len(valid) > 0.9 * len(estimates) and error < 3.2


def test_the_outlier_mask_finds_a_real_ball(shared, record_property):
    recording = open_recording((folder := shared / "real/eed_occlusions") / "occlusions.bag")
    lines = (folder / "boundingbox.txt").read_text().splitlines()
    boxes = np.array([re.findall(r"[\d.]+", line) for line in lines], float)
    events, inside, outside = Events.concatenate(list(recording.events())), [], []
    estimator = make_estimator(Settings(), recording.size, recording.camera())
    for e in estimate_stream(estimator, Windower(recording.size, Settings()).cut(events)):
        for _, x, y, width, height in boxes[np.abs(boxes[:, 0] - e.t / NS) < e.duration / 2]:
            part = events[np.abs(events.t - e.t) < e.duration * NS / 2]
            ball = (part.x >= x) & (part.x < x + width) & (part.y >= y) & (part.y < y + height)
            marked = estimator.outliers()[part.y, part.x]
            inside.append(marked[ball].mean())
            outside.append(marked[~ball].mean())
    record_property(
        "figure", f"{np.median(inside):.0%} of the events in its box, {np.median(outside):.0%} elsewhere"
    )
    assert len(inside) == len(boxes) and np.median(inside) > max(0.5, 1.3 * np.median(outside))
