from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, rough
from scipy.spatial.transform import Rotation

from cmax_ros import Poses, Settings, estimate_depth
from cmax_ros.core.depth.mending import comparison, corrector
from cmax_ros.core.depth.mending.jitter import Jitter
from cmax_ros.core.depth.mending.repair import repair
from cmax_ros.core.depth.sweep import Sweeper
from cmax_ros.core.events import NS
from cmax_ros.core.poses import inverse
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import surface_errors


def mapped(poses, **settings):
    scene, events = clip("walk")
    result = estimate_depth(events, CAMERA, poses, Settings(**settings))
    return result, np.sum(surface_errors(scene, result.points) < 3)


@pytest.fixture(scope="module")
def poses():
    return clip("walk")[0].poses()


@pytest.fixture(scope="module")
def exact(poses):
    return mapped(poses)


def test_good_poses_are_left_alone(poses, exact):
    assert exact[0].corrections == {} and exact[1] > 0.85 * len(exact[0].points) > 1000
    assert np.array_equal(Jitter.of(poses, (1e-3, 5e-4)).removed(poses).quaternion, poses.quaternion)


@pytest.mark.parametrize("fault", ["jitter", "pose_time_offset", "camera_in_body"])
def test_a_fault_is_mended_and_named_unless_that_is_turned_off(poses, exact, fault):
    result, right = mapped(rough(poses, fault))
    assert fault in result.corrections and right > 0.8 * len(result.points) and right > 0.7 * exact[1]
    left, still_right = mapped(rough(poses, fault), mend_poses=False)
    assert left.corrections == {} and len(left.points) > 300
    assert still_right < 0.7 * right or still_right / len(left.points) < right / len(result.points) - 0.1


def test_the_corrections_can_be_pasted_into_the_settings(poses):
    spoilt = rough(rough(poses, "pose_time_offset"), "camera_in_body")
    said = mapped(spoilt)[0].corrections
    offset, mounting = float(said["pose_time_offset"]), tuple(map(float, said["camera_in_body"].split()))
    result, right = mapped(spoilt, pose_time_offset=offset, camera_in_body=mounting)
    assert offset == pytest.approx(-0.02, abs=0.004)
    assert result.corrections == {} and right > 0.85 * len(result.points) > 1000


def test_a_correction_that_does_not_sharpen_the_map_is_not_kept(poses, exact, monkeypatch):
    """The events' own motion claims a delay and a tilt, and is sure of them."""
    claim = comparison.Finding(np.array([0.03, -0.04, 0.02, 0.03]), np.eye(4) * 1e-10, median_square=100.0)
    monkeypatch.setattr(comparison.Comparison, "fit", lambda *_: claim)
    result = mapped(poses)[0]
    assert result.corrections == {} and np.array_equal(result.points, exact[0].points)


def test_without_mending_nothing_is_checked(poses, exact, monkeypatch):
    monkeypatch.delattr(corrector, "make_estimator")
    assert np.array_equal(mapped(poses, mend_poses=False)[0].points, exact[0].points)


def _repeated(poses):
    sent = np.arange(len(poses)) // 10 * 10
    return Poses(poses.t, poses.position[sent], poses.quaternion[sent])


def _restamped(poses):
    index = np.arange(len(poses) // 8 * 8)
    return replace(poses[index], t=poses.t[index | 7] + 50_000 * (index % 8))


def _wild(poses):
    wrong = (np.arange(len(poses)) % 97 // 3 == 20)[:, None]
    turned = Rotation.from_quat(poses.quaternion) * Rotation.from_rotvec(wrong * [0.1, -0.1, 0.05])
    return Poses(poses.t, poses.position + wrong * [0.03, 0.03, -0.02], turned.as_quat())


@pytest.mark.parametrize("spoil", [_repeated, _restamped, _wild])
def test_poses_as_robots_send_them_give_the_map_and_no_invented_delay(poses, exact, spoil):
    result, right = mapped(spoil(poses))
    assert list(result.corrections) == ["samples"] and spoil.__name__[1:] in result.corrections["samples"]
    assert right > 0.88 * len(result.points) and right > 0.85 * exact[1]


def test_a_dropout_of_seconds_costs_only_its_own_events(poses):
    result, right = mapped(poses[(poses.t < 0.2 * NS) | (poses.t > 1.5 * NS)])
    assert result.corrections == {} and right > 0.88 * len(result.points) > 1500


def test_sparse_poses_are_not_faulty():
    scene, events = clip("depth")
    result = estimate_depth(events, CAMERA, scene.poses(hertz=5))
    assert result.corrections == {} and result.problem == ""
    assert np.sum(surface_errors(scene, result.points) < 3) > 0.95 * len(result.points) > 3000


def test_rest_a_lasting_jump_and_jitter_are_not_repaired(poses):
    resting = clip("pan", stops=(1.0, 0.5), duration=0.01)[0]
    jumped = replace(poses, position=poses.position + 0.3 * (poses.t > NS)[:, None])
    for real in (replace(resting, duration=3).poses(), jumped, rough(poses, "jitter"), poses[::40]):
        assert np.array_equal(repair(real).poses.t, real.t)


def test_poses_that_keep_agreeing_are_checked_less_often_unless_doubted(poses, monkeypatch):
    monkeypatch.setattr(corrector, "_SHORTEST_PAUSE", 1)
    monkeypatch.setattr(corrector, "_STRETCH_PER_PIXEL", 0.7)
    decide, checks = corrector.PoseCorrector._decide, []
    monkeypatch.setattr(corrector.PoseCorrector, "_decide", lambda *both: checks.append(1) or decide(*both))
    windows = list(Windower(SIZE, Settings(window=15_000)).cut(clip("walk")[1]))

    def count(doubted):
        checker, released = corrector.PoseCorrector(Sweeper(CAMERA, 1)), []
        checks.clear()
        for window in windows:
            released += [events for events, _ in checker.push(window, poses)]
            if doubted:
                checker.recheck()
        assert window.events.t[-1] - checker.oldest < 0.8 * NS
        released += [events for events, _ in checker.flush(poses)]
        assert [events.t[0] for events in released] == [w.events.t[w.repeated] for w in windows]
        return len(checks)

    assert 1 < count(doubted=False) < count(doubted=True)


def _yaw_only(poses):
    turns = Rotation.from_quat(poses.quaternion).as_rotvec() * [0, 1, 0]
    return replace(poses, quaternion=Rotation.from_rotvec(turns).as_quat())


def _inverted(poses):
    rows = inverse(np.hstack([poses.position, poses.quaternion]))
    return replace(poses, position=rows[:, :3], quaternion=rows[:, 3:])


def _w_first(poses):
    return replace(poses, quaternion=np.roll(poses.quaternion, 1, axis=1))


@pytest.mark.parametrize(
    ("spoil", "cause"), [(_yaw_only, "wheel odometry"), (_inverted, "invert them"), (_w_first, "w x y z")]
)
def test_poses_beyond_mending_give_no_points_and_the_one_cause(poses, spoil, cause):
    result = mapped(spoil(poses))[0]
    assert len(result.points) == 0 and cause in result.problem
