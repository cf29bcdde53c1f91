"""Windows in; motion and pictures out."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from rclpy.node import Node

from ...core import reasons
from ...core.camera import Camera
from ...core.estimators import Estimate, Estimator, make_estimator, needs_camera
from ...core.events import Size
from ...core.poses import IDENTITY
from ...core.render import Renderer
from ...core.settings import Settings, names_in
from ...core.warm_up import rehearse, warm_estimator
from ..runtime.effort import Effort
from ..runtime.health import WARN
from ..runtime.worker import THIN_ABOVE
from .base_frame import BaseFrame
from .calibration import Calibration
from .distance import Distance
from .frames import Frames
from .motion_outputs import MotionOutputs
from .stage import Delivery, Stage

_HOLD = 1.0
"""Seconds for which windows wait for a calibration."""
_BURST, _PICTURE_SHARE = 3, 0.1
"""Pictures may go out this many ahead of their rate, and take this share of the thread's time."""
_UPRIGHT = (0.5, -0.5, 0.5, 0.5)
"""x forward and z up, in the optical frame."""
_SILENCE, _LONGEST_INTERVAL = 1.0, 3.0
"""Seconds, beyond twice the last interval between windows, after which one that waits to grow is ended."""
_MOST_HELD = 32 * 2**20
_MOST_OF_THE_WAIT = 0.9
_DOUBTS = 50
"""A wide σ is reported while most of this many valid estimates have one."""


