from dataclasses import replace

import numpy as np
import pytest
from samples import (
    CAMERA,
    SIZE,
    beyond_three_sigma,
    clip,
    errors_and_sigmas,
    hot_pixels,
    lens,
    merged,
    motion,
    noise,
    rms,
    steady_clip,
    with_events,
)

from cmax_ros import Events, Settings
from cmax_ros.core.events import NS
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scenes import SCENES
from cmax_ros.sim.scores import averaged_rms
from cmax_ros.sim.world import Wave

ROOM = SCENES["rotation"](CAMERA).walls


def patterned(pattern):
    return tuple(replace(wall, pattern=pattern) for wall in ROOM)


def is_rest(estimate):
    return estimate.valid and not estimate.omega.any()


@pytest.mark.parametrize(("name", "most_error"), [("stars", 0.03), ("passer", 2.0), ("pan", 0.3)])
def test_scenes_as_robots_meet_them(name, most_error, record_property):
    scene, events = clip(name)
    estimates = motion(events)
    errors = errors_and_sigmas(scene, estimates)[0]
    error = averaged_rms(scene, estimates, 2 if name == "stars" else 0.1)
    record_property("figure", f"{len(errors)} of {len(estimates)} valid; {error:.3f} °/s RMS")
    assert len(errors) >= 0.85 * len(estimates) and error < most_error
    assert beyond_three_sigma(scene, estimates) <= 0.1


def test_a_start_that_has_not_converged_is_not_sure():
    turn = Wave(rate=tuple(np.array([0.5, 0.8, 0.3]) * 2000 / CAMERA.fx))
    scene, events = clip(noise=0, walls=patterned("few_points"), turn=turn, duration=50 / 2000)
    errors, sigmas = np.hstack([errors_and_sigmas(scene, motion(events[k:])) for k in range(0, 200, 20)])
    assert len(errors) and (np.abs(errors) < 3 * sigmas).all()


@pytest.mark.parametrize("pattern", ["shapes", "few_shapes", "points", "few_points"])
def test_a_sweep_of_speed_texture_and_noise_is_right_or_withheld(pattern, record_property):
    cells, outside, count = [], 0, 0
    for speed in (2, 20, 200, 2000):
        turn = Wave(rate=tuple(np.array([0.5, 0.8, 0.3]) * speed / CAMERA.fx))
        scene, clean = clip(noise=0, walls=patterned(pattern), turn=turn, duration=min(50 / speed, 6))
        for events in (clean, merged(clean, noise(len(clean), scene.duration))):
            estimates = motion(events)
            errors, sigmas = errors_and_sigmas(scene, estimates)
            assert (np.abs(errors) < 5 * sigmas).all(), speed
            outside, count = outside + (np.abs(errors) > 3 * sigmas).any(axis=1).sum(), count + len(errors)
            share = 100 * rms(errors) / np.degrees(speed / CAMERA.fx) if len(errors) else np.nan
            cells.append(f"{len(errors)}/{len(estimates)} {share:.1f} %")
            assert len(errors) >= 0.5 * len(estimates) or "points" in pattern, speed
    record_property("figure", "; ".join(cells))
    assert count and outside <= 0.1 * count


def test_flow_windows_grow_without_overlap_and_lose_no_event():
    events = clip("stars")[1]
    results = with_events(events, model="flow")
    kept = [w.events.t[w.repeated :] for w in Windower(SIZE, Settings(model="flow")).cut(events)]
    assert np.array_equal(
        np.unique(np.concatenate([shown.t for shown, _ in results])), np.unique(np.concatenate(kept))
    )
    assert 1 < max(e.duration for _, e in results) <= 2.02
    assert all(
        before.t[-1] <= after.t[0]
        for (before, _), (after, _) in zip(results[:-2], results[1:-1], strict=True)
    )


def test_fast_motion_across_few_points_is_followed():
    scene, events = clip(speed=0.5, duration=1.0, walls=patterned("points"))
    estimates = motion(events)
    assert len(estimates) >= 70 and all(e.valid for e in estimates)
    assert rms(errors_and_sigmas(scene, estimates)[0]) < 2


@pytest.mark.parametrize("settings", [{"window": 30_000}, {"stride": 30_000}])
def test_an_explicit_setting_is_kept_to(settings):
    events = clip("stars")[1]
    windows = Windower(SIZE, Settings(window=30_000)).cut(events)
    assert [e.events for e in motion(events, **settings)] == [len(w.events) for w in windows]


@pytest.mark.parametrize("name", ["stars", "pan"])
def test_the_size_of_the_messages_does_not_change_the_estimates(name):
    events = clip(name)[1][:600_000]
    whole, parts = motion(events), motion([events[i : i + 777] for i in range(0, len(events), 777)])
    assert [(e.t, e.events, e.reason) for e in whole] == [(e.t, e.events, e.reason) for e in parts]
    np.testing.assert_array_equal(*([e.omega for e in run if e.valid] for run in (whole, parts)))


