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
    lens,
    motion,
    rms,
    short_clip,
)

from cmax_ros import Settings
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.render import Renderer
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim import scores
from cmax_ros.sim.scores import averaged_rms
from cmax_ros.sim.world import Wave


@pytest.mark.parametrize(
    ("name", "most_error", "most_miss"), [("walk", 1.2, 6), ("drive", 0.7, 2), ("depth", 1.5, 4)]
)
def test_omega_and_the_heading_are_right_among_clutter(name, most_error, most_miss, record_property):
    scene, events = clip(name)
    estimates = motion(events, model="egomotion")
    errors, misses = errors_and_sigmas(scene, estimates)[0], scores.heading_errors(scene, estimates)
    record_property("figure", f"{rms(errors):.2f} °/s RMS; heading {np.median(misses):.1f}°")
    assert len(errors) >= 0.9 * len(estimates) and averaged_rms(scene, estimates) < most_error
    assert beyond_three_sigma(scene, estimates) <= 0.1
    assert len(misses) >= 0.7 * len(estimates) and np.median(misses) < most_miss and misses.max() < 45
    assert np.mean(misses > 3 * np.degrees([e.heading_sigma for e in estimates if e.heading_sigma])) <= 0.1


def test_the_default_model_gives_the_same_omega_and_no_heading():
    events = clip("walk")[1][:150_000]
    for plain, full in zip(motion(events), motion(events, model="egomotion"), strict=True):
        assert plain.heading is None and np.array_equal(plain.omega, full.omega)


def test_a_camera_that_only_turns_stays_on_the_cheap_path(monkeypatch):
    monkeypatch.delattr("cmax_ros.core.tracking.refinement._Depths")
    estimates = motion(short_clip()[1], model="egomotion")
    assert all(e.valid and e.heading is None and e.nearness is None for e in estimates)


def test_nearness_is_speed_over_depth():
    scene, events = clip("depth")
    estimate = motion(events, model="egomotion")[60]
    rows, columns = estimate.nearness.shape
    u, v = np.meshgrid(
        (np.arange(columns) + 0.5) * 240 / columns - 0.5, (np.arange(rows) + 0.5) * 180 / rows - 0.5
    )
    turn, origin = scene.pose(estimate.t / NS)
    depth = scene.hit(origin, np.dstack([*CAMERA.undistorted().unproject(u, v), 1 + 0 * u]) @ turn.T)
    ratio = estimate.nearness * depth / np.linalg.norm(scene.velocity(np.array([estimate.t / NS])))
    assert np.isfinite(ratio).mean() > 0.7
    assert all(np.nanmedian(ratio[part]) == pytest.approx(1, abs=0.15) for part in (depth < 1.1, depth > 2))


def test_near_and_far_things_are_both_sharp():
    scene, events = clip("depth")
    estimator = make_estimator(Settings(), SIZE, CAMERA)
    estimate = next(
        e for e in estimate_stream(estimator, Windower(SIZE, Settings()).cut(events)) if e.t > 0.6 * NS
    )
    renderer, (turn, origin) = Renderer(estimator, CAMERA), scene.pose(estimate.t / NS)
    depth = scene.hit(origin, np.dstack([*CAMERA.undistorted().pixel_rays(), np.ones(SIZE[::-1])]) @ turn.T)
    for part in (depth < 1.1, depth > 2):
        assert renderer.votes(True)[part].var() > 1.5 * renderer.votes(False)[part].var()


FRONTAL = (replace(clip("planar")[0].walls[0], centre=(0, 0, 2), across=(1, 0, 0), down=(0, 1, 0)),)
ALIKE = {
    "a narrow view": (
        "planar",
        {"camera": NARROW, "walls": FRONTAL, "turn": Wave(), "travel": Wave(rate=(0.3, 0, 0))},
    ),
    "a flat scene": ("planar", {"walls": FRONTAL, "turn": Wave(), "travel": Wave(rate=(0.8, 0.1, 0))}),
    "two planes that fit": (
        "planar",
        {"turn": Wave(rate=(0.1, 0, 0.2)), "travel": Wave(rate=(-0.35, 0.2, 0.7))},
    ),
    "slow travel in a turn": ("rotation", {"speed": 0.3, "travel": Wave(rate=(0.5, 0, 0.3))}),
}


@pytest.mark.parametrize("case", ALIKE)
def test_where_turning_and_travel_look_alike_sigma_covers_both(case):
    scene, events = clip(ALIKE[case][0], duration=0.9, **ALIKE[case][1])
    estimates = motion(events, scene.camera)
    assert np.mean([e.valid for e in estimates]) >= 0.9 and beyond_three_sigma(scene, estimates) <= 0.15


def test_omega_does_not_jump_when_travel_starts_and_ends():
    travel = Wave(amplitude=(0.25, 0, 0.1), hertz=(0.5, 0, 0.5), phase=(-np.pi / 2,) * 3)
    scene, events = clip("walk", turn=Wave(rate=(0.1, 0.3, 0.1)), travel=travel, duration=1.2)
    estimates = motion(events, model="egomotion")
    seen = [e.heading is not None for e in estimates]
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert any(seen) and not all(seen) and len(errors) == len(estimates)
    assert (np.abs(np.diff(errors, axis=0)) < 3 * np.hypot(sigmas[1:], sigmas[:-1])).all()


def test_a_larger_sensor_does_better():
    scene, events = clip("walk", camera=lens((640, 480)), duration=0.25)
    estimates = motion(events, scene.camera)
    assert all(e.valid for e in estimates) and averaged_rms(scene, estimates) < 0.4
