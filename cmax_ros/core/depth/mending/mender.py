"""Windows and rough poses in; the same windows, a little later, with mended poses.

The first windows are all estimated, and wait until the delay and the mounting are known. Later only a few are, to
keep refining those and to follow the scene's depth.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...camera import Camera
from ...events import NS
from ...motion.estimators import Estimate, make_estimator
from ...motion.pacing import Pacer
from ...poses import IDENTITY, Poses, compose
from ...settings import Settings
from ...so3 import rotvec_quaternion
from ...stream.windows import Window
from .comparison import LONGEST_DELAY, Comparison, Finding, Probe, misread
from .jitter import Jitter

_FIRST_PROBES, _MOST_FIRST_PROBES, _LONGEST_WAIT = 10, 40, 4.0
"""The first windows wait for this many estimates if the poses look good, else for more, or for these seconds."""
_MOST_HELD = 30_000_000
_SURE_ENOUGH = np.radians(0.8)
_BURST, _SHORTEST_PERIOD, _LONGEST_PERIOD = 2, 40, 320
"""Afterwards a burst of windows is estimated once a period, which doubles while the bursts bring no news."""
_NEWS = np.array([*np.radians([0.1] * 3), 0.0005])
_MOST_PROBES = 200
_SIGNIFICANT_TURN, _SIGNIFICANT_DELAY = 16.0, 11.0
"""χ² of a correction against none."""
_LEAST_TURN, _LEAST_DELAY = np.radians(0.5), 0.002
_HARMLESS = 0.1
"""Pixels of jitter that are left alone."""
_TIMING = 0.003
"""Seconds to which poses and events are on one clock at best: an edge fires only once it is well into a pixel."""
_MARGIN = round(LONGEST_DELAY * NS)


class Mender:
    """All poses here are the camera's, as the settings and TF give them."""

    def __init__(self, camera: Camera, settings: Settings) -> None:
        self._mends, self._focal = settings.mend_poses, camera.fx
        self._probing = self._mends or not settings.min_depth
        self._estimator = make_estimator(
            Settings(model="egomotion", threads=settings.threads), camera.size, camera
        )
        self._pacer = Pacer(self._estimator)
        self._held: deque[Window] = deque()
        self._waiting: list[Estimate] = []
        self._probes: deque[Probe] = deque(maxlen=_MOST_PROBES)
        self._settled, self._count, self._newest = not self._probing, 0, 0
        self._period = self._countdown = _SHORTEST_PERIOD
        self.jitter, self.correction = Jitter(), np.zeros(4)
        """The correction is as in a `Finding`."""
        self.fault = ""
        """Why the poses seem beyond mending; empty if they don't."""
        self.cleared = False
        """Whether they were seen to agree with the events."""
        self.blur = 0.0
        """Pixels by which the rays are off, for all that."""
        self.saw_a_scene = not self._probing
        self.nearness: tuple[float, float] | None = None
        """The scene's typical and greatest inverse depth (1/m), as the last estimates show them."""

    @property
    def oldest(self) -> int | None:
        """The time from which on poses are still needed."""
        times = [_start(self._held[0])] if self._held else []
        return min([*times, *(estimate.t for estimate in self._waiting[:1])], default=None)

    def push(self, window: Window, poses: Poses) -> Iterator[tuple[Window, Poses]]:
        self._held.append(window)
        self._count, self._newest = self._count + 1, int(window.events.t[-1]) + window.events.offset
        if self._probing:
            self._probe(window)
        if self._settled:
            self._refine(poses)
        else:
            self._try_to_settle(poses)
        margin = self.jitter.reach + max(0, -round(self.correction[3] * NS))
        while self._settled and self._held and (not margin or _end(self._held[0]) + margin <= self._newest):
            yield self._release(poses)

    def flush(self, poses: Poses) -> Iterator[tuple[Window, Poses]]:
        self._note(self._pacer.flush())
        if self._waiting or (self._held and not self._settled):
            self._review(self._waiting, poses)
        self._settled = True
        while self._held:
            yield self._release(poses)

    def doubt(self) -> None:
        """The poses may have changed: compare them with the events soon, and often again."""
        self._period, self._countdown = _SHORTEST_PERIOD, min(self._countdown, _SHORTEST_PERIOD)

    def mended(self, poses: Poses) -> Poses:
        poses = self.jitter.removed(poses)
        return (
            poses.of_camera((0, 0, 0, *rotvec_quaternion(self.correction[:3])), self.correction[3])
            if self.correction.any()
            else poses
        )

    def corrections(self, camera_in_body: tuple[float, ...], time_offset: float) -> dict[str, str]:
        """What was changed. The first two are values for the parameters of those names."""
        said = {"pose_time_offset": f"{time_offset + self.correction[3]:.4f}"} if self.correction[3] else {}
        if self.correction[:3].any():
            said["camera_in_body"] = _turned(camera_in_body, self.correction[:3])
        if self.jitter.reach:
            said["jitter"] = (
                f"{1e3 * self.jitter.sizes[0]:.1f} mm and {np.degrees(self.jitter.sizes[1]):.2f} deg"
            )
        return said

    def _release(self, poses: Poses) -> tuple[Window, Poses]:
        window, margin = self._held.popleft(), self.jitter.reach + abs(round(self.correction[3] * NS))
        first, last = np.searchsorted(
            poses.t, [int(window.events.t.min()) + window.events.offset - margin, _end(window) + margin]
        )
        return window, self.mended(
            poses[max(first - 1, 0) : last + 2]
        ) if margin or self.correction.any() else poses

    def _probe(self, window: Window) -> None:
        self._countdown -= self._settled
        if not self._settled or self._countdown < _BURST:
            self._note(self._pacer.push(window))
        if not self._countdown:
            self._note(self._pacer.flush())
            self._countdown = self._period

    def _refine(self, poses: Poses) -> None:
        """Review the estimates that the poses cover, once these include the oldest burst."""
        covered = sum(estimate.t + _MARGIN + self.jitter.reach < self._newest for estimate in self._waiting)
        if not covered or covered < min(_BURST, len(self._waiting)):
            return
        correction, jittered = self.correction, bool(self.jitter.reach)
        compared = self._review(self._waiting[:covered], poses) is not None
        changed = (np.abs(self.correction - correction) > _NEWS).any() or jittered != bool(self.jitter.reach)
        if compared and not changed and not self.fault:
            self._period = min(2 * self._period, _LONGEST_PERIOD)
        else:
            self.doubt()

    def _note(self, results: Iterator[tuple[Window, Estimate]]) -> None:
        for _, estimate in results:
            self.saw_a_scene |= estimate.valid or self._estimator.activity.shows_a_scene
            if estimate.valid:
                self._waiting.append(estimate)

    def _try_to_settle(self, poses: Poses) -> None:
        count = len(self._probes) + len(self._waiting)
        self._settled = (
            count >= (_MOST_FIRST_PROBES if self._mends else _BURST)
            or self._newest - _start(self._held[0]) > _LONGEST_WAIT * NS
            or sum(len(window.events) for window in self._held) > _MOST_HELD
        )
        if self._settled or (
            count >= _FIRST_PROBES and len(self._waiting) >= _FIRST_PROBES and self._count % 5 == 0
        ):
            finding = self._review(self._waiting, poses, keep=not self._settled)
            sure = (
                finding is not None and np.linalg.eigvalsh(finding.covariance[:3, :3])[-1] < _SURE_ENOUGH**2
            )
            self._settled |= bool(sure and not self.correction.any() and not self.fault)

    def _review(self, estimates: list[Estimate], poses: Poses, keep: bool = False) -> Finding | None:
        """Compare the oldest waiting estimates with the poses. With `keep`, they wait on, for a longer record.

        Only poses up to the newest window's end are used, so that a live run gives the same.
        """
        poses = poses[: np.searchsorted(poses.t, self._newest) + 1]
        if self._mends:
            depth = 1 / self.nearness[0] if self.nearness else 2.0
            self.jitter = Jitter.of(poses, (_HARMLESS * depth / self._focal, _HARMLESS / self._focal))
        first = np.searchsorted(poses.t, estimates[0].t - 2 * _MARGIN) if estimates else 0
        poses = self.jitter.removed(poses[max(first - 1, 0) :])
        fresh = list(filter(None, (Probe.of(estimate, poses) for estimate in estimates)))
        probes = [*self._probes, *fresh]
        if not keep:
            self._waiting = self._waiting[len(estimates) :]
            self._probes.extend(fresh)
        self.nearness = _nearness(fresh) or self.nearness
        if not probes:
            return None
        rocking = np.linalg.norm(
            np.array([probe.estimate.omega for probe in probes[-_FIRST_PROBES:]]).std(axis=0)
        )
        self.blur = float(
            self._focal * np.hypot(rocking * _TIMING, self.jitter.rates[1] * self.jitter.widths[1] / 2)
        )
        finding = (comparison := Comparison(probes, self.jitter.rates)).fit()
        self.fault, turn = "", None
        if comparison.disagrees(finding) or np.linalg.norm(finding.correction[:3]) > np.radians(10):
            turn = comparison.other_frame()
        if comparison.disagrees(finding) or turn is not None:
            self.fault = misread(estimates, poses) or (
                comparison.explain(finding) if turn is None else _other_frame(turn)
            )
        if self._mends:
            self.cleared = len(probes) >= _FIRST_PROBES and not self.fault
            self.correction = np.zeros(4) if self.fault else _significant(finding, self.correction)
        return finding


