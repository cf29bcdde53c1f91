"""A bounded part of a recording of any length, spread evenly over it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ...events import NS, Events
from ...stream.windows import Window

GAP = 0.02
"""A silence of these seconds ends an excerpt."""
_LONGEST, _PERIOD = NS, NS // 4
"""An excerpt lasts at most the first. One that fills up sooner is followed by a pause, until the second."""
_USUAL_WINDOWS = 3
"""An excerpt is full at this many times a window's usual events."""
_MOST_EVENTS, _MOST_TIME = 16_000_000, 16 * NS
"""Beyond either in all, every second excerpt is left out."""


def excerpts_of(windows: Iterable[Window], usual_events: int) -> list[Events]:
    kept: list[Events] = []
    step = 1
    for index, excerpt in enumerate(_cut(windows, _USUAL_WINDOWS * usual_events)):
        if index % step == 0:
            kept.append(excerpt)
        if sum(map(len, kept)) > _MOST_EVENTS or sum(int(e.t[-1] - e.t[0]) for e in kept) > _MOST_TIME:
            kept, step = kept[::2], 2 * step
    return kept


def _cut(windows: Iterable[Window], most_events: int) -> Iterator[Events]:
    parts: list[Events] = []
    count = first = last = 0
    for window in windows:
        events = window.events[window.repeated :]
        t = int(events.t[0])
        if count and (
            abs(t - last) > GAP * NS or t > first + (_PERIOD if count >= most_events else _LONGEST)
        ):
            yield Events.concatenate(parts)
            parts, count = [], 0
        if not count:
            first = t
        if count < most_events:
            parts.append(events)
            count += len(events)
        last = int(events.t[-1])
    if parts:
        yield Events.concatenate(parts)
