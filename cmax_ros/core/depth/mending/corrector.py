"""Windows and rough poses in; the same events, a little later, with corrected poses.

The events' own motion only proposes a correction. It is kept if the events then focus better.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ... import reasons
from ...estimators import Estimate, make_estimator
from ...events import NS, Events
from ...poses import IDENTITY, Poses, inverse
from ...settings import Settings
from ...so3 import rotvec_quaternion
from ...stream.windows import Window
from ..posed import interpolation_error
from ..sweep import Sweeper
from .comparison import Comparison, Finding, Probe
from .faults import FAR_SHARPER, LARGEST_TILT, find_fault, turned
from .jitter import Jitter
from .repair import Repaired, repair
from .trial import Trial

_LOOK_AHEAD = round(0.35 * NS)
"""A window waits for the poses of this much later (ns), which smoothing and a delay need."""
_MOST_WAITING = 10_000_000
"""At most this many events wait. A faster stream looks ahead less far."""
_STRETCH_PER_PIXEL, _LONGEST_STRETCH = 6, NS
"""A check takes a stretch of this many events a pixel, or of this length (ns)."""
_FIRST_STRETCHES = 4
"""The first check goes on for up to this many stretches, unless the poses are plainly good."""
_SHORTEST_PAUSE, _LONGEST_PAUSE = 8, 128
"""Stretches between later checks. The pause doubles while they change nothing."""
_PROBE_RATE, _MOST_PROBES = 25, 300
_SURE_TILT = np.radians(0.8)
_LEAST_TILT, _LEAST_DELAY = np.radians(0.5), 0.002
"""Smaller changes (rad, s) are not worth a trial."""
_SIGNIFICANT = 25.0
"""Nor are those with a smaller χ². The estimates' errors last, so this is less than five standard deviations."""
_CLEARLY_SHARPER, _SHARPER_BY_TILT = 1.01, 1.003
"""The gain that a correction needs. A tilt needs less: it moves points in depth more than it blurs them."""
_LUCK_PER_PIXEL = 0.1
"""Where poses are too sparse for the motion, any change may gain this much for each pixel that they miss."""
_HARMLESS_JITTER = 0.1
"""Jitter of fewer pixels is not smoothed."""


@dataclass(frozen=True)
class Correction:
    jitter: Jitter = field(default_factory=Jitter)
    tilt: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """The rotation vector from the assumed optical frame to the true one."""
    delay: float = 0.0
    """Seconds to add to the stamps."""

    def apply(self, poses: Poses) -> Poses:
        poses = self.jitter.removed(poses)
        if self.delay or self.tilt.any():
            return poses.of_camera((0, 0, 0, *rotvec_quaternion(self.tilt)), self.delay)
        return poses


