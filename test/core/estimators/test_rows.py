"""How the trajectory is cut into rows, and the orientation that they give."""

from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, merged, motion, noise, shifted, short_clip
from scipy.spatial.transform import Rotation

from cmax_ros import Settings
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import averaged_rms, orientation_errors


@pytest.mark.parametrize("rate", [8, 100, 150])
def test_rows_come_at_the_output_rate_and_integrate_to_the_turn(rate):
    scene, events = clip()
    estimates = motion(events, output_rate=rate)
    starts, ends = (np.array([e.t / NS + sign * e.duration / 2 for e in estimates]) for sign in (-1, 1))
    assert all(e.valid for e in estimates) and np.median(ends - starts) == pytest.approx(1 / rate, rel=0.01)
    np.testing.assert_allclose(starts[1:], ends[:-1], atol=1e-8)
    assert sum(e.events for e in estimates) == pytest.approx(len(events), rel=0.02)
    assert averaged_rms(scene, estimates) < 1
    if rate >= 100:  # A longer mean does not tell in which order the axes turned.
        turn = Rotation.identity()
        for estimate in estimates:
            turn = turn * Rotation.from_rotvec(estimate.omega * estimate.duration)
        first, last = Rotation.from_quat(scene.quaternions(np.array([starts[0], ends[-1]])))
        assert np.degrees((turn.inv() * first.inv() * last).magnitude()) < 0.5


def test_no_row_waits_for_more_than_30_ms_once_the_estimator_runs():
    events, settings, waits = clip("walk")[1], Settings(), []
    windower, estimator = Windower(SIZE, settings), make_estimator(settings, SIZE, CAMERA)
    for part in np.array_split(np.arange(len(events) // 2), 1500):
        for window in windower.push(events[part]):
            ends = [e.t / NS + e.duration / 2 for e in estimator.push(window)]
            waits += [(end, events.t[part[-1]] / NS - end) for end in ends]
    assert waits[0][0] + waits[0][1] < 0.3 and len(waits) > 90
    assert max(wait for end, wait in waits if end > 0.3) < 0.03


def test_max_duration_bounds_a_row_without_making_it_worse():
    scene, events = clip("stars")
    free, bounded = motion(events), motion(events, max_duration=0.012)
    assert max(e.duration for e in bounded) <= 0.01201 < max(e.duration for e in free)
    assert averaged_rms(scene, bounded, 2) < 1.5 * averaged_rms(scene, free, 2)


@pytest.mark.parametrize("model", ["egomotion", "homography"])
def test_the_clocks_origin_changes_nothing(model):
    events, later = clip("planar")[1][:150_000], 1_700_000_000_123_456_789
    here, there = motion(events, model=model), motion(replace(events, t=events.t + later), model=model)
    assert [e.t + later for e in here] == [e.t for e in there]
    np.testing.assert_array_equal([e.omega for e in here], [e.omega for e in there])


def test_a_loss_is_said_and_the_orientation_bridges_it_with_a_covariance_that_covers_it():
    scene, events = clip(speed=0.45, duration=1.2)
    lost = (events.t > 0.5 * NS) & (events.t < 0.6 * NS)
    estimates = motion(merged(events[~lost], shifted(noise(40_000, 0.1), 0.5)))
    assert not any(e.valid for e in estimates if 0.53 * NS < e.t < 0.59 * NS)
    assert any(not e.valid for e in estimates) and all(e.valid for e in estimates if e.t > 0.7 * NS)
    valid = [e for e in estimates if e.valid]
    misses = orientation_errors(scene, valid)
    sigmas = np.degrees([np.trace(e.orientation_covariance) ** 0.5 for e in valid])
    assert (misses[1:] < 3 * sigmas[1:]).all() and sigmas[-1] > 5 * sigmas[30] and misses[-1] < 3


def test_the_orientation_survives_a_change_of_settings():
    scene, events = short_clip()
    estimates, last = [], None
    for settings, part in ((Settings(), events[:150_000]), (Settings(stride=10_000), events[150_000:])):
        estimator = make_estimator(settings, SIZE, CAMERA)
        if last:
            estimator.succeed(last)
        estimates += [e for window in Windower(SIZE, settings).cut(part) for e in estimator.push(window)]
        estimates, last = estimates + list(estimator.flush()), estimator
    assert orientation_errors(scene, estimates)[-1] < 0.4
