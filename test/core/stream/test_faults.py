from dataclasses import replace

import numpy as np
import pytest
from samples import SIZE, clip, flickering, merged, noise, short_clip

from cmax_ros.core.events import NS
from cmax_ros.core.stream.faults import StreamCheck


def findings(events, chunk=50_000):
    check = StreamCheck(SIZE)
    for start in range(0, len(events), chunk):
        check.add(events[start : start + chunk])
    return check.findings()


def with_dropouts(events):
    alive = np.random.default_rng(0).random((100, 60)) < 0.5
    return events[alive[events.t // (NS // 20), events.y // 3]]


FAULTS = {
    "only x 60 to 179 and y 0 to 99 fire": lambda e: e[(e.x >= 60) & (e.x < 180) & (e.y < 100)],
    "only one row in 2 fires": lambda e: e[e.y % 2 == 0],
    "columns that never fire: 2": lambda e: e[(e.x != 17) & (e.x != 200)],
    "25 % of the sensor never fires": lambda e: e[(e.x > 120) | (e.y > 90)],
    "bands of rows drop out": with_dropouts,
    "stamps come in steps of 2 ms": lambda e: replace(e, t=e.t // 2_000_000 * 2_000_000),
    "stamps come in bunches 0.9 ms apart": lambda e: replace(e, t=e.t // 10**6 * 10**6 + e.t % 10**6 // 10),
    "light flickers at 120 Hz": lambda e: flickering(e, 120),
    "light flickers at 730 Hz": lambda e: flickering(e, 730),
}


@pytest.mark.parametrize("text", FAULTS)
def test_each_fault_is_named_and_no_other(text):
    events = FAULTS[text](clip()[1])
    (found,) = findings(events).values()
    assert found.startswith(text) and findings(events, chunk=777) == findings(events)


@pytest.mark.parametrize("name", ["rotation", "walk", "pan", "stars"])
def test_a_sound_stream_has_no_fault(name):
    assert findings(clip(name)[1]) == {}


def test_a_few_events_prove_nothing():
    assert findings(merged(short_clip()[1][:5000], noise(10))) == {}
