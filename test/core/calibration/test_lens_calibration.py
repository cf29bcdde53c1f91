"""The lens from events alone, and noticing a wrong one."""

from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, merged, motion, noise, rms, shifted, steady_clip

from cmax_ros import Camera, CmaxError, Events, calibrate_lens, estimate_depth, open_recording
from cmax_ros.core.calibration.lens.excerpts import excerpts_of
from cmax_ros.core.calibration.lens.fit import ray_distance
from cmax_ros.core.events import NS
from cmax_ros.core.stream.windows import Window
from cmax_ros.sim.scores import mean_errors
from cmax_ros.sim.world import Wave

TURN = Wave(amplitude=(0.15, 0.2, 0.15), hertz=(0.6, 0.45, 0.5), phase=(0.3, 1.2, 2.6))
HAND = Wave(amplitude=(0.02, 0.02, 0.02), hertz=(0.3, 0.8, 0.7), phase=(1, 2, 3))
FISHEYE = Camera(*SIZE, 110, 110, 116, 93, "equidistant", (-0.02, 0.003))
NO_DISTORTION = replace(CAMERA, distortion=())
TOO_MUCH_DISTORTION = replace(CAMERA, distortion=(-0.65, 0.45))


def turning(**changes):
    return clip(**{"turn": TURN, "duration": 2.5} | changes)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [({}, 0.5), ({"camera": FISHEYE}, 0.5), ({"travel": HAND}, 2.0)],
    ids=["barrel", "fisheye", "by hand"],
)
def test_the_lens_is_found_with_no_first_guess(changes, limit, record_property):
    scene, events = turning(**changes)
    found = calibrate_lens(events, SIZE)
    error = ray_distance(scene.camera, found.camera)
    record_property("figure", f"rays off by {error:.2f} px; σ {found.ray_sigma:.2f}")
    assert not found.problems and found.camera.model == scene.camera.model
    assert error < min(limit, 3 * found.ray_sigma)
    assert abs(found.camera.fx - scene.camera.fx) < 3 * found.sigma["f"] < 0.06 * scene.camera.fx


def test_a_lens_model_can_be_asked_for_and_progress_is_told():
    told = []
    found = calibrate_lens(clip()[1], SIZE, lens="equidistant", progress=lambda *at: told.append(at))
    assert found.camera.model == "equidistant" and ray_distance(CAMERA, found.camera) < 2
    assert told == sorted(told) and told[0][0] == 1 and told[-1][1] == 1
    with pytest.raises(CmaxError, match="plumb_bob or equidistant"):
        calibrate_lens(clip()[1], SIZE, lens="omni")


def left_half():
    events = turning()[1]
    return events[events.x < 110]


@pytest.mark.parametrize(
    ("events", "problem"),
    [
        (lambda: steady_clip((0, 1.0, 0), 1.0)[1], "one axis only"),
        (lambda: clip("depth")[1], "travelled too far"),
        (lambda: clip("planar")[1], "travelled too far"),
        (left_half, "of the view"),
    ],
    ids=["one axis", "sliding", "before a plane", "half the view"],
)
def test_a_motion_that_does_not_show_the_lens_is_named(events, problem):
    assert problem in " ".join(calibrate_lens(events(), SIZE).problems)


def test_noise_is_refused_with_the_cure():
    with pytest.raises(CmaxError, match="record ten seconds"):
        calibrate_lens(noise(50_000), SIZE)


def test_a_few_short_real_windows_are_too_little_but_within_their_sigma(shared, record_property):
    recordings = [open_recording(folder) for folder in sorted((shared / "rotation").iterdir())]
    parts = [Events.concatenate(list(recording.events())) for recording in recordings]
    found = calibrate_lens(merged(*(shifted(part, k - part.t[0] / NS) for k, part in enumerate(parts))), SIZE)
    record_property("figure", f"f = {found.camera.fx:.0f} ± {found.sigma['f']:.0f} px")
    assert "too little" in found.problems[0]
    assert abs(found.camera.fx - recordings[0].camera().fx) < 2 * found.sigma["f"] < 40


def test_excerpts_of_a_long_recording_are_bounded_and_spread_over_it():
    windows = (Window(shifted(noise(200, 0.1), k / 10), SIZE) for k in range(1000))
    starts = np.array([excerpt.t[0] for excerpt in excerpts_of(windows, 30_000)]) / NS
    assert 7 < len(starts) <= 16 and starts[-1] > 85 and np.ptp(np.diff(starts)) < 0.5


@pytest.mark.parametrize("camera", [NO_DISTORTION, TOO_MUCH_DISTORTION], ids=["none", "too much"])
def test_a_wrong_distortion_is_named_once_and_gives_no_wrong_motion(camera, caplog):
    scene, events = turning()
    late = [estimate for estimate in motion(events, camera, model="egomotion") if estimate.t > 0.6 * NS]
    assert caplog.text.count("cmax calibrate") == 1
    assert np.mean([e.reason == "calibration" or e.doubt == "calibration" for e in late]) > 0.7
    assert all(e.heading is None for e in late)
    errors = mean_errors(scene, late)
    assert not len(errors) or rms(errors) < 0.1 * rms(scene.omega(np.linspace(0, 2.5, 100)))


@pytest.mark.parametrize("name", ["rotation", "planar", "depth", "walk", "drive"])
def test_the_right_calibration_draws_no_warning(name, caplog):
    assert any(estimate.valid for estimate in motion(clip(name)[1], model="egomotion"))
    assert "cmax calibrate" not in caplog.text


def test_depth_does_not_blame_the_poses_for_the_lens(caplog):
    scene, events = turning(travel=HAND)
    result = estimate_depth(events, TOO_MUCH_DISTORTION, scene.poses())
    assert "cmax calibrate" in caplog.text and "poses'" not in result.problem and not result.corrections
