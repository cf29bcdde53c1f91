"""The estimator of a calibrated camera's own motion, for the models rotation, egomotion and homography."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .. import reasons
from ..camera import Camera
from ..contrast.placing import Placed, place
from ..contrast.solver import Solver
from ..contrast.view import View
from ..events import NS, Events
from ..fit.search import Search
from ..kernels.threads import Threads
from ..settings import Settings
from ..stream.windows import Window
from ..tracking import motion
from ..tracking.motion import Motion
from ..tracking.odometer import Odometer, Stretch
from ..tracking.orientation.integration import Orientation
from ..tracking.orientation.panorama import Panorama
from ..tracking.refinement import Structure
from ..tracking.trajectory import Optics, Trajectory
from .base import Estimate, Estimator
from .models import NearnessImage, with_heading, with_plane
from .outlier_mask import OutlierMask
from .rows import Row, RowsAtRate, RowsOfWindows

_PANORAMA_PERIOD = NS // 10
"""The panorama takes events at least this often, and sooner once a window's usual number has come."""
_MOST_TALLIES = 4000
_MASK_MARGIN = NS // 200
"""The transients of an outlier mask are sought this far beyond its row."""
_WIDE_SIGMA, _WIDE_SHARE = np.radians(3), 0.03
"""A σ is wide above the first (rad/s) plus the second times the angular speed."""


def _is_wide(found: Motion) -> bool:
    widest = _WIDE_SIGMA + _WIDE_SHARE * np.linalg.norm(found.omega)
    return found.largest_error == reasons.CALIBRATION or bool(
        found.covariance.diagonal()[:3].max() > widest**2
    )


