"""What the last few windows tell of the next: where to start it."""

from __future__ import annotations

import numpy as np

from ..contrast.placing import Placed
from ..events import NS
from ..kernels.jit import brief

_MEMORY = 0.7
"""How much of each predictor's record of errors is kept per window."""
_STALE = 12.0
"""After this many half windows without a result, only the last value is of use."""
_HOLD, _TANGENT, _PARABOLA, _THROUGH_THREE = range(4)


class History:
    """Extrapolates the last results, in the way that has lately predicted best.

    Smooth motion earns a parabola, and so a single step; jittery motion is not extrapolated.
    """

    def __init__(self, size: int) -> None:
        self._stamps: list[int] = []
        self._values = np.zeros((3, 2, size))  # Newest first, like the stamps.
        self._errors = np.zeros(4)
        self._best = _TANGENT

    def __bool__(self) -> bool:
        return bool(self._stamps)

    def predict(self, events: Placed) -> np.ndarray:
        """θ for a window: the rates, and how fast they change."""
        return _predict(
            self._times(events.stamp), self._values, self._best if self.is_fresh(events) else _HOLD
        )

    def is_fresh(self, events: Placed) -> bool:
        return bool(self._stamps) and 0 <= (events.stamp - self._stamps[0]) / NS < _STALE * events.scale

    def add(self, events: Placed, theta: np.ndarray) -> None:
        if not self.is_fresh(events):
            self._stamps = []
        times = self._times(events.stamp)
        if not len(times) or times[0] < -events.scale:  # Windows that mostly overlap add only noise.
            self._best = _record(times, self._values, theta, self._errors)
            self._stamps = [events.stamp, *self._stamps[:2]]

    def _times(self, stamp: int) -> np.ndarray:
        return np.array([(other - stamp) / NS for other in self._stamps])


@brief
def _predict(times: np.ndarray, values: np.ndarray, way: int) -> np.ndarray:
    """`times` are those of the values, from the moment that is asked for."""
    out, way, ahead = np.zeros(values.shape[1:]), min(way, len(times)), -times[0]
    for i in range(values.shape[2]):
        rate, slope, bend = values[0, 0, i], values[0, 1, i] if way != _HOLD else 0.0, 0.0
        if way >= _PARABOLA:
            back = times[0] - times[1]
            chord = (rate - values[1, 0, i]) / back
            bend = (slope - chord) / back
            if way == _THROUGH_THREE:
                earlier = (values[1, 0, i] - values[2, 0, i]) / (times[1] - times[2])
                bend = (chord - earlier) / (times[0] - times[2])
                slope = chord + bend * back
        out[0, i], out[1, i] = rate + ahead * (slope + ahead * bend), slope + 2 * ahead * bend
    return out


@brief
def _record(times: np.ndarray, values: np.ndarray, theta: np.ndarray, errors: np.ndarray) -> int:
    """Score each way of predicting θ, push θ onto `values`, and return the best way."""
    for way in range(len(errors) if len(times) else 0):
        predicted, square = _predict(times, values, way), 0.0
        for i in range(theta.shape[1]):
            square += (predicted[0, i] - theta[0, i]) ** 2
        errors[way] = _MEMORY * errors[way] + np.sqrt(square)
    for row, i in np.ndindex(theta.shape):
        values[0, row, i], values[1, row, i], values[2, row, i] = (
            theta[row, i],
            values[0, row, i],
            values[1, row, i],
        )
    best = _TANGENT
    for way in range(len(errors)):
        best = way if errors[way] < errors[best] else best
    return best
