"""Predict a model's parameters, and how fast they change, from the last few windows."""

from __future__ import annotations

import numpy as np

from .events import NS

_MEMORY = 0.7
"""How much of each order's record of errors is kept per window."""
_STALE = 12.0
"""After this many half-windows without a result, only the last value is of use."""


class History:
    """A polynomial through the last three results, of the order (0 to 2) that has lately predicted best.

    Smooth motion earns the acceleration that sharpens its windows; jittery motion is not extrapolated.
    """

    def __init__(self, size: int) -> None:
        self._stamps: list[int] = []
        self._differences = np.zeros((3, size))  # Newton's divided differences, newest sample first.
        self._errors = [0.0, 0.0, 0.0]

    def __bool__(self) -> bool:
        return bool(self._stamps)

    def predict(self, stamp: int, scale: float) -> np.ndarray:
        """Rows θ, dθ/dt and d²θ/dt² at `stamp`."""
        if self._stamps and not 0 <= (stamp - self._stamps[0]) / NS < _STALE * scale:
            del self._stamps[1:]
        order = min(range(max(1, len(self._stamps))), key=lambda k: (self._errors[k], -k))
        a, b = self._ages(stamp)
        weights = np.array([[1, a, a * b], [0, 1, a + b], [0, 0, 2]])
        return weights[:, : order + 1] @ self._differences[: order + 1]

    def add(self, stamp: int, scale: float, theta: np.ndarray) -> None:
        a, b = self._ages(stamp)
        if self._stamps and 0 <= a < scale:
            return  # Windows that mostly overlap would turn noise into acceleration.
        if not 0 < a < _STALE * scale:
            self._stamps = []
        old, new = self._differences, np.zeros_like(self._differences)
        new[0] = miss = theta
        for k, factor in enumerate((1.0, a, a * b)[: len(self._stamps)]):
            miss = miss - factor * old[k]
            if len(self._stamps) == 3:
                self._errors[k] = _MEMORY * self._errors[k] + float(miss @ miss) ** 0.5 * scale
            if k < 2:
                new[k + 1] = miss / (a, a * b)[k]
        self._differences, self._stamps = new, [stamp, *self._stamps[:2]]

    def _ages(self, stamp: int) -> tuple[float, float]:
        ages = [(stamp - other) / NS for other in self._stamps[:2]] + [0.0, 0.0]
        return ages[0], ages[1]