def _significant(finding: Finding, applied: np.ndarray) -> np.ndarray:
    """Good poses are left alone. A correction that is in use follows the evidence."""
    x, covariance = finding.correction, finding.covariance
    turned = (
        x[:3] @ np.linalg.solve(covariance[:3, :3], x[:3]) > _SIGNIFICANT_TURN
        and np.linalg.norm(x[:3]) > _LEAST_TURN
    )
    late = x[3] ** 2 / covariance[3, 3] > _SIGNIFICANT_DELAY and abs(x[3]) > _LEAST_DELAY
    return x * np.repeat([turned or applied[:3].any(), late or applied[3] != 0], [3, 1])


def _nearness(probes: list[Probe]) -> tuple[float, float] | None:
    """From the nearness images. A flat scene has none, but its travel reads as that much extra turning."""
    images, flat = [], []
    for probe in probes:
        omega, velocity = np.split(probe.motion[len(probe.motion) // 2], 2)
        if (speed := np.linalg.norm(velocity)) > 1e-3:
            flat.append(np.linalg.norm(probe.estimate.omega - omega) / speed)
            if probe.estimate.nearness is not None and np.isfinite(probe.estimate.nearness).any():
                images.append(np.nanpercentile(probe.estimate.nearness, [50, 98]) / speed)
    if images:
        return float(np.median(images, axis=0)[0]) + 1e-6, float(np.percentile(images, 70, axis=0)[1]) + 1e-6
    return (float(np.median(flat)) + 1e-6, 2 * float(np.median(flat)) + 1e-6) if flat else None


def _other_frame(turn: np.ndarray) -> str:
    return (
        f"the poses are those of a frame that is turned {np.degrees(np.linalg.norm(turn)):.0f}° from the optical one: "
        f"set camera_in_body; without an offset it would be about {_turned(IDENTITY, turn)} of that frame"
    )


def _turned(mounting: tuple[float, ...], turn: np.ndarray) -> str:
    return " ".join(
        f"{value:.5f}" for value in compose(np.array(mounting), np.r_[0, 0, 0, rotvec_quaternion(turn)])
    )


def _start(window: Window) -> int:
    return int(window.events.t[0]) + window.events.offset


def _end(window: Window) -> int:
    return int(window.events.t.max()) + window.events.offset
