"""Cut a stream of events into filtered, sliding windows, by event count and event time."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..events import NS, Events, Size
from ..kernels.jit import brief
from ..settings import Settings
from .filters import DONE, REASONS, RESTART, Filters

_DURATION = 0.25
"""Seconds after which a window ends, unless max_duration is set."""
_PROMPT, _PROMPT_EVENTS = NS // 200, 100
"""For a trajectory, which needs no long windows, one also ends after this time (ns) if it has this many events."""
_PROMPT_ROOM = 50_000


@dataclass(frozen=True)
class Window:
    """Events that are all on the sensor and nearly in time order."""

    events: Events
    size: Size
    repeated: int = 0
    """How many of its leading events were in the window before."""
    run: int = 0
    """Changes when the clock restarts; what was learned before then no longer holds."""

    def thinned(self, step: int) -> Window:
        return replace(self, events=self.events[::step], repeated=-(-self.repeated // step))


def joined(windows: list[Window]) -> Window:
    if len(windows) == 1:
        return windows[0]
    parts = [windows[0].events, *(window.events[window.repeated :] for window in windows[1:])]
    return replace(windows[0], events=Events.concatenate(parts))


class Gatherer:
    """Joins short windows until they have a number of events, or have lasted as long as a window may."""

    def __init__(self, events: int) -> None:
        self._wanted, self._count = events, 0
        self._held: list[Window] = []

    @property
    def oldest(self) -> int | None:
        """The time of the first event that is held, on the headers' clock."""
        return int(self._held[0].events.t[0]) + self._held[0].events.offset if self._held else None

    def push(self, window: Window) -> Iterator[Window]:
        if self._held and not 0 <= window.events.t[-1] - self._held[0].events.t[0] <= _DURATION * NS:
            yield from self.flush()
        self._held.append(window)
        self._count += len(window.events) - window.repeated
        if self._count >= 0.9 * self._wanted:
            yield from self.flush()

    def flush(self) -> Iterator[Window]:
        held, self._held, self._count = self._held, [], 0
        if held:
            yield joined(held)


