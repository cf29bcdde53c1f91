"""Integrate angular velocity."""

import numpy as np

from ...events import NS
from ...so3 import quaternion_product, rotvec_quaternion

_LONGEST_BRIDGE = 8.0
"""Missing estimates are interpolated across this many half windows. Over more, the orientation is held."""
_EASING = 1.5
"""Hands and motors ease into and out of rest, which takes this many times as long as a steady change of speed
that covers the same angle."""


class Orientation:
    def __init__(self) -> None:
        self.quaternion = np.array([0.0, 0.0, 0.0, 1.0])
        self._last: tuple[int, float, np.ndarray] | None = None
        self._slope: tuple[float, np.ndarray] | None = None

    def advance(self, stamp: int, scale: float, omega: np.ndarray) -> bool:
        """Take ω at `stamp`, from a window that reaches `scale` seconds to each side. False after a gap."""
        last, slope = self._last, self._slope
        self._last, self._slope = (stamp, scale, omega), None
        if last is None or not 0 < (step := (stamp - last[0]) / NS) < _LONGEST_BRIDGE * max(scale, last[1]):
            return False
        if not omega.any():
            self._turn(_until_rest(last[2], slope, step))
            return True
        if not last[2].any():
            self._turn(_since_rest(omega, step - last[1], 2 * scale))
            return True
        (ax, ay, az), (bx, by, bz) = last[2].tolist(), omega.tolist()
        coning = np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])
        turn = (last[2] + omega) * (step / 2) + coning * (step * step / 12)
        self._slope = step, (omega - last[2]) / step
        if slope is not None and slope[0] > step / 3:  # The trapezoid rule misses the curvature of ω.
            turn -= (self._slope[1] - slope[1]) * (step**3 / (6 * (step + slope[0])))
        self._turn(turn)
        return True

    def _turn(self, turn: np.ndarray) -> None:
        self.quaternion = quaternion_product(self.quaternion, rotvec_quaternion(turn))


def _since_rest(omega: np.ndarray, unseen: float, duration: float) -> np.ndarray:
    """The turn of a camera that has reached ω, `unseen` seconds after rest. Little of it precedes ω's own window."""
    return omega * min(max(unseen, 0) / _EASING, duration) / 2


def _until_rest(omega: np.ndarray, slope: tuple[float, np.ndarray] | None, step: float) -> np.ndarray:
    """The turn of a camera that slows from ω, and is found at rest `step` later. It may have stopped long before."""
    slowing = 0.0 if slope is None else -float(slope[1] @ omega)
    return omega * (min(step, _EASING * float(omega @ omega) / slowing) if slowing > 0 else step) / 2
