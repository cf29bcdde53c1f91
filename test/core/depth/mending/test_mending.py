from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, rough
from scipy.spatial.transform import Rotation

from cmax_ros import Settings, estimate_depth
from cmax_ros.core.depth.mending.jitter import Jitter
from cmax_ros.core.depth.mending.mender import Mender
from cmax_ros.core.motion.pacing import Pacer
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
    assert left.corrections == {}
    assert still_right < 0.7 * right or still_right / len(left.points) < right / len(result.points) - 0.1


def test_the_corrections_can_be_pasted_into_the_settings(poses):
    spoilt = rough(rough(poses, "pose_time_offset"), "camera_in_body")
    said = mapped(spoilt)[0].corrections
    offset, mounting = float(said["pose_time_offset"]), tuple(map(float, said["camera_in_body"].split()))
    result, right = mapped(spoilt, pose_time_offset=offset, camera_in_body=mounting)
    assert offset == pytest.approx(-0.02, abs=0.004)
    assert result.corrections == {} and right > 0.85 * len(result.points) > 1000


@pytest.fixture
def frequent_checks(monkeypatch):
    """As with a fast stream: checks follow each other sooner than the poses cover them."""
    monkeypatch.setattr("cmax_ros.core.depth.mending.mender._SHORTEST_PERIOD", 3)
    monkeypatch.setattr("cmax_ros.core.depth.mending.mender._MOST_FIRST_PROBES", 10)
    return list(Windower(SIZE, Settings(window=15_000)).cut(clip("walk")[1]))


def test_frequent_checks_do_not_pile_up(poses, frequent_checks):
    mender = Mender(CAMERA, Settings())
    for window in frequent_checks:
        list(mender.push(window, poses))
        mender.doubt()
    assert window.events.t[-1] - mender.oldest < 0.5e9


def test_poses_that_keep_agreeing_are_checked_less_often_unless_doubted(poses, frequent_checks, monkeypatch):
    push, estimated = Pacer.push, []
    monkeypatch.setattr(Pacer, "push", lambda pacer, window: estimated.append(1) or push(pacer, window))

    def count(doubted):
        mender, released = Mender(CAMERA, Settings()), 0
        estimated.clear()
        for window in frequent_checks:
            released += len(list(mender.push(window, poses)))
            if doubted:
                mender.doubt()
        assert released + len(list(mender.flush(poses))) == len(frequent_checks) and mender.cleared
        return len(estimated)

    assert count(doubted=False) < count(doubted=True)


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
