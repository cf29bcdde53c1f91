"""Cut what the odometer has dealt with into rows: at a rate, or one for each window."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..events import NS, Events
from ..settings import Settings
from ..tracking.motion import Motion
from ..tracking.odometer import Stretch

_LONGEST_PIECE = NS // 50
"""A longer row is put together from pieces, since a span may not hold all of it at once."""
_LONGEST_ROW = NS // 4
"""Unless max_duration or the rate asks for another."""

Measure = Callable[[Stretch, int, int], Motion | None]
"""The motion between two times of a stretch."""


@dataclass(frozen=True)
class Row:
    t: int
    duration: int
    reason: str
    motion: Motion | None
    events: Events | None = None
    """Those of its window, if it has one."""


class RowsAtRate:
    """Each row is the mean over its duration, and begins where the one before ended."""

    def __init__(self, settings: Settings, measure: Measure) -> None:
        self._measure, period = measure, round(NS / settings.output_rate)
        self._longest = max(round(settings.max_duration * NS), NS // 1000) if settings.max_duration else 0
        self._period = min(period, self._longest or period)
        self._longest = self._longest or max(_LONGEST_ROW, period)
        self._piece = -(-self._period // math.ceil(self._period / _LONGEST_PIECE))
        self._cursor: int | None = None
        self._pieces: list[Row] = []
        self._has_rows = False
        """Whether the present trajectory has given one. If so, a short remainder at its end gives none."""

    def expect(self, events: Events) -> None:
        """Rows don't depend on windows."""

    def take(self, stretch: Stretch) -> Iterator[Row]:
        start = stretch.start if self._cursor is None else self._cursor
        if stretch.trajectory is None or stretch.whole:
            yield from self._end_row()
            self._cursor, self._has_rows = None, False
            parts = math.ceil((stretch.end - start) / self._longest - 1e-2) or 1
            cuts = [start + (stretch.end - start) * k // parts for k in range(parts + 1)]
            yield from (self._row(stretch, *part) for part in zip(cuts, cuts[1:], strict=False))
            return
        span = stretch.trajectory.span
        while True:
            after = int(np.clip(np.searchsorted(span.t, (start - span.origin) / NS), 1, len(span) - 1))
            spacing = round((span.t[after] - span.t[after - 1]) * NS)
            length = min(max(self._piece, spacing), self._longest - sum(row.duration for row in self._pieces))
            left = stretch.end - start
            if stretch.last and length * self._has_rows < 2 * left < 3 * length:
                length = min(left, self._longest)
            if start + length > stretch.end:
                break
            if self._pieces and self._pieces[-1].reason != stretch.reason:
                yield from self._end_row()
            self._pieces.append(self._row(stretch, start, start + length))
            start, self._has_rows = start + length, True
            if sum(row.duration for row in self._pieces) >= self._period:
                yield from self._end_row()
        self._cursor = None if stretch.last else start
        if stretch.last:
            self._has_rows = False
            yield from self._end_row()

    def flush(self) -> Iterator[Row]:
        self._cursor = None
        return self._end_row()

    def _row(self, stretch: Stretch, start: int, end: int) -> Row:
        return Row((start + end) // 2, end - start, stretch.reason, self._measure(stretch, start, end))

    def _end_row(self) -> Iterator[Row]:
        pieces, self._pieces = self._pieces, []
        if len(pieces) > 1:
            duration = sum(piece.duration for piece in pieces)
            middle = pieces[0].t - pieces[0].duration // 2 + duration // 2
            parts = [(piece.duration / duration, piece.motion) for piece in pieces if piece.motion]
            pieces = [Row(middle, duration, pieces[-1].reason, _mean(parts))]
        yield from pieces


def _mean(parts: list[tuple[float, Motion]]) -> Motion:
    """The errors of the pieces are independent, but for their drift."""
    last = parts[-1][1]
    omega, drift = (
        np.sum([share * getattr(part, name) for share, part in parts], 0) for name in ("omega", "drift")
    )
    covariance = last.covariance.copy()
    covariance[:3, :3] = drift + np.sum([share**2 * part.covariance[:3, :3] for share, part in parts], axis=0)
    covariance[:3, 3:] = covariance[3:, :3] = 0
    return replace(parts[len(parts) // 2][1], omega=omega, covariance=covariance, drift=drift)


class RowsOfWindows:
    """Each row has the motion at the mean time of its window's events."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._expected: deque[tuple[int, Events]] = deque()
        self._reason = reasons.FEW_EVENTS

    def expect(self, events: Events) -> None:
        self._expected.append((int(events.t[0]) + round(np.mean(events.t - events.t[0])), events))

    def take(self, stretch: Stretch) -> Iterator[Row]:
        """A row waits for the end of its window, but no longer than the span is sure to hold its stamp."""
        self._reason = stretch.reason or reasons.NO_PEAK
        reach = round(stretch.trajectory.span.duration * NS / 2) if stretch.trajectory else 0
        while self._expected:
            stamp, events = self._expected[0]
            duration = int(events.t[-1] - events.t[0])
            half = min(duration // 2, reach)
            if stamp + (0 if stretch.last else half * 9 // 10) > stretch.end:
                return
            self._expected.popleft()
            yield Row(
                stamp, duration, stretch.reason, self._measure(stretch, stamp - half, stamp + half), events
            )

    def flush(self) -> Iterator[Row]:
        while self._expected:
            stamp, events = self._expected.popleft()
            yield Row(stamp, int(events.t[-1] - events.t[0]), self._reason, None, events)
