"""How much of its usual work an estimator may do, by how long its input waits."""

from __future__ import annotations

import math
import time

from .health import Health

_LEAST, _NOTICEABLE = 0.1, 0.3
"""A search may lower the effort for a moment, so only less than the second is warned of."""
_BUSY, _LASTING = 0.03, 0.03
"""The queue stands if all input has waited for over this share of the longest wait, for these seconds. A refinement
or a picture makes some wait, but the queue then empties again."""
_FALL, _RISE = 0.05, 0.7
"""Seconds in which the effort changes by a factor of e: at the longest wait, and while the queue empties."""


class Effort:
    def __init__(self) -> None:
        self.share = 1.0
        self._updated = self._emptied = time.monotonic()

    def update(self, pressure: float) -> None:
        now = time.monotonic()
        seconds, self._updated = min(now - self._updated, _FALL), now
        if pressure < _BUSY:
            self._emptied = now
        rate = -min(pressure, 1.0) / _FALL if now - self._emptied > _LASTING else 1 / _RISE
        self.share = min(max(self.share * math.exp(rate * seconds), _LEAST), 1.0)

    def report(self, health: Health) -> None:
        if self.share < _NOTICEABLE:
            health.warn("effort", "overloaded: lowering the budget, so estimates are less precise")
