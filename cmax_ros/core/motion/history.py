"""Predict a model's parameters, and how fast they change, from the last few windows."""

from __future__ import annotations

import numpy as np

from ..events import NS
from ..kernels.jit import brief

_MEMORY = 0.7
"""How much of each order's record of errors is kept per window."""
_STALE = 12.0
"""After this many half windows without a result, only the last value is of use."""


class History:
    """A polynomial through the last results, of the order (0 to 2) that has lately predicted best.

    Smooth motion earns the acceleration that sharpens its windows; jittery motion is not extrapolated.
    """

    def __init__(self, size: int) -> None:
        self._stamps: list[int] = []
        self._values = np.zeros((3, size))  # Newest first, like the stamps.
        self._errors = np.zeros(3)
        self._order = 2

    def __bool__(self) -> bool:
        return bool(self._stamps)

    def predict(self, stamp: int, scale: float) -> np.ndarray:
        """Rows θ, dθ/dt and d²θ/dt² at `stamp`."""
        if not 0 <= (stamp - self._stamps[0]) / NS < _STALE * scale:
            del self._stamps[1:]
        return _polynomial(self._times(stamp)[: self._order + 1], self._values)

    def trend_through(self, stamp: int, scale: float, theta: np.ndarray) -> np.ndarray | None:
        """dθ/dt and d²θ/dt² at `stamp` if θ is the result there; better than a prediction, which lags."""
        times = [t for t in self._times(stamp).tolist() if -_STALE * scale < t < -scale][: self._order]
        if not times:
            return None
        first = len([t for t in self._stamps if (stamp - t) / NS <= scale])
        return _polynomial(np.array([0.0, *times]), np.vstack([theta, self._values[first:]]))[1:]

    def add(self, stamp: int, scale: float, theta: np.ndarray) -> None:
        age = (stamp - self._stamps[0]) / NS if self._stamps else -1.0
        if 0 <= age < scale:
            return  # Windows that mostly overlap would turn noise into acceleration.
        if not 0 < age < _STALE * scale:
            self._stamps = []
        self._order = _record(self._times(stamp), self._values, theta, scale, self._errors)
        self._stamps = [stamp, *self._stamps[:2]]

    def _times(self, stamp: int) -> np.ndarray:
        return np.array([(other - stamp) / NS for other in self._stamps])


@brief
def _polynomial(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value and two derivatives, at time 0, of the polynomial through up to three samples."""
    out = np.zeros((3, values.shape[1]))
    for i in range(values.shape[1]):
        slope = bend = a = b = 0.0
        if len(times) > 1:
            a, b = -times[0], -times[1]
            slope = (values[0, i] - values[1, i]) / (times[0] - times[1])
        if len(times) > 2:
            bend = (slope - (values[1, i] - values[2, i]) / (times[1] - times[2])) / (times[0] - times[2])
        out[0, i], out[1, i], out[2, i] = (
            values[0, i] + a * (slope + b * bend),
            slope + (a + b) * bend,
            2 * bend,
        )
    return out


@brief
def _record(
    times: np.ndarray, values: np.ndarray, theta: np.ndarray, scale: float, errors: np.ndarray
) -> int:
    """Score each order's prediction of θ, push θ onto `values`, and return the best order."""
    for order in range(3 if len(times) == 3 else 0):
        predicted, square = _polynomial(times[: order + 1], values), 0.0
        for i in range(len(theta)):
            square += (predicted[0, i] - theta[i]) ** 2
        errors[order] = _MEMORY * errors[order] + np.sqrt(square) * scale
    for i in range(len(theta)):
        values[0, i], values[1, i], values[2, i] = theta[i], values[0, i], values[1, i]
    return 2 if errors[2] <= min(errors[0], errors[1]) else int(errors[1] <= errors[0])
