"""How much of its usual work an estimator may do, by how long its input waits."""

from __future__ import annotations

import math
import time

from .health import Health

_LEAST, _NOTICEABLE = 0.1, 0.3
"""A search may lower the effort for a moment, so only less than the second is warned of."""
_BUSY = 0.07
"""Input that waits for more than this share of the longest wait lowers the effort."""
_FALL, _RISE = 0.04, 1.0
"""Seconds in which the effort changes by a factor of e, at the longest wait and with none."""


class Effort:
    def __init__(self) -> None:
        self.share, self._updated = 1.0, time.monotonic()

    def update(self, pressure: float) -> float:
        now = time.monotonic()
        seconds, self._updated = min(now - self._updated, _FALL), now
        rate = -min(pressure, 1.0) / _FALL if pressure > _BUSY else 1 / _RISE
        self.share = min(max(self.share * math.exp(rate * seconds), _LEAST), 1.0)
        return self.share

    def report(self, health: Health) -> None:
        if self.share < _NOTICEABLE:
            health.warn("effort", "overloaded: lowering the budget, so estimates are less precise")
