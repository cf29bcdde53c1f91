"""The budget of events: a fast stream is thinned evenly, and still gives the motion."""

from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, merged, motion, noise, steady_clip

from cmax_ros import Events, Settings
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.core.tracking.trajectory import Trajectory
from cmax_ros.sim.scores import averaged_rms

BUDGET = 3e6
"""Events a second at 240×180."""


def kept(events, step=None, **settings):
    chunks = [events[i : i + step] for i in range(0, len(events), step)] if step else events
    windower = Windower(SIZE, Settings(hot_pixel_filter=False, flicker_filter=False, **settings))
    found = Events.concatenate([window.events[window.repeated :] for window in windower.cut(chunks)])
    assert len(found) + windower.dropped["budget"] == len(events)
    return found


def test_a_fast_stream_keeps_the_budget_however_it_is_split_into_messages():
    events = noise(2_000_000, 0.2)
    found = kept(events)
    assert np.sum(found.t > NS // 10) == pytest.approx(BUDGET / 10, rel=0.05)
    assert np.array_equal(found.t, kept(events, 777).t)


@pytest.mark.parametrize(
    ("count", "settings"), [(500_000, {}), (900_000, {"window": 30_000}), (900_000, {"model": "flow"})]
)
def test_a_slow_stream_windows_of_a_given_length_and_flow_lose_nothing(count, settings):
    assert len(kept(noise(count, 0.2), **settings)) == count


def test_a_busy_corner_takes_nothing_from_the_rest():
    quiet, busy = noise(60_000, 0.2), noise(2_000_000, 0.2, seed=1)
    found = kept(merged(quiet, replace(busy, x=busy.x % 64, y=busy.y % 64)))
    assert np.sum(found.x >= 64) == np.sum(quiet.x >= 64) and len(found) < 800_000


def test_the_choice_does_not_beat_with_a_readout_by_rows():
    index = np.arange(80 * SIZE[0] * SIZE[1])
    found = kept(Events(index * 100, index % SIZE[0], index // SIZE[0] % SIZE[1], index % 2))
    for values in (found.x, found.y[found.y < 176], found.p):
        counts = np.bincount(values)
        assert counts.std() < 0.06 * counts.mean()


def mains_light(cycles, run=None):
    """7 million events a second. With `run`, half of the pixels flicker for only so many cycles in every ten."""
    random = np.random.default_rng(0)
    cycle, p, y, x = np.mgrid[:cycles, :2, : SIZE[1], :200]
    t = (cycle + p / 2 + random.random((SIZE[1], 200)) / 2) * (NS // 100)
    fires = (x % 2 == 0) | ((cycle + random.integers(0, 10, (SIZE[1], 200))) % 10 < (run or 10))
    return merged(Events(t.astype(np.int64)[fires], x[fires], y[fires], p[fires]))


def unfiltered(chunks):
    windower = Windower(SIZE, Settings(hot_pixel_filter=False))
    return np.concatenate([window.events.t for window in windower.cut(chunks)]), windower.dropped


def test_flicker_beyond_the_budget_is_filtered_however_it_is_split_into_messages():
    events = mains_light(20)
    t, dropped = unfiltered(events)
    assert np.sum(t > NS // 10) < 1000 and len(t) + sum(dropped.values()) == len(events)
    assert np.array_equal(t, unfiltered([events[i : i + 777] for i in range(0, len(events), 777)])[0])


def test_a_light_that_comes_on_later_is_noticed_within_a_second():
    lit = mains_light(70)
    t = unfiltered(merged(noise(10_000, 0.1), replace(lit, t=lit.t + NS // 10)))[0]
    assert np.sum(t > 0.7 * NS) < 1000


def test_in_a_scene_that_flickers_a_pixel_is_dropped_from_its_second_cycle():
    events = mains_light(30, run=3)
    brief = np.sum((events.x % 2 == 1) & (events.t > NS // 5))
    assert np.sum(unfiltered(events)[0] > NS // 5) == pytest.approx(brief / 3, rel=0.1)


def test_a_stream_far_over_the_budget_gives_the_motion():
    scene, events = steady_clip((0.3, 1.0, 0.2), 0.5)
    estimates = motion(events[np.arange(24 * len(events)) // 24])
    assert sum(e.duration for e in estimates if e.valid) > 0.45 and averaged_rms(scene, estimates) < 1


def test_a_low_effort_refines_less_often_and_still_gives_the_motion(monkeypatch):
    (scene, events), steps, advance = steady_clip((0.3, 1.0, 0.2), 0.5), [], Trajectory.advance
    monkeypatch.setattr(Trajectory, "advance", lambda *arguments: steps.append(effort) or advance(*arguments))
    for effort in (1.0, 0.1):
        estimator = make_estimator(Settings(), SIZE, CAMERA)
        estimator.effort = effort
        estimates = list(estimate_stream(estimator, Windower(SIZE, Settings()).cut(events)))
        assert all(e.valid for e in estimates) and averaged_rms(scene, estimates) < 1
    assert 0 < 2 * steps.count(0.1) < steps.count(1.0)
