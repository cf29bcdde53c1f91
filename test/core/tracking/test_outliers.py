"""Only the scene counts: things that move, the robot's own parts, rain and lamps."""

from dataclasses import replace

import numpy as np
import pytest
from samples import (
    CAMERA,
    SIZE,
    beyond_three_sigma,
    errors_and_sigmas,
    flickering,
    merged,
    motion,
    noise,
    propeller,
    rain,
    steady_clip,
)

from cmax_ros import Settings
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.render import Renderer
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.random_scenes import random_world, trouble_of
from cmax_ros.sim.scores import averaged_rms

RATE = (0.1, 0.4, 0.1)
SPOILS = {
    "rain": lambda e: merged(e, rain(2 * len(e), 1.0)),
    "propeller": lambda e: merged(e, propeller(1.0)),
    "flicker at 100 Hz": lambda e: flickering(e, 100, depth=0.9),
    "flicker at 85 Hz": lambda e: flickering(e, 85, depth=0.9),
    "skipped lines": lambda e: e[(e.x % 2 == 0) & (e.y % 2 == 0)],
    "a region of interest": lambda e: e[(np.abs(e.x - 120.0) < 60) & (np.abs(e.y - 90.0) < 60)],
}


@pytest.mark.parametrize("name", SPOILS)
def test_a_spoiled_stream_still_gives_the_motion(name, record_property):
    scene, events = steady_clip(RATE, 1.0)
    estimates = motion(SPOILS[name](events))
    error, sigma = averaged_rms(scene, estimates), np.median(errors_and_sigmas(scene, estimates)[1])
    record_property("figure", f"{error:.2f} °/s RMS; σ {sigma:.2f}")
    assert sum(e.duration for e in estimates if e.valid) > 0.9 and error < 0.6 and sigma < 2
    assert beyond_three_sigma(scene, estimates) <= 0.1


def with_a_board(width, turning=(0, 1.0, 0)):
    """From 0.5 s on, a board of this width (px) comes in from the right. It fires more events than the scene."""
    (scene, events), board = steady_clip(RATE, 1.5), steady_clip(turning, 1.0)[1]
    board = replace(board, t=board.t + NS // 2)

    def covered(part):
        front = 240 - 200 * (part.t / NS - 0.5)
        return (part.x > front) & (part.x < front + width)

    return scene, merged(events[~covered(events)], board[covered(board)]), covered


def test_the_tracked_scene_wins_over_a_newcomer_that_fires_more():
    scene, events, covered = with_a_board(90)
    late = [e for e in motion(events) if e.t > NS]
    assert covered(events[events.t > NS]).mean() > 0.5
    assert all(e.valid for e in late) and averaged_rms(scene, late) < 1.5


@pytest.mark.parametrize("seed", [1, 61], ids=["usual lens", "fisheye"])
def test_a_board_that_crosses_a_bare_corridor_does_not_turn_a_walking_camera(seed):
    scene, events = random_world(seed, 1.6)
    estimates = motion(events, scene.camera)
    assert trouble_of(seed) == "movers" and np.mean([e.valid for e in estimates]) > 0.9
    assert averaged_rms(scene, estimates) < 2.5 and beyond_three_sigma(scene, estimates) <= 0.1


def test_an_object_that_fills_the_view_is_not_reported_as_sure():
    scene, events, _ = with_a_board(400)
    assert beyond_three_sigma(scene, motion(events)) <= 0.1


@pytest.mark.parametrize("turning", [(0, 1.0, 0), (0.2, 0.4, 0.1)], ids=["fast", "slow, like a near thing"])
def test_the_outlier_mask_picks_the_newcomer_and_nothing_before_it(turning):
    _, events, covered = with_a_board(70, turning)
    estimator, before, overlaps = make_estimator(Settings(), SIZE, CAMERA), [], []
    for estimate in estimate_stream(estimator, Windower(SIZE, Settings()).cut([events])):
        part = events[np.abs(events.t - estimate.t) < estimate.duration * NS / 2]
        marked, moving = estimator.outliers()[part.y, part.x], covered(part)
        if estimate.t < 0.45 * NS:
            before.append(marked.mean())
        elif estimate.t > 0.8 * NS:
            overlaps.append((marked & moving).sum() / (marked | moving).sum())
    assert np.mean(before) < 0.02 and np.median(overlaps) > 0.5


def test_the_outlier_mask_does_not_mark_the_noise_beside_a_faint_scene():
    events = steady_clip(RATE, 1.0)[1]
    events = merged(events[events.x < 140][::6], noise(6 * SIZE[0] * SIZE[1], 1.0))
    estimator = make_estimator(Settings(), SIZE, CAMERA)
    estimates = estimate_stream(estimator, Windower(SIZE, Settings()).cut([events]))
    marked = [estimator.outliers()[:, 160:].mean() for estimate in estimates if estimate.valid]
    assert len(marked) > 70 and np.mean(marked) < 0.02


def test_the_picture_of_the_outliers_is_undistorted(monkeypatch):
    estimator, mask = make_estimator(Settings(), SIZE, CAMERA), np.zeros(SIZE[::-1], bool)
    mask[28:33, 198:203] = True
    monkeypatch.setattr(estimator, "outliers", lambda: mask)
    rows, columns = np.nonzero(Renderer(estimator, CAMERA).outliers())
    place = CAMERA.undistorted().project(*(rays[30, 200] for rays in CAMERA.pixel_rays()))
    assert np.hypot(place[0] - 200, place[1] - 30) > 3
    np.testing.assert_allclose([columns.mean(), rows.mean()], place, atol=0.7)
