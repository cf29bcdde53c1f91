from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, clip, merged, motion, noise, rms, shifted

from cmax_ros import CmaxError, Events, Settings
from cmax_ros.cli.main import main
from cmax_ros.core.events import NS
from cmax_ros.io.output.writers import write_recording
from cmax_ros.sim.scores import orientation_errors
from cmax_ros.sim.sensor import simulate
from cmax_ros.sim.world import Wave

CYCLE = Wave(amplitude=(0.15, 0.4, 0.2), hertz=(1, 0.5, 1), phase=(0.3, 0, 2))


def held(events):
    return [e for e in motion(events, panorama=True) if e.valid]


def sigmas(estimates):
    return np.degrees([np.trace(e.orientation_covariance) ** 0.5 for e in estimates])


def test_looking_around_with_stops_does_not_drift_and_leaves_omega_alone(record_property):
    scene, events = clip("pan")
    estimates = held(events)
    misses = orientation_errors(scene, estimates)
    record_property("figure", f"{rms(misses):.2f}° RMS")
    assert rms(misses) < 0.2 and misses[-1] < 0.4 and (misses < 3 * sigmas(estimates)).all()
    np.testing.assert_array_equal([e.omega for e in estimates], [e.omega for e in motion(events) if e.valid])


def test_the_error_does_not_grow_when_the_same_places_are_seen_again():
    scene, events = clip(turn=CYCLE, duration=2.0)
    events = events[events.t < 2 * NS][::2]
    turns = [shifted(events, 2 * k) for k in range(6)]
    misses, drifts = (orientation_errors(scene, estimates) for estimates in (held(turns), motion(turns)))
    sixth = len(misses) // 6
    assert rms(misses[-sixth:]) < min(rms(misses[:sixth]) + 0.03, 0.2, rms(drifts[-sixth:]))


def test_the_poles_work():
    scene, events = clip(turn=Wave(rate=(2.2, 0, 0)), duration=1.0)
    estimates = held(events)
    picture = estimates[-1].panorama.picture()
    assert orientation_errors(scene, estimates).max() < 0.4 and {e.orientation_state for e in estimates} == {
        "held"
    }
    assert (
        picture.shape[1] == 2 * picture.shape[0]
        and picture[:40].any(axis=0).mean() > 0.5
        and not picture[-40:].any()
    )


@pytest.mark.parametrize("seconds", [0.15, 0.35])
def test_it_finds_its_place_after_a_loss(seconds):
    scene, events = clip(turn=CYCLE, duration=2.0)
    lost = (events.t > 1.2 * NS) & (events.t < (1.2 + seconds) * NS)
    events = merged(events[~lost], shifted(noise(3000, seconds), 1.2))
    estimates = held(events)
    misses = orientation_errors(scene, estimates)
    assert misses[-1] < 0.3 < 0.7 < orientation_errors(scene, motion(events))[-1]
    assert np.mean(misses > 3 * sigmas(estimates)) < 0.05


def test_a_changed_scene_is_learnt_again_and_says_so():
    scene, events = clip(turn=CYCLE, duration=2.0)
    other = Events.concatenate(list(simulate(replace(scene, duration=2.0), seed=1)))
    estimates = held([events[events.t < 0.6 * NS], other[other.t >= 0.6 * NS]])
    assert {"searching", "renewed"} <= {e.orientation_state for e in estimates}
    assert orientation_errors(scene, estimates).max() < 1.5


def test_travel_falls_back_on_integration():
    events = clip("walk")[1][:300_000]
    estimates = held(events)
    assert {e.orientation_state for e in estimates} == {"travelling"}
    np.testing.assert_allclose(
        [e.orientation for e in estimates], [e.orientation for e in motion(events)], atol=1e-9
    )


def test_other_models_have_no_panorama():
    with pytest.raises(CmaxError, match="no panorama"):
        Settings(model="flow", panorama=True)


def test_the_command_writes_rows_a_picture_and_a_trajectory(tmp_path):
    scene, events = clip(turn=CYCLE, duration=2.0)
    write_recording(tmp_path / "a.npz", [events[:300_000]], CAMERA.size, CAMERA, scene.poses())
    flags = {"--out": "a.csv", "--panorama": "a.png", "--trajectory": "a.txt", "--report": "a.html"}
    assert (
        main(
            [
                "orientation",
                str(tmp_path / "a.npz"),
                *(w for f, n in flags.items() for w in (f, str(tmp_path / n))),
            ]
        )
        == 0
    )
    rows, trajectory = (
        np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True),
        np.loadtxt(tmp_path / "a.txt"),
    )
    np.testing.assert_allclose(
        trajectory[:, [0, 4, 7]], np.column_stack([rows["t"], rows["qx"], rows["qw"]]), atol=1e-7
    )
    assert rows["held"].all() and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "Against the poses: 0." in (tmp_path / "a.html").read_text()