class Windower:
    def __init__(self, size: Size, settings: Settings, mask: np.ndarray | None = None, run: int = 0) -> None:
        """`mask` is the image that `settings.mask` names: True where events are kept."""
        self.size, self.run, self.restarts = size, run, 0
        self._settings, self._mask = settings, mask
        self._length = settings.window_for(size)
        self._stride = settings.stride or self._length
        self._duration, self._gap = (
            round(max(settings.max_duration or _DURATION, 1e-3) * NS),
            round(settings.max_gap * NS),
        )
        self._prompt = settings.has_a_budget
        self._dropped = np.zeros(len(REASONS), np.int64)
        self._filters = Filters(size, settings, mask, self._dropped)
        self._undecided = Events.allocate(0)
        self._buffer = Events.allocate(0)
        # Serial numbers of events: the buffer's first and one past its last; the first since a gap;
        # the next window's first; one past the last that is in a window; one past the last checked for gaps.
        self._base = self._end = self._since = self._next = self._covered = self._scanned = 0
        self._offsets: deque[tuple[int, int]] = deque()
        """For each recent input: one past its last serial number, and its clock offset."""
        self._losses: deque[tuple[int, int]] = deque(maxlen=1000)
        """Where packets are missing, and how many."""

    @property
    def dropped(self) -> dict[str, int]:
        return dict(zip(REASONS, self._dropped.tolist(), strict=True))

    @property
    def missing(self) -> int:
        """Events that the next window needs at least, unless time ends it."""
        length = _PROMPT_EVENTS if self._prompt else self._length
        return max(self._next + length - self._end - len(self._undecided), 0)

    def limit(self, share: float) -> None:
        """Keep to this share of the budget of events, as an overloaded node does."""
        self._filters.limit(share)

    def cut(self, chunks: Events | Iterable[Events]) -> Iterator[Window]:
        """All windows of a stream that ends."""
        for chunk in [chunks] if isinstance(chunks, Events) else chunks:
            yield from self.push(chunk)
        yield from self.flush()

    def push(self, events: Events) -> Iterator[Window]:
        """Take events and yield the windows that they complete. The iterator must be used up."""
        if events.lost:
            self._losses.append((self._end + len(self._undecided), events.lost))
        if len(self._undecided):
            events = Events.concatenate([self._undecided, events])
        return self._filter(events, final=False)

    def flush(self) -> Iterator[Window]:
        """Yield what is still waiting for a window to fill."""
        yield from self._filter(self._undecided, final=True)
        yield from self._tail(self._end)

    def _filter(self, events: Events, final: bool) -> Iterator[Window]:
        while len(events):
            self._make_room(len(events))
            read, end, why = self._filters.run(events, final, self._buffer, self._end - self._base)
            if self._base + end > self._end:
                self._end = self._base + end
                self._offsets.append((self._end, events.offset))
            yield from self._full_windows()
            events = _NOTHING if why == DONE else events[read:]
            if why != RESTART:
                break
            yield from self._tail(self._end)
            self._filters = Filters(self.size, self._settings, self._mask, self._dropped)
            self.run += 1
            self.restarts += 1
        self._undecided = events

    def _make_room(self, count: int) -> None:
        """Windows are views of the buffer, so a full buffer is replaced and never overwritten."""
        if self._end - self._base + count > len(self._buffer):
            keep = max(self._since, min(self._next, self._end - self._length * (not self._prompt)))
            old = self._buffer[max(keep, self._base) - self._base : self._end - self._base]
            usual = min(self._length, max(len(old), _PROMPT_ROOM)) if self._prompt else self._length
            self._base, self._buffer = self._end - len(old), Events.allocate(3 * usual + 2 * count)
            for name in "txyp":
                getattr(self._buffer, name)[: len(old)] = getattr(old, name)

    def _full_windows(self) -> Iterator[Window]:
        while self._next < self._end:
            t, base, start = self._buffer.t, self._base, self._next
            full = start + self._length
            if self._prompt and start + _PROMPT_EVENTS < self._end:
                due, ready = t[start - base] + _PROMPT, start + _PROMPT_EVENTS
                late = base + _find_cut(t, ready - base, min(full, self._end) - base, due, 2**62)
                full = late if late < min(full, self._end) else full
            first, last = max(self._scanned, start + 1), min(full, self._end)
            deadline = t[start - base] + self._duration
            self._scanned = stop = base + _find_cut(t, first - base, last - base, deadline, self._gap)
            if stop < last and t[stop - base] - t[stop - base - 1] > self._gap:
                yield from self._tail(stop)
            elif stop < last or stop == full:
                if stop > self._covered:
                    yield self._window(start, stop)
                self._next += max(1, (stop - start) * self._stride // self._length)
                self._scanned = stop - 1
            else:
                return

    def _tail(self, stop: int) -> Iterator[Window]:
        """End a run of events. Unless windows are prompt, the last reaches back to be as long as the others."""
        if stop > max(self._covered, self._next):
            start = min(self._next, max(self._since, self._base, stop - self._length * (not self._prompt)))
            t = self._buffer.t[start - self._base : stop - self._base]
            too_old = int(np.argmax(t >= t[-1] - self._duration))
            yield self._window(min(start + too_old, self._next), stop)
        self._since = self._next = self._covered = self._scanned = stop

    def _window(self, start: int, stop: int) -> Window:
        while self._offsets[0][0] < stop:
            self._offsets.popleft()
        while self._losses and self._losses[0][0] < start:
            self._losses.popleft()
        offset, lost = self._offsets[0][1], sum(count for at, count in self._losses if at < stop)
        a, b, source = start - self._base, stop - self._base, self._buffer
        repeated, self._covered = max(self._covered - start, 0), stop
        events = Events(source.t[a:b], source.x[a:b], source.y[a:b], source.p[a:b], offset, lost)
        return Window(events, self.size, repeated, self.run)


_NOTHING = Events.allocate(0)


@brief
def _find_cut(t: np.ndarray, first: int, last: int, deadline: int, gap: int) -> int:
    """The first index in first..last that is past the deadline or follows a gap, else `last`."""
    for block in range(first, last, 1024):
        now, before = t[block : min(block + 1024, last)], t[block - 1 :]
        found = 0
        for i in range(len(now)):  # No early exit, so that it vectorises.
            found |= (now[i] > deadline) | (now[i] - before[i] > gap)
        for i in range(len(now) if found else 0):
            if now[i] > deadline or now[i] - before[i] > gap:
                return block + i
    return last
