import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cmax_ros.core.events import NS
from cmax_ros.core.motion.orientation.integration import Orientation


def angle_after(orientation, t, speed):
    orientation.advance(round(t * NS), 0.125, np.radians([0, speed, 0]))
    return np.degrees(Rotation.from_quat(orientation.quaternion).as_rotvec()[1])


@pytest.mark.parametrize("noticed", [0.0, 0.2, 0.5])
def test_the_turn_ends_with_the_stop_however_late_rest_is_noticed(noticed):
    """The speed is 100·t² °/s until t = 0, which leaves 0.9° to turn after the last estimate."""
    orientation = Orientation()
    last = [angle_after(orientation, t, 100 * t**2) for t in (-0.5, -0.4, -0.3)][-1]
    rested = angle_after(orientation, noticed, 0)
    assert rested - last == pytest.approx(0.9, abs=0.15)
    assert angle_after(orientation, noticed + 0.25, 0) == pytest.approx(rested)


@pytest.mark.parametrize("last_rest", [-0.125, -0.25, -0.5])
def test_the_turn_begins_with_the_start_however_long_ago_rest_was_seen(last_rest):
    orientation = Orientation()
    angle_after(orientation, last_rest, 0)
    assert angle_after(orientation, 0.3, 9) == pytest.approx(0.9, abs=0.25)
