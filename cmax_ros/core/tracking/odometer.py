"""Follow a stream of events: start a trajectory, feed it slices, notice when it is lost, and start again.

Every choice rests on the events alone, never on when they arrive.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import reasons
from ..events import NS, Events
from ..fit.activity import Activity
from ..fit.search import Search
from ..settings import Settings
from ..stream.flicker import Flicker
from ..stream.transients import Transients
from .choice import Chooser
from .motion import Motion
from .rest import Rest
from .span import MOST_SLICES, SLICE_EVENTS, Span
from .trajectory import Optics, Trajectory
from .validity import Validity

_SLICE_SECONDS, _SLICE_PIXELS = (0.001, 0.005, 0.025), (0.05, 3.0)
"""A slice lasts the middle time, or within the other two as long as keeps its motion within these pixels.
Under a light that flickers, it lasts whole periods."""
_SLICE_EVENTS = 150
"""It also waits for this many events, for up to _QUIET."""
_STEP_SECONDS, _STEP_PIXELS = 0.0145, 10.0
"""A refinement follows after either."""
_FIRST_TRY, _QUIET, _LONGEST_TRY = NS // 10, NS // 4, 2 * NS
"""How much time a start tries first; how much shows that there is no scene; and the most that it waits for."""
_STARTING_SLICES = 8, 20
_FEWEST_EVENTS = 100
_FLOWN = 0.1
"""With less lasting activity, edges have moved too far for a search."""
_RIGID = 0.15
"""Fast stars look like raindrops, but move as one: their tiles drift by fewer pixels than this."""
_DIED_DOWN = 0.1
"""At this share of the recent event rate, a slice that can't be filled ends the trajectory."""
_RETRY = NS // 25
"""After a search has failed, this much time passes without another. So failures cost a bounded share of the time."""
_BRIDGED_PIXELS = 6.0
"""The trajectory goes on across missing events if the image has moved less."""
_SURE_PIXELS = 2.5
"""A trajectory that has moved less is kept back, for _LONGEST_TRY or this many times a window's usual events."""
_MOST_KEPT_BACK = 8
_SETTLED_PIXELS = 16.0
"""The first rows wait for this much motion, which tells the structure far better; but only for _QUIET."""


@dataclass(frozen=True)
class Stretch:
    """A time (ns) that has been dealt with."""

    start: int
    end: int
    reason: str
    """Why its motion is not valid; empty if it is."""
    trajectory: Trajectory | None = None
    """It describes the stretch until the next one is asked for. A valid stretch has none at rest."""
    rest_speed: float = 0.0
    """At rest, the speed (px/s) that could have gone unseen."""
    last: bool = True
    """Whether the trajectory ends here."""
    whole: bool = False
    """Whether it also began here."""


@dataclass(frozen=True)
class _Scene:
    """What a start looks at: the events that are no transients, or all if only transients show anything."""

    events: Events
    activity: Activity
    lasting_activity: Activity

    @property
    def is_fleeting(self) -> bool:
        return self.activity is not self.lasting_activity