class EstimatorStage(Stage):
    def __init__(self, node: Node, settings: Settings, calibration: Calibration, frames: Frames) -> None:
        super().__init__(node, "estimator", settings, "windows", ("windows", "valid"))
        self._calibration, self._distance = calibration, Distance(node, self.health)
        self.inlets.append(self._distance.inlet)
        self._frames, self._base = frames, BaseFrame(frames)
        if settings.base_frame and settings.camera_in_body == IDENTITY:
            frames.expect_mounting()
        self._outputs = MotionOutputs(node)
        self._tools: tuple[Estimator, Renderer] | None = None
        self._retired: Estimator | None = None
        """The one that a change of settings has ended. The next goes on from its orientation."""
        self._camera: Camera | None = None
        self._held: deque[Delivery] = deque()
        self._reason, self._normal_unseen = "", False
        self._doubts: deque[str] = deque(maxlen=_DOUBTS)
        self._last_window = self._last_valid = self._interval = 0.0
        self._newest: Delivery | None = None
        self._orientation_state: str | None = None
        self._pictures_due = self._picture_period = 0.0
        self._effort = Effort()
        self.health.counts.update(thinned_windows=0, reduced_windows=0)

    def compile(self) -> None:
        warm_estimator(self.settings)

    def _limit(self, settings: Settings) -> None:
        super()._limit(settings)
        # Each hole in a trajectory costs a search, so there should be few, and the search should fit into the wait.
        self.worker.in_runs = settings.has_a_budget
        self.worker.max_wait = settings.max_latency * (_MOST_OF_THE_WAIT if settings.has_a_budget else 0.5)

    def take(self, delivery: Delivery) -> None:
        self.worker.put(delivery, delivery.window.events.nbytes)

    def _handle(self, delivery: Delivery, pressure: float) -> None:
        self.health.counts["windows"] += 1
        now = time.monotonic()
        self._interval, self._last_window = (
            min(now - self._last_window, _LONGEST_INTERVAL) if self._last_window else 0.0,
            now,
        )
        self._held.append(delivery)
        self._effort.update(pressure)
        # In one process the window stage does the thinning, which costs less accuracy.
        self._work(thin=pressure > THIN_ABOVE and self.source is not None and not self.settings.has_a_budget)

    def _idle(self, seconds: float) -> None:
        self._work(thin=False)
        if time.monotonic() - self._last_window > _SILENCE + 2 * self._interval:
            self._flush()
        # Building the tables takes as long as many windows, so do it before the first one where possible.
        if self._tools is None and (camera := self._calibration.expected()):
            self._prepare(camera.size, camera)

    def _work(self, thin: bool) -> None:
        while self._held:
            delivery = self._held[0]
            camera = self._calibration.camera(delivery.window.size)
            if camera is not None or not needs_camera(self.settings.model):
                self._estimate(self._held.popleft(), camera, thin)
            elif (
                time.monotonic() - delivery.arrived > _HOLD
                or len(self._held) * delivery.window.events.nbytes > _MOST_HELD
            ):
                self._held.popleft()
                self.health.counts["dropped_without_calibration"] += 1
            else:
                return

    def _prepare(self, size: Size, camera: Camera | None) -> tuple[Estimator, Renderer]:
        if self._tools is None or camera != self._camera or self._tools[0].view.sensor != size:
            self._flush()
            estimator = make_estimator(self.settings, size, camera)
            list(rehearse(estimator))
            if self._retired:
                estimator.succeed(self._retired)
            self._tools, self._camera, self._retired = (estimator, Renderer(estimator, camera)), camera, None
        return self._tools

    def _estimate(self, delivery: Delivery, camera: Camera | None, thin: bool) -> None:
        window, counts = delivery.window, self.health.counts
        estimator = self._prepare(window.size, camera)[0]
        if thin:
            window = window.thinned(2)
            counts["thinned_windows"] += 1
            self.health.warn("thinning", "overloaded: thinning the windows")
        estimator.effort = self._effort.share
        if estimator.effort < 1 and needs_camera(self.settings.model):
            counts["reduced_windows"] += 1
            self._effort.report(self.health)
        self._newest = delivery
        self._publish_all(estimator.push(window))

    def _flush(self) -> None:
        if self._tools:
            self._publish_all(self._tools[0].flush())

    def _publish_all(self, results: Iterable[Estimate]) -> None:
        for estimate in results:
            assert self._tools and self._newest
            self._publish(estimate, self._newest, self._tools[1])

    def _publish(self, estimate: Estimate, delivery: Delivery, renderer: Renderer) -> None:
        counts = self.health.counts
        frame_id = delivery.frame_id or self._calibration.frame_id or "camera"
        counts["valid" if estimate.valid else f"withheld_{estimate.reason}"] += 1
        self._reason = estimate.reason
        if estimate.valid:
            self._last_valid = time.monotonic()
            self._doubts.append(estimate.doubt)
            self._normal_unseen = estimate.velocity is not None and estimate.normal is None
            base = self._base.find(self.settings, frame_id)
            counts["withheld_without_base_frame"] += base is None
            self._outputs.publish_motion(
                estimate, frame_id, base, *self._distance.at(estimate, self.settings.plane_distance)
            )
            self.health.latencies.append(time.monotonic() - delivery.arrived)
        self._outputs.publish_fields(estimate, frame_id)
        self._outputs.publish_panorama(estimate, frame_id)
        self._orientation_state = estimate.orientation_state
        if (started := time.monotonic()) >= self._pictures_due - _BURST * self._picture_period:
            self._outputs.publish_pictures(estimate, frame_id, renderer, delivery.window.size)
            affordable = min((time.monotonic() - started) / (_PICTURE_SHARE * self._effort.share), 1.0)
            self._picture_period = max(1 / self.settings.picture_rate, affordable)
            self._pictures_due = max(self._pictures_due, started) + self._picture_period
        parent = self.settings.base_frame or frame_id
        self._frames.offer_view(
            self.settings.view_frame, parent, IDENTITY[3:] if self.settings.base_frame else _UPRIGHT
        )

    def _apply(self, changed: set[str]) -> None:
        if changed & {"panorama", *names_in("model", "pacing", "estimator", "camera_motion")}:
            self._flush()
            self._retired, self._tools = self._tools[0] if self._tools else self._retired, None
        if "model" in changed:
            self.compile()

    def _reset(self) -> None:
        self._tools = self._retired = None
        self._held.clear()
        self._doubts.clear()

    def _states(self) -> list[tuple[bytes, str]]:
        states, now = (
            self._calibration.states() if needs_camera(self.settings.model) else [],
            time.monotonic(),
        )
        if (tools := self._tools) and tools[0].has_wrong_lens:
            states.append((WARN, reasons.WRONG_LENS))
        if self.settings.base_frame and self._base.problem:
            states.append((WARN, f"withholding twists: {self._base.problem}; or set camera_in_body"))
        if starved := self._starved(self._last_window):
            states += starved
        elif self._reason and now - self._last_valid > 0.5:
            states.append((WARN, f"withholding estimates: {reasons.MEANING[self._reason]}"))
        elif self.settings.model == "homography":
            states += self._distance.states(self.settings.plane_distance)
            if self._normal_unseen:
                states.append((WARN, "withholding the normal: too little translation to see the plane"))
        doubts = list(self._doubts)
        if not starved and 2 * doubts.count("") < len(doubts):
            states.append(
                (WARN, f"the covariance is wide: {reasons.DOUBTS[max(reasons.DOUBTS, key=doubts.count)]}")
            )
        if meaning := reasons.NOT_HELD.get(self._orientation_state or ""):
            states.append((WARN, f"integrating the orientation: {meaning}"))
        return states

    def _values(self) -> dict[str, Any]:
        return {
            "model": self.settings.model,
            "orientation": self._orientation_state or "integrated",
            "effort": round(self._effort.share, 2),
        }
