"""Join and split the windower's windows, so that they follow the motion.

Each choice rests on the events and on earlier estimates, never on the time of arrival.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..contrast.placing import Placed
from ..events import NS, Events
from ..settings import Settings
from ..stream.windows import Window

if TYPE_CHECKING:
    from .estimators import Estimate, Estimator

LONGEST = 2.0
"""Seconds that a window may grow to, unless max_duration is set."""
_ENOUGH, _ENOUGH_FOR_FEW = 3.5, 8.0
"""Pixels to which a window grows; the second while it has under a third of the usual events."""
_MOST_TRAVEL, _MOST_BEND = 36.0, 0.8
"""Pixels: along the events' trails, and by which their middles stray from a steady motion."""
_MOST_EVENTS = 16
"""In a joined window, as a multiple of the usual number."""
_FEWEST_EVENTS = 1000
"""In a part of a split window."""
_MOST_PARTS = 8
_FLOWN = 0.1
"""With less lasting activity, a window that shows no motion is too long."""
_FEIGNED = 12.0
"""Noise changes the speed across a window by up to this many of its standard deviations."""
_STEADY = 1.8
"""Windows are joined only while their event rates are within this factor."""


@dataclass(frozen=True)
class Pace:
    """How the image moves, as RMS over the view."""

    speed: float
    """px/s."""
    change: float = 0.0
    """The size of the acceleration, in px/s²."""
    slowing: float = 0.0
    """Its part against the motion."""

    def beyond(self, sigma: float, seconds: float) -> Pace:
        """Without the acceleration that noise can feign in a window whose speed has this standard deviation."""
        return Pace(self.speed, max(self.change - _FEIGNED * sigma / seconds, 0.0), self.slowing)


class Pacer:
    """With an explicit `window` or `stride`, every window passes as it is."""

    def __init__(self, estimator: Estimator) -> None:
        settings: Settings = estimator.settings
        self._estimator, self._fixed = estimator, bool(settings.window or settings.stride)
        self._usual, self._longest = (
            settings.window_for(estimator.view.sensor),
            settings.max_duration or LONGEST,
        )
        self._gap = settings.max_gap * NS
        self._held: list[Window] = []
        self._tried = 0.0
        """The duration at which the held windows last failed."""
        self._pace: Pace | None = None
        self._rate = 0.0
        """Events a second, in the window of that pace."""
        self._run: int | None = None

    @property
    def waiting(self) -> bool:
        return bool(self._held)

    def push(self, window: Window, placed: Placed | None = None) -> Iterator[tuple[Window, Estimate]]:
        """The estimates that this window completes. The estimator describes each until the next is asked for."""
        if self._fixed:
            yield window, self._estimator.estimate(window, placed)
            return
        if self._held and not self._continues(window):
            yield from self.flush()
        if window.run != self._run:
            self._run, self._pace = window.run, None
        self._held.append(window)
        duration, count = self._extent()
        can_grow = duration + _seconds(window) <= self._longest * 1.01 and count < _MOST_EVENTS * self._usual
        if can_grow and (duration < 1.9 * self._tried or self._too_short(duration, count)):
            return
        whole = _joined(self._held)
        if (parts := self._parts(duration, count)) > 1:
            yield from self._in_parts(whole, parts)
            return
        estimate = self._estimator.estimate(
            whole, placed if whole is window else None, self._patience(can_grow)
        )
        activity = None if estimate.valid else self._estimator.activity
        if activity and activity.shows_a_scene:
            if activity.lasting < _FLOWN and count >= 3 * _FEWEST_EVENTS and not self._estimator.aligned:
                yield from self._in_parts(whole, 3)
                return
            if can_grow and self._estimator.needs_more:
                self._tried = duration
                return
        yield self._done(whole, estimate)

    def flush(self) -> Iterator[tuple[Window, Estimate]]:
        """Estimate what still waits to grow."""
        if self._held:
            whole = _joined(self._held)
            yield self._done(whole, self._estimator.estimate(whole))

    def _patience(self, can_grow: bool) -> Callable[[Pace], bool] | None:
        duration, count = self._extent()
        return (lambda pace: _wants_more(pace, duration, self._enough(count) * 0.7)) if can_grow else None

    def _continues(self, window: Window) -> bool:
        last, (duration, count) = self._held[-1], self._extent()
        if (window.run, window.size) != (last.run, last.size) or window.events.t[0] - last.events.t[
            -1
        ] > self._gap:
            return False
        return 1 / _STEADY < len(window.events) * duration / max(count * _seconds(window), 1e-9) < _STEADY

    def _extent(self) -> tuple[float, int]:
        first, last = self._held[0].events, self._held[-1].events
        count = len(first) + sum(len(window.events) - window.repeated for window in self._held[1:])
        return int(last.t[-1] - first.t[0]) / NS, count

    def _enough(self, count: int) -> float:
        return _ENOUGH if 3 * count >= self._usual else _ENOUGH_FOR_FEW

    def _too_short(self, duration: float, count: int) -> bool:
        """By the last estimate, unless the events now come much faster than they did then."""
        if (
            self._pace is None
            or count > _STEADY * self._rate * duration
            or _STEADY * count < self._rate * duration
        ):
            return False
        return _wants_more(self._pace, duration, self._enough(count))

    def _parts(self, duration: float, count: int) -> int:
        if self._pace is None:
            return 1
        travel = self._pace.speed * min(duration, count / self._rate)
        parts = max(travel / _MOST_TRAVEL, math.sqrt(self._pace.change / (8 * _MOST_BEND)) * duration)
        return int(min(parts + 0.75, travel / _ENOUGH, count / _FEWEST_EVENTS, _MOST_PARTS))

    def _in_parts(self, whole: Window, parts: int) -> Iterator[tuple[Window, Estimate]]:
        cuts = [len(whole.events) * k // parts for k in range(parts + 1)]
        for first, last in zip(cuts, cuts[1:], strict=False):
            if last > whole.repeated:
                part = replace(
                    whole, events=whole.events[first:last], repeated=max(whole.repeated - first, 0)
                )
                yield self._done(part, self._estimator.estimate(part))

    def _done(self, window: Window, estimate: Estimate) -> tuple[Window, Estimate]:
        pace, before = self._estimator.pace, self._pace
        if pace and before:  # A wobble passes through zero acceleration.
            pace = Pace(pace.speed, max(pace.change, 0.7 * before.change))
        self._pace, self._rate = pace, estimate.events / max(estimate.duration, 1e-6)
        self._held, self._tried = [], 0.0
        return window, estimate


def _wants_more(pace: Pace, duration: float, enough: float) -> bool:
    """Whether the edges move too little, and steadily enough that a longer window would show them better."""
    travel = pace.speed * duration
    return travel < enough and pace.change * duration**2 < max(travel / 2, 1.0)


def _seconds(window: Window) -> float:
    return int(window.events.t[-1] - window.events.t[0]) / NS


def _joined(windows: list[Window]) -> Window:
    if len(windows) == 1:
        return windows[0]
    parts = [windows[0].events, *(window.events[window.repeated :] for window in windows[1:])]
    return replace(windows[0], events=Events.concatenate(parts))
