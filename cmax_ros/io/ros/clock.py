"""The offset from a sensor's clock to the clock of the message headers."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...core.events import NS

_MEMORY = 5 * NS
_SLEW = 2000
"""The offset moves by at most one part in this many of the time that passes."""
_STEP = NS // 20
_JUMP = NS


class ClockOffset:
    """A stamp is the first event's time plus the offset plus a delay, so the least recent difference is best.

    The offset follows that minimum slowly, lest the jitter of the delay reach the estimates.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.offset = 0
        self._last = 0
        self._minima: deque[tuple[int, int]] = deque()

    def update(self, stamp: int, first: int) -> int:
        difference, minima = stamp - first, self._minima
        if not minima or first < self._last - _STEP or not -_STEP < difference - self.offset < _JUMP:
            minima.clear()
            self.offset, self._last = difference, first
        while minima and minima[-1][1] >= difference:
            minima.pop()
        if not minima or first > minima[-1][0]:
            minima.append((first, difference))
        while minima[0][0] < first - _MEMORY:
            minima.popleft()
        reach = max(first - self._last, 0) // _SLEW
        self.offset += max(-reach, min(minima[0][1] - self.offset, reach))
        self._last = first
        return self.offset


def first_time(t: np.ndarray) -> int:
    """The time of the first event that is no stray."""
    head: list[int] = t[:7].tolist()
    ranked = sorted(head)
    middle = ranked[(len(head) - 1) // 2]
    reach = _STEP + 20 * (ranked[-2] - ranked[1] if len(head) > 3 else 0)
    return next(time for time in head if abs(time - middle) < reach)