def test_texture_in_one_corner_gives_the_motion_but_allows_for_an_object():
    scene, events = steady_clip((0.2, 0.6, 0.1), 0.4)
    estimates = motion(merged(events[(events.x < 80) & (events.y < 70)], noise(3000, 0.4)))
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert len(errors) == len(estimates) and rms(errors) < 2
    assert (3 * sigmas[:, 1] > np.degrees(0.6)).all()


def test_a_scene_that_shrinks_to_a_corner_keeps_its_sigma():
    scene, events = steady_clip((0.2, 0.6, 0.1), 0.8)
    reach = np.interp(events.t / NS, [0.1, 0.4], [1, 0.35])
    estimates = motion(events[(events.x < 240 * reach) & (events.y < 180 * reach)])
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert (
        len(errors) == len(estimates)
        and 3 * sigmas[-1, 1] < np.degrees(0.6)
        and (np.abs(errors) < 3 * sigmas).all()
    )


def stop(noise_hertz=0.1, **changes):
    """The camera of `pan` slows down, and then rests from 1.2 s to 3 s."""
    return clip("pan", noise_hertz, stops=(3.0, 1.8), duration=3.0, **changes)


@pytest.mark.parametrize("model", ["rotation", "homography"])
@pytest.mark.parametrize("noise_hertz", [0.005, 0.1, 1])
def test_rest_is_reported_at_a_steady_rate(model, noise_hertz):
    scene, events = stop(noise_hertz)
    estimates = motion(merged(events, hot_pixels(20, 30, 3.0)), model=model)
    late = [e for e in estimates if 1.5 * NS < e.t < 2.95 * NS]
    assert len(late) >= 5 and all(map(is_rest, late)) and np.diff([e.t for e in late]).max() < 0.3 * NS
    assert all(0.03 < np.degrees(e.covariance[1, 1] ** 0.5) < 0.6 for e in late if e.duration > 0.15)
    rests = np.array([e.t for e in estimates if is_rest(e)]) / NS
    assert np.degrees(np.linalg.norm(scene.omega(rests), axis=1)).max() < 1
    np.testing.assert_array_equal(late[0].orientation, late[-1].orientation)


def test_an_object_that_passes_a_resting_camera_is_no_motion():
    events, board = stop()[1], steady_clip((0, 1.0, 0), 0.5)[1]
    inside = (np.abs(board.x + 200 * board.t / NS - 200) < 25) & (np.abs(board.y - 90.0) < 35)
    late = [e for e in motion(merged(events, replace(board, t=board.t + 2 * NS)[inside])) if e.t > 1.5 * NS]
    assert len(late) >= 5 and all(map(is_rest, late))


def test_a_capped_lens_is_not_rest():
    estimates = motion(merged(noise(9000, 2.0), hot_pixels(20, 30, 2.0)))
    assert len(estimates) >= 7 and not any(e.valid for e in estimates)


def test_a_turn_onto_a_blank_wall_is_not_rest():
    walls = (*patterned("blank")[1:], ROOM[0])
    scene, events = clip(walls=walls, turn=Wave(amplitude=(0, 2.2, 0), hertz=(0, 0.1, 0)), duration=2.2)
    estimates = motion(events)
    assert estimates[0].valid and not estimates[-1].valid and not any(map(is_rest, estimates))
    assert beyond_three_sigma(scene, estimates) <= 0.1


def test_a_wide_fast_turn_is_no_collapse():
    camera = replace(CAMERA, fx=90, fy=90, distortion=())
    scene, events = clip(camera=camera, turn=Wave(rate=(1, 5, 0)), duration=0.05)
    (estimate,) = motion(events, camera, window=len(events))
    assert estimate.valid and np.linalg.norm(estimate.omega - [1, 5, 0]) < 0.1


@pytest.mark.parametrize("size", [SIZE, (640, 480)])
def test_sigma_matches_the_error_of_a_fast_turn_at_any_size(size, record_property):
    scene, events = clip(camera=lens(size), duration=0.12, lag=5e-4, dead_time=3e-4)
    estimates = motion(events, scene.camera)
    errors, sigmas = errors_and_sigmas(scene, estimates)
    record_property("figure", f"σ is {rms(sigmas) / rms(errors):.1f} times the error")
    assert rms(sigmas) < 3 * rms(errors) and beyond_three_sigma(scene, estimates) <= 0.15


def test_a_turn_that_no_camera_could_make_points_to_the_unit_of_time():
    events = steady_clip((0, 1.0, 0), 0.15)[1]
    assert {e.reason for e in motion(Events(events.t // 1000, events.x, events.y, events.p))} == {"too_fast"}
