"""The part of a recording between --start and --end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation

from ..core.errors import CmaxError
from ..core.events import NS, Events
from .base.limits import MAX_TIME

_DATE = 10**8 * NS
"""A time above this is a date, and no recording lasts this long."""


class Span:
    def __init__(self, start: float | str | None, end: float | str | None) -> None:
        self._start, self._end = _parse("--start", start), _parse("--end", end)
        self._text = " ".join(
            f"{flag} {v}" for flag, v in (("--start", start), ("--end", end)) if v is not None
        )

    def select(self, chunks: Iterable[Events]) -> Iterator[Events]:
        """The events with start <= t < end. Reading stops at the first chunk a second past the end."""
        if not self._text:
            yield from chunks
            return
        first = None
        last = lost = 0
        found = False
        for events in chunks:
            if first is None:
                first = int(events.t[0])
                start, end = _resolve(self._start, first, -MAX_TIME), _resolve(self._end, first, MAX_TIME)
                if start >= end:
                    raise CmaxError(f"{self._text} selects nothing: the end must come after the start")
            last = int(events.t[-1])
            if found and len(events) > 8 and events.t.min() > end + NS:
                return
            keep = (events.t >= start) & (events.t < end)
            lost = lost + events.lost if found else 0
            if keep.any():
                yield replace(events if keep.all() else events[keep], lost=lost)
                found, lost = True, 0
        if first is not None and not found:
            raise CmaxError(
                f"{self._text} selects no events: the recording runs from {first / NS:.6f} to "
                f"{last / NS:.6f} s; choose times in that span, or count from its start with +"
            )


def _parse(flag: str, value: float | str | None) -> tuple[int, bool] | None:
    """Nanoseconds, and whether they count from the first event."""
    if value is None:
        return None
    text = str(value).strip()
    try:
        seconds = Decimal(text)
        if abs(seconds) < MAX_TIME // NS:
            return round(seconds * NS), text.startswith("+")
    except (InvalidOperation, ArithmeticError):
        pass
    raise CmaxError(f"{flag} {text} is not a time: give seconds, such as 12.5, or +2 to count from the start")


def _resolve(bound: tuple[int, bool] | None, first: int, default: int) -> int:
    if bound is None:
        return default
    t, relative = bound
    return min(first + t, MAX_TIME) if relative or t < _DATE <= first else t