class PoseCorrector:
    """All poses here are the camera's, as the settings and TF give them."""

    def __init__(self, sweeper: Sweeper, guessed_mounting: tuple[float, ...] = IDENTITY) -> None:
        """The first check takes a `guessed_mounting` off the poses again, if the events focus far better without."""
        self._guess, self._undo = guessed_mounting, IDENTITY
        self._sweeper = sweeper
        camera = sweeper.camera
        self._stretch_events = _STRETCH_PER_PIXEL * camera.width * camera.height
        self._estimator = make_estimator(
            Settings(model="egomotion", output_rate=_PROBE_RATE), camera.size, camera
        )
        self._waiting: deque[Window] = deque()
        self._stretch: list[Window] = []
        self._checked: list[list[Window]] = []
        """The stretches of the check that is under way. They are released when it ends."""
        self._estimates: list[Estimate] = []
        self._probes: deque[Probe] = deque(maxlen=_MOST_PROBES)
        self._newest = 0
        self._pause, self._countdown, self._first_check = _SHORTEST_PAUSE, 0, True
        self._repairs: Counter[str] = Counter()
        self.correction = Correction()
        self.fault = ""
        """Why the poses are beyond mending; empty if nothing proves that they are."""

    @property
    def oldest(self) -> int | None:
        """The time of the first event that is held."""
        held = (*self._checked[:1], self._stretch[: not self._countdown], self._waiting)
        return next((_start(windows[0]) for windows in held if windows), None)

    @property
    def blur(self) -> float:
        """Pixels of jitter that smoothing leaves."""
        jitter = self.correction.jitter
        return self._sweeper.camera.fx * jitter.rates[1] * jitter.widths[1] / 2

    def push(self, window: Window, poses: Poses) -> Iterator[tuple[Events, Poses]]:
        """Only poses up to the newest window's end are used, so that a live run gives the same."""
        self._waiting.append(window)
        self._newest = _end(window)
        poses = poses[: np.searchsorted(poses.t, self._newest) + 1]
        ready = []
        crowded = sum(len(waiting.events) for waiting in self._waiting) > _MOST_WAITING
        # Repairing poses costs as much for many windows as for one, so they go on in groups.
        if crowded or _end(self._waiting[0]) + 1.3 * _LOOK_AHEAD <= self._newest:
            ready.append(self._waiting.popleft())
            while self._waiting and _end(self._waiting[0]) + _LOOK_AHEAD <= self._newest:
                ready.append(self._waiting.popleft())
        return self._take(ready, poses)

    def flush(self, poses: Poses) -> Iterator[tuple[Events, Poses]]:
        ready = list(self._waiting)
        self._waiting = deque()
        yield from self._take(ready, poses)
        if not self._countdown and (self._stretch or self._checked):
            yield from self._check(poses, final=True)

    def recheck(self) -> None:
        """The poses may have changed: check them soon, and often again."""
        self._pause = _SHORTEST_PAUSE
        self._countdown = min(self._countdown, _SHORTEST_PAUSE)

    def corrected(self, poses: Poses) -> Poses:
        return self.correction.apply(self._repaired(poses).poses)

    def corrections(self, camera_in_body: tuple[float, ...], time_offset: float) -> dict[str, str]:
        """What was changed. The first two are values for the parameters of those names."""
        correction = self.correction
        said = {}
        if self._undo != IDENTITY:
            camera_in_body = IDENTITY
            said["camera_in_body"] = turned(IDENTITY, np.zeros(3))
        if correction.delay:
            said["pose_time_offset"] = f"{time_offset + correction.delay:.4f}"
        if correction.tilt.any():
            said["camera_in_body"] = turned(camera_in_body, correction.tilt)
        if correction.jitter.reach:
            position, rotation = correction.jitter.sizes
            said["jitter"] = f"{1e3 * position:.1f} mm and {np.degrees(rotation):.2f} deg"
        if repairs := +self._repairs:
            said["samples"] = ", ".join(f"{count:,} {kind}" for kind, count in repairs.items())
        return said

    def _repaired(self, poses: Poses) -> Repaired:
        return repair(poses if self._undo == IDENTITY else poses.of_camera(self._undo, 0.0))

    def _take(self, windows: list[Window], poses: Poses) -> Iterator[tuple[Events, Poses]]:
        unchecked: list[Window] = []
        for window in windows:
            self._stretch.append(window)
            unchecked += [window] * bool(self._countdown)
            count = sum(len(held.events) - held.repeated for held in self._stretch)
            if count < self._stretch_events and _end(window) - _start(self._stretch[0]) < _LONGEST_STRETCH:
                continue
            if self._countdown:
                self._countdown = self._countdown - 1
                self._stretch = []
            else:
                yield from self._release(unchecked, poses)
                unchecked = []
                yield from self._check(poses, final=False)
        yield from self._release(unchecked, poses)

    def _release(self, windows: list[Window], poses: Poses) -> Iterator[tuple[Events, Poses]]:
        if not windows:
            return
        repaired = self._repaired(_around(windows, poses, 2 * _LOOK_AHEAD))
        first = _start(windows[0])
        last = _end(windows[-1])
        for kind, stamps in repaired.changed.items():
            self._repairs[kind] += int(np.sum((stamps >= first) & (stamps < last)))
        corrected = self.correction.apply(repaired.poses) if len(repaired.poses) > 1 else poses
        for window in windows:
            yield _fresh(window), corrected

    def _check(self, given: Poses, final: bool) -> Iterator[tuple[Events, Poses]]:
        """Compare the newest stretch with the poses. Unless more evidence is wanted, decide and release."""
        stretch = self._stretch
        self._stretch = []
        self._checked += [stretch] * bool(stretch)
        self._estimates += [
            found for window in stretch for found in self._estimator.push(window) if _is_sure(found)
        ]
        windows = [window for checked in self._checked for window in checked]
        poses = self._repaired(_around(windows, given, 4 * _LOOK_AHEAD)).poses
        may_wait = self._first_check and not final and len(self._checked) < _FIRST_STRETCHES
        if may_wait and not self._plainly_good(poses):
            return
        self._estimates += [found for found in self._estimator.flush() if _is_sure(found)]
        before = self.correction
        if len(poses) > 1:
            self._decide(poses)
        settled = self.correction is before and not self.fault and not self._first_check
        self._countdown = self._pause = min(2 * self._pause, _LONGEST_PAUSE) if settled else _SHORTEST_PAUSE
        self._checked = []
        self._estimates = []
        self._first_check = False
        yield from self._release(windows, given)

    def _probe(self, poses: Poses) -> list[Probe]:
        return list(filter(None, (Probe.of(estimate, poses) for estimate in self._estimates)))

    def _plainly_good(self, poses: Poses) -> bool:
        if not (probes := self._probe(poses)):
            return False
        finding = (comparison := Comparison(probes)).fit()
        sure = np.linalg.eigvalsh(finding.covariance[:3, :3])[-1] < _SURE_TILT**2
        return bool(sure and not comparison.disagrees(finding) and not self._proposals(finding))

    def _decide(self, poses: Poses) -> None:
        trial = Trial(self._sweeper, [[_fresh(window) for window in stretch] for stretch in self._checked])
        if self._guess != IDENTITY:
            undo = tuple(inverse(np.array(self._guess)).tolist())
            self._guess = IDENTITY
            if trial.gain(undone := poses.of_camera(undo, 0.0), poses) > FAR_SHARPER:
                poses, self._undo = undone, undo
        harmless = _HARMLESS_JITTER / self._sweeper.camera.fx  # Also in metres, for a scene 1 m away.
        jitter = Jitter.of(poses, (harmless, harmless))
        if jitter.widths != self.correction.jitter.widths:
            self._try(trial, poses, [replace(self.correction, jitter=jitter)])
        jitter = self.correction.jitter
        self._probes.extend(fresh := self._probe(jitter.removed(poses)))
        if not fresh or self._estimator.has_wrong_lens:  # The events then misjudge the motion.
            return
        finding = (comparison := Comparison(self._probes, jitter.rates)).fit()
        self._try(trial, poses, self._proposals(finding))
        suspect = comparison.disagrees(finding) or np.linalg.norm(finding.correction[:3]) > LARGEST_TILT / 2
        self.fault = ""
        if suspect:
            uncorrected = Correction(jitter).apply(poses)
            self.fault = find_fault(
                uncorrected, self.correction.apply(poses), self._estimates, comparison, finding, trial
            )
        if self.fault:
            self.correction = Correction(jitter)
            self._probes.clear()

    def _proposals(self, finding: Finding) -> list[Correction]:
        """The delay, the tilt and both, as far as they differ from the correction in use."""
        tilt = finding.correction[:3]
        delay = float(finding.correction[3])
        present = self.correction
        later = delay - present.delay
        turn = tilt - present.tilt
        covariance = finding.covariance
        delayed = abs(later) > max(_LEAST_DELAY, (_SIGNIFICANT * covariance[3, 3]) ** 0.5)
        tilted = (
            np.linalg.norm(turn) > _LEAST_TILT
            and turn @ np.linalg.solve(covariance[:3, :3], turn) > _SIGNIFICANT
            and np.linalg.norm(tilt) < LARGEST_TILT
        )
        return (
            [replace(present, delay=delay)] * bool(delayed)
            + [replace(present, tilt=tilt)] * bool(tilted)
            + [replace(present, delay=delay, tilt=tilt)] * bool(delayed and tilted)
        )

    def _try(self, trial: Trial, poses: Poses, candidates: list[Correction]) -> None:
        """Each candidate, from the simplest on, has to be sharper than the best before it."""
        for candidate in candidates:
            corrected = candidate.apply(poses)
            luck = _LUCK_PER_PIXEL * self._sweeper.camera.fx * interpolation_error(corrected)
            only_tilts = (
                candidate.delay == self.correction.delay and candidate.jitter is self.correction.jitter
            )
            least = _SHARPER_BY_TILT if only_tilts else _CLEARLY_SHARPER
            if trial.gain(corrected, self.correction.apply(poses)) > least + luck:
                self.correction = candidate


def _is_sure(estimate: Estimate) -> bool:
    """One that may follow an object, or take travel for a turn, would bring events into a false focus."""
    return estimate.valid and estimate.doubt not in (reasons.OUTLIERS, reasons.AMBIGUOUS)


def _around(windows: list[Window], poses: Poses, margin: int) -> Poses:
    first, last = np.searchsorted(poses.t, [_start(windows[0]) - margin, _end(windows[-1]) + margin])
    return poses[max(first - 1, 0) : last + 1]


def _fresh(window: Window) -> Events:
    return window.events[window.repeated :]


def _start(window: Window) -> int:
    return int(window.events.t[0]) + window.events.offset


def _end(window: Window) -> int:
    return int(window.events.t[-1]) + window.events.offset
