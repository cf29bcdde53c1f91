from dataclasses import replace

import numpy as np
import pytest
from samples import SIZE, bursts, hot_pixels, lamp, merged, noise, shifted, short_clip

from cmax_ros import Events, Settings
from cmax_ros.core.events import NS
from cmax_ros.core.stream.windows import Windower


def cut(chunks, **settings):
    windower = Windower(SIZE, Settings(**settings))
    return list(windower.cut([chunks] if isinstance(chunks, Events) else chunks)), windower


def spans(windows):
    return [(int(w.events.t[0]), int(w.events.t[-1]), len(w.events), w.repeated, w.run) for w in windows]


def ramp(count):
    return replace(noise(count), t=np.arange(count))


@pytest.mark.parametrize(
    ("count", "stride", "expected"),
    [
        (200, 0, [(0, 99, 100, 0, 0), (100, 199, 100, 0, 0)]),
        (180, 40, [(0, 99, 100, 0, 0), (40, 139, 100, 60, 0), (80, 179, 100, 60, 0)]),
        (260, 150, [(0, 99, 100, 0, 0), (150, 249, 100, 0, 0)]),
        (30, 0, [(0, 29, 30, 0, 0)]),
    ],
)
def test_windows_slide_by_the_stride(count, stride, expected):
    assert spans(cut(ramp(count), window=100, stride=stride)[0]) == expected


def test_the_tail_is_a_full_window_that_reaches_back():
    assert spans(cut(ramp(250), window=100)[0])[2:] == [(150, 249, 100, 50, 0)]


def test_no_window_spans_a_gap():
    first = noise(2500, 0.05)
    windows, windower = cut(merged(first, shifted(first, 10)), window=1000)
    assert len(windows) == 6 and windower.restarts == 0
    assert max(w.events.t[-1] - w.events.t[0] for w in windows) < 0.05 * NS


def test_windows_for_a_trajectory_are_prompt_and_do_not_overlap():
    windows, _ = cut(events := noise(50_000, 0.5), flicker_filter=False)
    assert all(0.0045 * NS < w.events.t[-1] - w.events.t[0] <= 0.005 * NS for w in windows[:-1])
    assert np.array_equal(np.concatenate([w.events.t for w in windows]), events.t)


def test_slow_events_end_a_window_by_its_duration():
    windows, _ = cut(noise(5000, 2.0), model="flow")
    assert len(windows) == 8
    assert max(w.events.t[-1] - w.events.t[0] for w in windows) <= 0.25 * NS
    assert sum(len(w.events) - w.repeated for w in windows) == 5000


@pytest.mark.parametrize("seed", range(12))
def test_windows_do_not_depend_on_how_events_arrive(seed):
    random = np.random.default_rng(seed)
    busy = merged(noise(20_000, 0.06, seed), hot_pixels(3, 5000, 0.06), bursts(20_000, 0.06))
    events = Events.concatenate([busy, shifted(noise(900, 1.0, seed), 0.5), busy])
    events.t[random.integers(0, len(events), 6)] += random.integers(-2 * NS, 2 * NS, 6)
    settings = {"window": int(random.integers(500, 5000)), "stride": int(random.integers(0, 6000))}
    settings |= {"noise_filter": seed % 3 == 0, "refractory_filter": seed % 4 == 0}
    cuts = np.sort(np.r_[0, random.integers(0, len(events), 150), len(events)])
    whole, first = cut(events, **settings)
    pieces, second = cut([events[a:b] for a, b in zip(cuts, cuts[1:], strict=False)], **settings)
    assert spans(whole) == spans(pieces) and first.dropped == second.dropped
    assert first.restarts == 1
    assert all(np.array_equal(a.events.x, b.events.x) for a, b in zip(whole, pieces, strict=True))


@pytest.mark.parametrize("places", [(50_000, 100_000, 150_000), (1, -1, 0)])
def test_strays_are_dropped_and_counted(places):
    events = shifted(short_clip()[1], 5)
    spoilt, keep = replace(events, t=events.t.copy()), np.ones(len(events), bool)
    places = (3, *places[1:]) if places[0] == 1 else places
    spoilt.t[list(places)] += np.array([-NS // 10, -NS, 3600 * NS])
    keep[list(places)] = False
    windows, windower = cut(spoilt)
    assert (windower.dropped["stray_time"], windower.restarts) == (3, 0)
    assert spans(windows) == spans(cut(events[keep])[0])


def test_events_outside_the_sensor_are_dropped_and_counted():
    events = short_clip()[1]
    outside = Events(events.t[[10, 500, 70_000]], [65534, 240, 3], [3, 3, 180], [1, 1, 1])
    windows, windower = cut(merged(events, outside))
    assert windower.dropped["outside_sensor"] == 3
    assert spans(windows) == spans(cut(events)[0])


def test_lost_packets_flag_only_the_window_that_they_fall_in():
    events = ramp(300)
    windows, _ = cut([events[:150], replace(events[150:170], lost=2), events[170:]], window=100)
    assert [w.events.lost for w in windows] == [0, 2, 0]


def test_the_default_filters_leave_a_clean_clip_nearly_alone():
    assert sum(cut(short_clip()[1])[1].dropped.values()) < 1e-4 * len(short_clip()[1])


def test_coarse_timestamps_are_not_flicker():
    events = short_clip()[1]
    for step in (1_000_000, 5_000_000):
        assert cut(replace(events, t=events.t // step * step))[1].dropped["flicker"] < 0.002 * len(events)


@pytest.mark.parametrize(
    ("name", "spoiler"),
    [
        ("hot_pixel", lambda: hot_pixels(30, 2000, 0.35)),
        ("flicker", lambda: bursts(300_000, 0.35)),
        ("flicker", lambda: bursts(300_000, 0.35, hertz=120)),
        ("flicker", lambda: lamp(0.35)),
    ],
)
def test_a_filter_takes_most_of_its_fault_unless_switched_off(name, spoiler):
    events = merged(short_clip()[1], extra := spoiler())
    assert 0.8 * len(extra) < cut(events)[1].dropped[name] < 1.25 * len(extra)
    assert cut(events, **{f"{name}_filter": False})[1].dropped[name] == 0


def test_the_noise_filter_keeps_only_events_with_a_recent_neighbour():
    events = Events(np.array([0, 1, 2, 9]) * 10**6, [5, 6, 50, 5], [5, 6, 50, 6], [1] * 4)
    (window,), windower = cut([events, events[:0]], noise_filter=True, noise_period=0.005)
    assert window.events.x.tolist() == [6] and windower.dropped["noise"] == 3


def test_the_refractory_filter_keeps_a_pixel_deaf_for_its_period():
    events = Events(np.array([0, 4, 5, 11]) * 10**5, [5, 5, 6, 5], [5] * 4, [1] * 4)
    (window,), _ = cut(events, refractory_filter=True)
    assert window.events.t.tolist() == [0, 500_000, 1_100_000]
