from dataclasses import replace

import numpy as np
import pytest
from samples import (
    CAMERA,
    NARROW,
    SIZE,
    beyond_three_sigma,
    clip,
    errors_and_sigmas,
    merged,
    motion,
    noise,
    short_clip,
    with_events,
)

from cmax_ros import patch_flow
from cmax_ros.core.events import NS
from cmax_ros.core.so3 import hat
from cmax_ros.sim import scores
from cmax_ros.sim.world import Wave


def test_planar_motion_is_accurate_and_its_sigmas_hold():
    scene, events = clip("planar")
    estimates = motion(events, model="homography")
    assert all(e.valid and e.normal is not None and e.normal[2] < 0 for e in estimates)
    assert (np.array(scores.plane_medians(scene, estimates)) < (0.8, 1.5, 0.6)).all()
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert np.mean(np.abs(errors) < 3 * sigmas) >= 0.9


def test_the_false_solution_loses_when_both_planes_lie_ahead():
    scene, events = clip(
        "planar", travel=Wave(rate=(-0.35, 0.2, 0.7)), turn=Wave(rate=(0.1, 0, 0.2)), duration=0.9
    )
    estimates = motion(events, model="homography")
    _, normals = scene.plane(np.array([e.t for e in estimates]) / NS)
    told = [e.normal @ n for e, n in zip(estimates, normals, strict=True) if e.normal is not None]
    assert len(told) >= len(estimates) / 2 and min(told) > np.cos(np.radians(6))
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert (np.abs(errors) < 4 * sigmas + 0.5).all()


def test_pure_rotation_gives_omega_and_no_normal():
    scene, events = short_clip()
    estimates = motion(events, model="homography")
    assert all(e.valid and e.normal is None and np.linalg.norm(e.velocity) < 0.05 for e in estimates)
    assert scores.omega_rms(scene, estimates) < 1.0


def test_a_noisy_zoom_does_not_collapse():
    scene, events = clip("planar", travel=Wave(rate=(0, 0, 0.8)), turn=Wave(), duration=0.25)
    events = merged(events, noise(len(events) // 2, 0.25))[:80_000]
    estimate = motion(events, model="homography")[-1]
    truth = scene.plane(np.array([estimate.t / NS]))[0][0]
    assert estimate.valid and estimate.velocity[2] == pytest.approx(truth[2], rel=0.1)


@pytest.mark.parametrize(("name", "limit"), [("planar", 3), ("depth", 8)])
def test_dense_flow_is_accurate_without_a_calibration(name, limit):
    scene, events = clip(name)
    results = with_events(events, model="flow")
    assert np.median([scores.flow_median(scene, e.t, e.flow, shown) for shown, e in results]) < limit
    for shown, estimate in results[::3]:
        assert estimate.flow.shape == (180, 240, 2)
        assert np.array_equal(np.isfinite(estimate.flow_sigma), np.isfinite(estimate.flow[..., 0]))
        miss = np.abs(estimate.flow - scene.flow(estimate.t / NS)).max(axis=2) / estimate.flow_sigma
        miss = miss[shown.y, shown.x]
        assert np.mean(miss > 3) < 0.12 and np.nanmedian(miss) > 0.3


@pytest.mark.parametrize("name", ["walk", "depth", "passer"])
def test_the_homography_is_right_or_withheld_where_there_is_no_one_plane(name):
    scene, events = clip(name)
    estimates = motion(events, model="homography")
    assert beyond_three_sigma(scene, estimates) <= 0.1
    reasons = [e.reason for e in estimates]
    usual = {"passer": [""], "depth": ["", "not_planar"]}.get(
        name, ["not_planar"]
    )  # Its back wall can be followed.
    assert sum(map(reasons.count, usual)) > 0.6 * len(reasons)


@pytest.mark.parametrize("part", [np.s_[:], np.s_[::5]], ids=["dense", "thin"])
@pytest.mark.parametrize("name", ["planar", "rotation"])
def test_the_homography_explains_the_image_motion_that_it_measured(name, part):
    scene, events = clip(name, camera=NARROW, speed=0.2, duration=0.8)
    valid = [e for e in motion(events[part], NARROW, model="homography") if e.valid]
    assert len(valid) >= 3
    misses = []
    for e in valid:
        truth = scene.flow(e.t / NS, (np.zeros(1), np.zeros(1)))[0] / NARROW.fx
        split = hat(e.omega) - np.outer(e.velocity, [0, 0, -1] if e.normal is None else e.normal)
        misses.append([np.linalg.norm(a[:2, 2] + truth) / np.linalg.norm(truth) for a in (e.matrix, split)])
        assert abs(np.trace(e.matrix)) < 1e-9
    assert (np.median(misses, axis=0) < (0.05, 0.2)).all() and np.percentile(misses, 95) < 0.3


def test_flow_is_unknown_far_from_events():
    events = short_clip()[1]
    events = events[events.x < 120]
    flow = motion(events, SIZE, model="flow", window=15_000)[2].flow
    assert np.isfinite(flow[events.y, events.x][30_000:45_000]).mean() > 0.9 and np.isnan(flow[:, 160:]).all()


@pytest.mark.parametrize("flow", [(40.0, 6.0), (-90.0, 0.0), (5.0, -30.0)])
def test_patch_flow_is_not_drawn_to_whole_pixels(flow):
    pinhole = replace(CAMERA, distortion=())
    wall = replace(clip("planar")[0].walls[0], centre=(0, 0, 1), across=(1, 0, 0), down=(0, 1, 0))
    travel = Wave(rate=(-flow[0] / pinhole.fx, -flow[1] / pinhole.fy, 0))
    events = clip("planar", camera=pinhole, walls=(wall,), travel=travel, turn=Wave(), duration=0.3)[1]
    patch = events[(np.abs(events.x - 120.0) < 30) & (np.abs(events.y - 90.0) < 30) & (events.t > 0.15 * NS)]
    assert np.linalg.norm(patch_flow(patch) - flow) < 0.07 * np.linalg.norm(flow)
