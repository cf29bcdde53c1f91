from dataclasses import replace

import numpy as np
import pytest
from samples import (
    CAMERA,
    SIZE,
    bursts,
    clip,
    errors_and_sigmas,
    hot_pixels,
    lens,
    merged,
    motion,
    noise,
    one_edge,
    rms,
    shifted,
    short_clip,
    steady_clip,
)
from scipy.spatial.transform import Rotation

from cmax_ros import Camera, CmaxError, Events, Settings
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.render import Renderer
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import averaged_rms

PINHOLE = replace(CAMERA, distortion=())


@pytest.mark.parametrize("axis", range(3))
def test_a_positive_turn_about_each_axis_reads_plus_one(axis):
    rate = np.eye(3)[axis]
    estimates = motion(steady_clip(tuple(rate), 0.15)[1])
    assert all(e.valid for e in estimates)
    np.testing.assert_allclose([e.omega for e in estimates], [rate] * len(estimates), atol=0.15)
    np.testing.assert_allclose(np.mean([e.omega for e in estimates], axis=0), rate, atol=0.02)


@pytest.mark.parametrize("size", [SIZE, (640, 480)])
@pytest.mark.parametrize(("speed", "noise_hertz"), [(0.15, 0.1), (0.15, 3), (2, 0.1), (2, 30)])
def test_errors_are_small_and_match_their_sigmas(size, speed, noise_hertz, record_property):
    seconds = (0.4 if size == SIZE else 0.09) / speed
    scene, events = clip(noise=noise_hertz, camera=lens(size), speed=speed, duration=seconds)
    estimates = motion(events, scene.camera)
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert len(errors) >= 0.95 * len(estimates) >= 4
    assert averaged_rms(scene, estimates) < 1.2 * speed
    within, ratio = np.mean(np.abs(errors) < 3 * sigmas), rms(sigmas) / rms(errors)
    record_property("figure", f"{100 * within:.0f} % within 3σ; σ is {ratio:.1f} times the error")
    assert within >= 0.9 and ratio < 5.5


def test_a_fisheye_is_as_good_as_a_pinhole():
    fisheye = Camera(*SIZE, 170, 170, 121, 88, "equidistant", (-0.04, 0.01, 0, 0))
    results = [clip(camera=camera, speed=0.45, duration=0.35) for camera in (fisheye, PINHOLE)]
    wide, plain = (averaged_rms(scene, motion(events, scene.camera)) for scene, events in results)
    assert wide < 2 * plain < 1.5


def test_a_calibration_of_another_size_names_both():
    with pytest.raises(CmaxError, match="346x260.*240x180"):
        make_estimator(Settings(), SIZE, lens((346, 260)))


@pytest.mark.parametrize(("pixels", "hertz"), [(5, 5000), (30, 2000)])
def test_hot_pixels_do_not_pull_towards_zero(pixels, hertz, record_property):
    scene, events = short_clip()
    estimates = motion(merged(events, hot_pixels(pixels, hertz, scene.duration)))
    assert all(e.valid for e in estimates)
    error = rms(errors_and_sigmas(scene, estimates)[0])
    record_property("figure", f"{error:.2f} °/s RMS")
    assert error < 1.0


@pytest.mark.parametrize("model", ["rotation", "homography", "flow"])
@pytest.mark.parametrize("polarity", [False, True])
def test_noise_is_never_valid(model, polarity):
    for window, count in ((3000, 45_000), (0, 250_000)):
        estimates = motion(noise(count), model=model, window=window, polarity=polarity)
        assert len(estimates) >= 5 and not any(e.valid for e in estimates)
        assert all(e.flow is None or np.isnan(e.flow).all() for e in estimates)


@pytest.mark.parametrize("same_pixels", [False, True])
@pytest.mark.parametrize("filtered", [False, True])
def test_what_is_valid_under_flicker_is_right(same_pixels, filtered):
    scene, events = short_clip()
    spoilt = merged(events, bursts(len(events), scene.duration, same_pixels=same_pixels))
    estimates = motion(spoilt, flicker_filter=filtered)
    errors, sigmas = errors_and_sigmas(scene, estimates)
    assert (np.abs(errors) < np.maximum(4 * sigmas, 1.5)).all(), errors / sigmas
    assert len(errors) >= 0.7 * len(estimates) or not filtered


def test_a_poor_clip_has_a_larger_covariance():
    events = short_clip()[1]
    rich, poor = motion(events)[20], motion(merged(events[::12], noise(40_000, 0.35)))[20]
    assert rich.valid and poor.valid
    assert np.linalg.eigvalsh(rich.covariance).min() > 0
    assert (poor.covariance.diagonal() > 2 * rich.covariance.diagonal()).all()


@pytest.mark.parametrize("model", ["rotation", "homography", "flow"])
@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 4])
def test_one_edge_is_not_enough(model, angle):
    estimates = motion(merged(one_edge(angle), noise(1500)), PINHOLE, model=model)
    assert estimates and not any(e.valid for e in estimates)
    if model == "rotation":
        along = np.array(
            [np.cos(angle), np.sin(angle), 0]
        )  # Turning about the edge's normal slides along it.
        assert all(along @ e.covariance @ along > 1 for e in estimates if e.omega is not None)


