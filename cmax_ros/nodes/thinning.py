"""How many events to skip while the node can't keep up."""

import time

THIN_ABOVE = 0.5
"""The pressure (a queue's wait as a share of its limit) at which thinning starts."""
_EASE_BELOW = 0.15
_SETTLE = 0.04
"""Seconds for a change to show in the queues."""
_MOST = 16


class Thinning:
    """Thinned before they are cut into windows, events make fewer and longer windows that still join up."""

    def __init__(self) -> None:
        self._step, self._changed = 1, 0.0

    def step(self, pressure: float) -> int:
        """Keep one event in this many."""
        now = time.monotonic()
        if (rounds := int((now - self._changed) / _SETTLE)) and not _EASE_BELOW <= pressure <= THIN_ABOVE:
            self._step = min(2 * self._step, _MOST) if pressure > THIN_ABOVE else max(self._step - rounds, 1)
            self._changed = now
        return self._step
