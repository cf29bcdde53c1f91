"""Optical flow over time. The windower's windows are joined and split, so that they follow the motion.

Each choice rests on the events and on earlier estimates, never on the time of arrival.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import reasons
from ..contrast.placing import Placed
from ..contrast.view import View
from ..events import NS, Events, Size
from ..settings import Settings
from ..stream.windows import Window, joined
from .base import Estimate, Estimator
from .flow_window import WindowFlow

_LONGEST = 2.0
"""Seconds that a window may grow to, unless max_duration is set."""
_ENOUGH, _ENOUGH_FOR_FEW = 3.5, 8.0
"""Pixels to which a window grows; the second while it has under a third of the usual events."""
_MOST_TRAVEL = 36.0
"""Pixels along the events' trails."""
_MOST_EVENTS = 16
"""In a joined window, as a multiple of the usual number."""
_FEWEST_EVENTS = 1000
"""In a part of a split window."""
_MOST_PARTS = 8
_FLOWN, _LASTING = 0.1, 0.3
"""With less lasting activity, a window that shows no motion is too long; with more than the second, too short."""
_STEADY = 1.8
"""Windows are joined only while their event rates are within this factor."""


class FlowEstimator(Estimator):
    """With an explicit `window` or `stride`, every window passes as it is."""

    def __init__(self, size: Size, settings: Settings) -> None:
        super().__init__(View.of_sensor(size), settings)
        self.flow = WindowFlow(self.view, settings)
        self._usual, self._longest = settings.window_for(size), settings.max_duration or _LONGEST
        self._gap = settings.max_gap * NS
        self._held: list[Window] = []
        self._tried = 0.0
        """The duration at which the held windows last failed."""
        self._speed: float | None = None
        self._rate = 0.0
        """Events a second, in the window of that speed."""
        self._run: int | None = None

    def place(self, window: Window) -> Placed:
        return self.flow.place(window)

    def shown(self) -> Events:
        return self.flow.events

    def positions(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        flow, count = self.flow, self.flow.placed.count
        if not corrected or flow.theta is None:
            return flow.placed.x[:count], flow.placed.y[:count]
        flow.solver.move(flow.warp, flow.placed, flow.theta)
        return flow.solver.x[:count], flow.solver.y[:count]

    def push(self, window: Window, placed: Placed | None = None) -> Iterator[Estimate]:
        if self.settings.has_fixed_windows:
            yield self.flow.estimate(window, placed)
            return
        if self._held and not self._continues(window):
            yield from self.flush()
        if window.run != self._run:
            self._run, self._speed = window.run, None
        self._held.append(window)
        duration, count = self._extent()
        can_grow = duration + _seconds(window) <= self._longest * 1.01 and count < _MOST_EVENTS * self._usual
        if can_grow and (duration < 1.9 * self._tried or self._too_short(duration, count)):
            return
        whole = joined(self._held)
        if (parts := self._parts(duration, count)) > 1:
            yield from self._in_parts(whole, parts)
            return
        least_speed = can_grow * 0.7 * self._enough(count) / max(duration, 1e-9)
        estimate = self.flow.estimate(whole, placed if whole is window else None, least_speed)
        if not estimate.valid and (activity := self.flow.activity).shows_a_scene:
            if activity.lasting < _FLOWN and count >= 3 * _FEWEST_EVENTS and not self.flow.aligned:
                yield from self._in_parts(whole, 3)
                return
            if can_grow and (activity.lasting > _LASTING or estimate.reason == reasons.STATIC):
                self._tried = duration
                return
        yield self._done(estimate)

    def flush(self) -> Iterator[Estimate]:
        if self._held:
            yield self._done(self.flow.estimate(joined(self._held)))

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
        """By the last estimate, unless the events now come much faster or slower than they did then."""
        expected = self._rate * duration
        if self._speed is None or count > _STEADY * expected or _STEADY * count < expected:
            return False
        return self._speed * duration < self._enough(count)

    def _parts(self, duration: float, count: int) -> int:
        if self._speed is None:
            return 1
        travel = self._speed * min(duration, count / self._rate)
        return int(min(travel / _MOST_TRAVEL + 0.75, travel / _ENOUGH, count / _FEWEST_EVENTS, _MOST_PARTS))

    def _in_parts(self, whole: Window, parts: int) -> Iterator[Estimate]:
        cuts = [len(whole.events) * k // parts for k in range(parts + 1)]
        for first, last in zip(cuts, cuts[1:], strict=False):
            if last > whole.repeated:
                part = replace(
                    whole, events=whole.events[first:last], repeated=max(whole.repeated - first, 0)
                )
                yield self._done(self.flow.estimate(part))

    def _done(self, estimate: Estimate) -> Estimate:
        self._speed, self._rate = self.flow.speed, estimate.events / max(estimate.duration, 1e-6)
        self._held, self._tried = [], 0.0
        return estimate


def _seconds(window: Window) -> float:
    return int(window.events.t[-1] - window.events.t[0]) / NS