def test_a_stream_that_stops_dead_at_speed_gives_nothing():
    rest = merged(noise(8000, 2.0), hot_pixels(40, 60, 2.0))
    estimates = motion(merged(short_clip()[1], shifted(rest, 0.4)))
    assert estimates[0].valid and not any(e.valid for e in estimates if e.t > 0.5 * NS)


@pytest.mark.parametrize("side", [60, 110])
def test_a_moving_object_is_flagged(side):
    events = steady_clip((0, 1.0, 0), 0.15)[1]
    x = events.x + 200 * events.t / NS
    estimates = motion(events[(np.abs(x - 135) < side / 2) & (np.abs(events.y - 90.0) < side / 2)])
    assert estimates and not any(e.valid for e in estimates)


def test_an_object_over_half_the_view_widens_the_covariance():
    events = steady_clip((0, 1.0, 0), 0.15)[1]
    whole, half = motion(events)[7], motion(events[np.abs(events.x + 200 * events.t / NS - 135) < 65])[7]
    assert not half.valid or half.covariance[1, 1] > 2 * whole.covariance[1, 1]


def test_a_sudden_reversal_is_followed_within_two_windows():
    rate = np.radians([200, 550, 130])
    events = steady_clip(tuple(rate), 0.04)[1]
    back = Events(2 * events.t[-1] - events.t[::-1], events.x[::-1], events.y[::-1], 1 - events.p[::-1])
    after = [e for e in motion(Events.concatenate([events, back])) if e.t > events.t[-1]][1:]
    assert len(after) >= 2
    for estimate in after:
        assert estimate.valid and np.linalg.norm(estimate.omega + rate) < 0.03 * np.linalg.norm(rate)


def test_dropped_windows_do_not_lose_the_motion():
    scene, events = clip(noise=0.1, camera=CAMERA, speed=2, duration=0.2)
    settings = Settings(window=30_000)
    windows = list(Windower(SIZE, settings).cut([events]))
    kept = [windows[i] for i in (0, 1, 2, 4, 9, 20, 21)]
    estimates = list(estimate_stream(make_estimator(settings, SIZE, CAMERA), kept))
    assert len(estimates) == 7
    assert all(e.valid for e in estimates)
    assert np.abs(errors_and_sigmas(scene, estimates)[0]).max() < 12


@pytest.mark.parametrize("model", ["rotation", "homography", "flow"])
def test_a_looping_stream_gives_equal_passes(model):
    events = short_clip()[1]
    once, thrice = motion(events, model=model), motion([events] * 3, model=model)
    assert [e.t for e in thrice] == [e.t for e in once] * 3
    for a, b in zip(once * 3, thrice, strict=True):
        np.testing.assert_array_equal(*((a.flow, b.flow) if model == "flow" else (a.omega, b.omega)))


@pytest.mark.parametrize("model", ["rotation", "homography", "flow"])
def test_ten_events_are_too_few(model):
    (estimate,) = motion(short_clip()[1][:10], model=model)
    assert (estimate.valid, estimate.reason, estimate.events) == (False, "few_events", 10)


def test_the_stamp_is_the_mean_time_on_the_header_clock():
    events = replace(shifted(short_clip()[1][:30_000], 1.7e9), offset=5 * NS)
    (estimate,) = motion(events, window=30_000, flicker_filter=False)
    assert abs(estimate.t - (sum(events.t.tolist()) // len(events) + 5 * NS)) <= 1


def test_overlapping_windows_are_no_worse():
    scene, events = short_clip()
    plain, dense = (rms(errors_and_sigmas(scene, motion(events, stride=s))[0]) for s in (30_000, 3000))
    assert dense < 1.3 * plain


def test_orientation_follows_the_truth():
    scene, events = clip()
    estimates = motion(events)
    start, end = Rotation.from_quat(scene.quaternions(np.array([estimates[0].t, estimates[-1].t]) / NS))
    assert np.degrees((start.inv() * end).magnitude()) > 10
    assert (
        np.degrees((Rotation.from_quat(estimates[-1].orientation).inv() * start.inv() * end).magnitude())
        < 0.3
    )


@pytest.mark.parametrize("polarity", [False, True])
def test_pictures_are_sharper_and_steady(polarity):
    settings, contrasts = Settings(polarity=polarity), []
    estimator = make_estimator(settings, SIZE, CAMERA)
    renderer = Renderer(estimator, CAMERA)
    for _ in estimate_stream(estimator, Windower(SIZE, settings).cut([short_clip()[1]])):
        after, before = renderer.picture(corrected=True), renderer.picture(corrected=False)
        assert after.shape == (180, 240) and after.var() > 1.3 * before.var()
        assert np.median(after) == pytest.approx(128 * polarity, abs=2)
        contrasts.append(after.std())
    assert np.abs(np.diff(np.log(contrasts))).max() < 0.2
    assert not any(renderer.camera.distortion)