class CameraMotionEstimator(Estimator):
    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(View.of_camera(camera), settings)
        self._optics, threads = Optics(camera, self.view, trusted=settings.model == "homography"), Threads()
        self._solver = Solver(self.view, threads)
        self._search, self._nearness = Search(self.view, self._solver, threads), NearnessImage(camera)
        self._outlier_mask = OutlierMask(self._optics)
        rays = self._optics.grid.jacobians[:, :, :3].reshape(-1, 3)
        self._rest_covariance = np.linalg.inv(rays.T @ rays / len(self._optics.grid)) / 4
        self._run: int | None = None
        self._offset = self._lost = 0
        self._reset()

    def _reset(self) -> None:
        settings = self.settings
        self._odometer, self._orientation = Odometer(self._optics, self._search, settings), Orientation()
        self._rows = (
            RowsOfWindows(self._at_stamp) if settings.has_fixed_windows else RowsAtRate(settings, self._mean)
        )
        self.panorama = Panorama(self.view, self._solver, Threads()) if settings.panorama else None
        self._tallies: deque[np.ndarray] = deque(maxlen=_MOST_TALLIES)
        self._total = self._since_held = 0
        self._held_at: int | None = None
        self._row: Row | None = None
        self._trajectory: Trajectory | None = None

    def succeed(self, other: Estimator) -> None:
        if isinstance(other, CameraMotionEstimator) and other.view.sensor == self.view.sensor:
            self._reset()
            self._run, self._orientation = other._run, other._orientation
            if self.panorama and other.panorama:
                self.panorama = other.panorama
            elif self.panorama:
                self.panorama.begin_at(other._orientation.quaternion, other._orientation.covariance)

    def push(self, window: Window, placed: Placed | None = None) -> Iterator[Estimate]:
        if window.run != self._run:
            yield from self.flush()
            self._run = window.run
            self._reset()
        self._offset, self._lost = window.events.offset, self._lost + window.events.lost
        self._rows.expect(window.events)
        if len(fresh := window.events[window.repeated :]):
            self._tally(fresh)
            self._odometer.effort = self.effort
            yield from self._estimates(self._odometer.push(fresh))
        if self.settings.stride > self.settings.window_for(
            window.size
        ):  # The next window does not follow on.
            yield from self.flush()

    def flush(self) -> Iterator[Estimate]:
        yield from self._estimates(self._odometer.flush())
        self._trajectory = None
        yield from map(self._estimate, self._rows.flush())

    def shown(self) -> Events:
        """The row's own window, or else the newest events; as far as the span holds them."""
        row, span = self._row, self._trajectory.span if self._trajectory else None
        events = self._odometer.recent() if row is None or row.events is None else row.events
        if span:
            reach = span.origin + np.round(
                (span.t[[0, -1]] + np.array([-1, 1]) * span.duration / 4) * NS
            ).astype(int)
            events = events[slice(*np.searchsorted(events.t, reach))] or events
        return events

    def positions(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        events = self.shown()
        if not (corrected and self._trajectory and self._row):
            placed = place(self.view, events, polarity=False)
            return placed.x[: len(events)], placed.y[: len(events)]
        span = self._trajectory.span
        x, y = span.corrected(events, (self._row.t - span.origin) / NS)
        return x, y

    def outliers(self) -> np.ndarray:
        row, trajectory, events = self._row, self._trajectory, self.shown()
        assert row is not None
        reach = row.duration // 2 + _MASK_MARGIN
        if len(events):  # The first rows of a run are told late, when their own events have gone.
            t = max(row.t, int(events.t[0]) + reach)
            events = events[slice(*np.searchsorted(events.t, [t - reach, t + reach]))]
        if trajectory is None:
            return self._outlier_mask.at(0.0, None, events, speed=0.0)
        return self._outlier_mask.at(
            (row.t - trajectory.span.origin) / NS, trajectory, events, self._odometer.speed
        )

    def _tally(self, events: Events) -> None:
        """Note how many events had come by a few times, to tell how many lie in a row."""
        index = np.linspace(0, len(events) - 1, 2 + min(len(events) // 500, 6)).astype(int)
        self._tallies.extend(np.column_stack([events.t[index], self._total + index]))
        self._total += len(events)

    def _events_in(self, row: Row) -> int:
        if row.events is not None:
            return len(row.events)
        start = row.t - row.duration // 2
        while len(self._tallies) > 2 and self._tallies[1][0] < start:
            self._tallies.popleft()
        times, counts = np.array(self._tallies).T
        first, last = np.interp([-0.5, row.duration + 0.5], times - start, counts)
        return round(last - first) + bool(last == counts[-1])

    def _estimates(self, stretches: Iterable[Stretch]) -> Iterator[Estimate]:
        for stretch in stretches:
            self._trajectory = stretch.trajectory
            if self._odometer.chooser.lens.is_wrong and not self.has_wrong_lens:
                self.has_wrong_lens = True
                logging.getLogger(__name__).warning(reasons.WRONG_LENS)
            yield from map(self._estimate, self._rows.take(stretch))

    def _mean(self, stretch: Stretch, start: int, end: int) -> Motion | None:
        if stretch.trajectory is None:
            return self._resting(stretch)
        first, last = ((t - stretch.trajectory.span.origin) / NS for t in (start, max(end, start + 1)))
        return self._odometer.widened(
            motion.mean_over(stretch.trajectory, self._odometer.chooser.ambiguity, first, last)
        )

    def _at_stamp(self, stretch: Stretch, start: int, end: int) -> Motion | None:
        if stretch.trajectory is None:
            return self._resting(stretch)
        t, reach = ((start + end) // 2 - stretch.trajectory.span.origin) / NS, (end - start) / 2 / NS
        return self._odometer.widened(
            motion.at_time(stretch.trajectory, self._odometer.chooser.ambiguity, t, reach)
        )

    def _resting(self, stretch: Stretch) -> Motion | None:
        if stretch.reason:
            return None
        covariance = self._rest_covariance * stretch.rest_speed**2
        return Motion(np.zeros(3), np.zeros(3), np.kron(np.eye(2), covariance), covariance / 4)

    def _estimate(self, row: Row) -> Estimate:
        self._row, found, lost, self._lost = row, row.motion, self._lost, 0
        estimate = Estimate(
            t=row.t + self._offset,
            events=self._events_in(row),
            duration=row.duration / NS,
            reason=row.reason,
            doubt=found.largest_error if found and not row.reason and _is_wide(found) else "",
            lost=lost if row.events is None else row.events.lost,
            omega=found.omega if found else None,
            covariance=found.covariance[:3, :3] if found else None,
        )
        if found and self.settings.model == "homography":
            estimate = with_plane(estimate, found)
        elif found and self.settings.model == "egomotion" and estimate.valid and self._trajectory:
            estimate = with_heading(estimate, found, self._trajectory, self._nearness, row.t)
        return self._oriented(estimate, row)

    def _oriented(self, estimate: Estimate, row: Row) -> Estimate:
        orientation, panorama, found = self._orientation, self.panorama, row.motion
        if estimate.valid and found:
            turn, covariance = orientation.advance(row.t, estimate.duration, found)
            if panorama:
                panorama.advance(turn, covariance)
                self._hold(panorama, estimate, found, row.t)
        if panorama is None:
            return replace(
                estimate, orientation=orientation.quaternion, orientation_covariance=orientation.covariance
            )
        return replace(
            estimate,
            orientation=panorama.quaternion,
            orientation_covariance=panorama.covariance,
            orientation_state=panorama.state,
            panorama=panorama,
        )

    def _hold(self, panorama: Panorama, estimate: Estimate, found: Motion, t: int) -> None:
        self._since_held += estimate.events
        due = self._held_at is None or t > self._held_at + _PANORAMA_PERIOD
        if found.structure is not Structure.NONE:
            panorama.travel(t, self._orientation.covariance)
        elif self._trajectory and (
            due or self._since_held * self.effort**2 >= self.settings.usual_events(self.view.sensor)
        ):
            self._held_at, self._since_held = t, 0
            panorama.hold(t, *self.positions(corrected=True), found.omega)
