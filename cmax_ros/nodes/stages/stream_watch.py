"""Checks the raw events now and then, for the diagnostics."""

from __future__ import annotations

import time

from ...core.events import Events, Size
from ...core.stream.faults import StreamCheck
from ..runtime.health import OK, WARN

_CHECKED, _PERIOD = 5, 10.0
"""A check takes this many events a pixel. The next begins this many seconds later, which keeps the cost small."""
_HARMLESS = ("dead_pixels", "flicker")
"""These may be meant, and the estimator copes with them."""


class StreamWatch:
    def __init__(self) -> None:
        self._check: StreamCheck | None = None
        self._findings: dict[str, str] = {}
        self._left, self._due = 0, 0.0

    def add(self, events: Events, size: Size) -> None:
        if self._check is None or self._check.size != size:
            if time.monotonic() < self._due:
                return
            self._check, self._left = StreamCheck(size), _CHECKED * size[0] * size[1]
        self._check.add(events)
        self._left -= len(events)
        if self._left <= 0:
            self._findings, self._check, self._due = self._check.findings(), None, time.monotonic() + _PERIOD

    def states(self) -> list[tuple[bytes, str]]:
        """Those of the last check that was finished."""
        return [(OK if kind in _HARMLESS else WARN, text) for kind, text in self._findings.items()]