class Odometer:
    def __init__(self, optics: Optics, search: Search, settings: Settings) -> None:
        self._optics, self._settings = optics, settings
        self.chooser = Chooser(optics, search, prefers_plane=settings.model == "homography")
        self.validity = Validity(optics, settings.min_coverage)
        self._usual, self._rest = settings.usual_events(optics.view.sensor), Rest(optics.view.sensor)
        self.flicker, self._pending = Flicker(), Events.allocate(0)
        self._transients = Transients(optics.view.sensor)
        self._recent: deque[Events] = deque()
        self._trajectory: Trajectory | None = None
        self._newest = self._began = self._told = self._step_start = 0
        self._wait, self._retry_at, self._failure = _FIRST_TRY, -(2**62), ""
        self._new_slices = self._kept_back = 0
        self.effort = 1.0
        """Below 1, refinements come less often and use fewer events, so that the work falls about in proportion."""
        self.speed = 0.0
        """That of the image (px/s), when it was last known."""

    def recent(self) -> Events:
        """About a window's usual number of the events that were last dealt with."""
        return Events.concatenate(list(self._recent))[-self._usual :]

    def widened(self, motion: Motion) -> Motion:
        """With what the trajectory's own covariance does not cover."""
        return self.chooser.lens.widened(self.validity.widened(motion))

    def push(self, events: Events) -> Iterator[Stretch]:
        if int(events.t[0]) - self._newest > self._settings.max_gap * NS:
            yield from self.flush()
        self._pending = Events.concatenate([self._pending, events]) if len(self._pending) else events
        self._newest = int(events.t[-1])
        yield from self._work(final=False)

    def flush(self) -> Iterator[Stretch]:
        """Deal with all events, as none will follow soon."""
        yield from self._work(final=True)
        yield from self._end(self._newest)

    def _has_died_down(self, count: int) -> bool:
        """Whether the next slice has waited in vain for events that used to come much faster."""
        if count >= _SLICE_EVENTS or count == len(self._pending):
            return False
        events = self.recent()
        return bool(count * int(events.t[-1] - events.t[0]) < _DIED_DOWN * len(events) * _QUIET)

    def _end(self, until: int | None = None) -> Iterator[Stretch]:
        if self._trajectory and self._new_slices:
            yield from self._refine()
        if self._trajectory:
            yield from self._tell(self._trajectory, until or int(self._recent[-1].t[-1]), last=True)

    def _work(self, final: bool) -> Iterator[Stretch]:
        while count := self._slice_length(final) if self._trajectory else self._start_length(final):
            if self._trajectory is None:
                yield from self._start(self._pending[:count], final and count == len(self._pending))
                continue
            gap = int(self._pending.t[0] - self._recent[-1].t[-1]) / NS
            if gap * self.speed > _BRIDGED_PIXELS or self._has_died_down(count):
                yield from self._end()
                continue
            if not len(events := self._transients.removed_from(self._take(count), self.speed)):
                continue
            if not self._new_slices:
                self._step_start = int(events.t[0])
            self._trajectory.track(events)
            self._new_slices, self._kept_back = self._new_slices + 1, self._kept_back + count
            seconds = (int(events.t[-1]) - self._step_start) / NS * self.effort**0.4
            if seconds > _STEP_SECONDS or (seconds * self.speed > _STEP_PIXELS and self._new_slices > 2):
                yield from self._refine()

    def _take(self, count: int) -> Events:
        events, self._pending = self._pending[:count], self._pending[count:]
        self._recent.append(events)
        self.flicker.add(events)
        while (
            sum(map(len, self._recent)) - len(self._recent[0]) >= self._usual
            or len(self._recent) > MOST_SLICES
        ):
            self._recent.popleft()
        return events

    def _before(self, nanoseconds: float) -> int:
        """How many of the pending events come within this time of the first."""
        t = self._pending.t
        return max(int(np.searchsorted(t, t[0] + int(nanoseconds))), 1) if len(t) else 0

    def _slice_length(self, final: bool) -> int:
        shortest, usual, longest = _SLICE_SECONDS
        least, most = (pixels / (self.speed + 1e-9) for pixels in _SLICE_PIXELS)
        seconds = max(min(usual, most), min(least, longest), shortest)
        if 0 < (period := self.flicker.period) < 2 * most:
            seconds = period * max(round(seconds / period), 1)
        count = max(self._before(seconds * NS), min(_SLICE_EVENTS, self._before(_QUIET)))
        if count < len(self._pending):
            return count
        if final and count < _SLICE_EVENTS // 3:  # Too few for a slice: the trajectory is carried over them.
            self._pending = self._pending[count:]
            return 0
        return count * final

    def _start_length(self, final: bool) -> int:
        wait = _QUIET if self._rest.is_possible else self._wait
        count = min(self._before(max(wait, self._wait)), self._usual)
        if final and len(self._pending) < 1.5 * count:
            return len(self._pending)
        return count if count < len(self._pending) else 0

    def _start(self, events: Events, final: bool) -> Iterator[Stretch]:
        """Takes the events, unless more of them may do better."""
        first, last = int(events.t[0]), int(events.t[-1])
        scene, can_grow = self._scene_in(events), not final and len(events) < self._usual
        unseen = self._rest.unseen_speed(events, scene.lasting_activity, self._optics.grid.focal)
        if unseen is not None:
            yield self._dismiss(len(events), "", unseen)
        elif len(events) < _FEWEST_EVENTS or first == last or not scene.activity.shows_a_scene:
            if can_grow and self._wait < _QUIET:
                self._wait = _QUIET
            else:
                few = len(events) < _FEWEST_EVENTS or first == last
                yield self._dismiss(len(events), reasons.FEW_EVENTS if few else reasons.NO_STRUCTURE)
        elif last < self._retry_at:
            yield self._dismiss(len(events), self._failure)
        else:
            while (
                scene.activity.lasting < _FLOWN
                and len(scene.events) > 2 * _STARTING_SLICES[0] * _SLICE_EVENTS
            ):
                events, can_grow, final = events[: len(events) // 2], False, False
                scene = self._scene_in(events)
            yield from self._search(events, scene, can_grow, final)

    def _scene_in(self, events: Events) -> _Scene:
        size, lasting = self._optics.view.sensor, self._transients.removed_from(events, speed=0.0)
        activity = Activity.of(lasting, size)
        if lasting is events or (activity.shows_a_scene and len(lasting) >= _FEWEST_EVENTS):
            return _Scene(lasting, activity, activity)
        return _Scene(events, Activity.of(events, size), activity)

    def _search(self, events: Events, scene: _Scene, can_grow: bool, final: bool) -> Iterator[Stretch]:
        span = self._sliced(scene.events)
        trajectory = self.chooser.start(span) if len(span) > 3 else None
        if trajectory and scene.is_fleeting and trajectory.tiles.usual_drift > _RIGID:
            trajectory = None
        if trajectory is None and can_grow and self._wait < _LONGEST_TRY:
            self._wait *= 2
        elif trajectory is None:
            self._retry_at, self._failure = int(events.t[-1]) + _RETRY, reasons.NO_STRUCTURE
            yield self._dismiss(len(events), self._failure)
        else:
            self._recent.clear()
            self._take(len(events))
            self._trajectory, self._told, self._wait = trajectory, int(events.t[0]), _FIRST_TRY
            self._new_slices, self._kept_back, self._began = 0, len(events), self._told
            self.validity.begin(trajectory, scene.activity, self._rest.widest_coverage(self._told))
            if final:
                yield from self._tell(trajectory, self._newest, last=True, whole=True)
            else:
                yield from self._tell(trajectory, self._horizon(trajectory))

    def _sliced(self, events: Events) -> Span:
        """Slices that are a compromise between equal times and equal numbers of events."""
        t, (fewest, most) = np.maximum.accumulate(events.t), _STARTING_SLICES
        wanted = max((t[-1] - t[0]) / NS / _SLICE_SECONDS[1], len(events) / SLICE_EVENTS)
        count = int(np.clip(min(wanted, len(events) / _SLICE_EVENTS), fewest, most))
        progress = (t - t[0]) / max(t[-1] - t[0], 1) + np.linspace(0, 1, len(t))
        times = t[np.searchsorted(progress, np.arange(1, count) * 2 / count)]
        cuts = np.unique([0, *np.searchsorted(t, times), len(t)])
        span = Span(self._optics.grid, self._optics.rays, int(t[0]))
        span.effort = self.effort
        for first, last in zip(cuts, cuts[1:], strict=False):
            span.append(events[first:last])
        return span

    def _dismiss(self, count: int, reason: str, rest_speed: float = 0.0) -> Stretch:
        self._recent.clear()
        events, self._wait = self._take(count), _FIRST_TRY
        return Stretch(int(events.t[0]), int(events.t[-1]), reason, rest_speed=rest_speed)

    def _refine(self) -> Iterator[Stretch]:
        trajectory, new_slices, self._new_slices = self._trajectory, self._new_slices, 0
        assert trajectory is not None
        trajectory.span.effort = self.effort
        if not trajectory.advance(new_slices) or not trajectory.tiles.structured:
            yield Stretch(self._told, int(self._recent[-1].t[-1]), reasons.NO_PEAK)
            self._stop(trajectory)
            return
        self._trajectory = trajectory = self.chooser.review(trajectory, urgent=self._told == self._began)
        yield from self._tell(trajectory, self._horizon(trajectory))

    def _horizon(self, trajectory: Trajectory) -> int:
        """The newest slice has no later neighbour yet, so the motion is told up to the one before."""
        return trajectory.span.origin + round(trajectory.span.t[-2] * NS)

    def _tell(
        self, trajectory: Trajectory, until: int, last: bool = False, whole: bool = False
    ) -> Iterator[Stretch]:
        span = trajectory.span
        self.speed = float(trajectory.pixels(span.rate(max(2, span.slices_per_pixel // 2))))
        moved = float(trajectory.distances().max())
        waited = until - self._told > _LONGEST_TRY or self._kept_back > _MOST_KEPT_BACK * self._usual
        young = until - self._began < _QUIET and moved < _SETTLED_PIXELS and self._told == self._began
        if (moved < _SURE_PIXELS or young) and not (last or waited or len(span) == MOST_SLICES):
            return
        if self._told == self._began and (since := trajectory.supported_since()) is not None:
            self._told = span.origin + round(since * NS)
            yield Stretch(self._began, self._told, reasons.NO_STRUCTURE)
        reason = self.validity.judge(trajectory, moved, self.chooser.consensus.conflict)
        reason = self.chooser.lens.reason or reason if reason in ("", reasons.OUTLIERS) else reason
        if not reason:
            self._rest.moving(until, self.speed, self.validity.coverage)
        last |= reason == reasons.STATIC
        if until > self._told or last:
            yield Stretch(self._told, max(until, self._told), reason, trajectory, last=last, whole=whole)
        self._told, self._kept_back = max(until, self._told), 0
        if last:
            self._stop(trajectory)

    def _stop(self, trajectory: Trajectory) -> None:
        events, span = self.recent(), trajectory.span
        since = np.searchsorted(span.t, (int(events.t[0]) - span.origin) / NS)
        self._rest.stopped(events, float(trajectory.distances()[min(since, len(span) - 1) :].max()))
        self._trajectory, self._new_slices = None, 0
