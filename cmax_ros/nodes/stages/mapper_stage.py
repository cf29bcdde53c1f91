"""Windows and poses in; depth and a map out."""

from __future__ import annotations

import contextlib
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...core.camera import Camera
from ...core.depth.keyframe import Keyframe
from ...core.depth.mapper import Mapper
from ...core.errors import CmaxError
from ...core.events import NS
from ...core.poses import IDENTITY, Poses
from ...core.settings import Settings, names_in
from ...core.warm_up import warm_mapper
from ...io.output.atomic import atomic
from ...io.output.ply import write_ply
from ..runtime.health import OK, WARN
from .calibration import Calibration
from .depth_outputs import DepthOutputs
from .frames import Frames
from .pose_buffer import PoseBuffer
from .stage import Delivery, Stage

_FINISH_AFTER = 1.0
"""Seconds without windows that end a keyframe."""
_NICENESS = 5
_POSES_KEPT = 3 * NS
"""Behind the oldest event that waits: enough to measure their jitter."""
_NO_POINTS = np.empty((0, 5))


class MapperStage(Stage):
    def __init__(
        self, node: Node, settings: Settings, calibration: Calibration, frames: Frames, optional: bool
    ) -> None:
        """An `optional` mapper does not complain while nobody publishes poses."""
        self._frames = frames
        super().__init__(node, "mapper", settings, "windows", ("windows", "poses"))
        self._calibration, self._optional = calibration, optional
        self._buffer = PoseBuffer(node, self.health, frames)
        self._buffer.inlet.wanted = not settings.world_frame
        self._camera_frame, self._mounting, self._unmounted = "", IDENTITY, ""
        self._waited_for_mounting = False
        self.inlets.append(self._buffer.inlet)
        self._outputs = DepthOutputs(node)
        node.create_service(Trigger, "~/save_map", self._on_save)
        self._mapper: Mapper | None = None
        self._points, self._points_from = _NO_POINTS, ""
        """A copy of the map for save_map, which so never waits for a keyframe; and what has outdated it."""
        self._pending: deque[Delivery] = deque()
        self._world = ""
        self._run: int | None = None
        self._newest, self._last_window = 0, 0.0
        self.health.counts.update(keyframes=0, events_without_pose=0)
        self.worker.order(_step_back)

    def compile(self) -> None:
        warm_mapper(self.settings.mend_poses)

    def take(self, delivery: Delivery) -> None:
        self._last_window = time.monotonic()
        if self._is_wanted():
            self.worker.put(delivery, delivery.window.events.nbytes)

    def _is_wanted(self) -> bool:
        return bool(self._buffer.inlet.type_name or self.settings.world_frame) or not self._optional

    def _limit(self, settings: Settings) -> None:
        super()._limit(settings)
        self._frames.follow_poses(bool(settings.world_frame))
        self.worker.max_wait = math.inf  # A map is worth having late.

    def _handle(self, delivery: Delivery, pressure: float) -> None:
        self.health.counts["windows"] += 1
        events = delivery.window.events
        self._camera_frame = delivery.frame_id or self._calibration.frame_id or "camera"
        self._update_poses()
        if self._run is not None and delivery.window.run != self._run:
            self._restart(int(events.t[0]) + events.offset)
        self._run, self._newest = delivery.window.run, int(events.t[-1]) + events.offset
        self._pending.append(delivery)
        self._advance(self._buffer.poses)

    def _idle(self, seconds: float) -> None:
        self._update_poses()
        self._advance(self._buffer.poses)
        if seconds > _FINISH_AFTER and not self._pending:
            self._finish(self._buffer.poses)
        if self._mapper:
            self._outputs.greet(self._mapper)

    def _update_poses(self) -> None:
        settings, camera = self.settings, self._camera_frame
        given = settings.camera_in_body != IDENTITY
        if settings.world_frame and camera:
            self._buffer.follow_tf(settings.world_frame, camera, (settings.base_frame or "base_link") * given)
        self._buffer.update()
        mounting, self._unmounted = settings.camera_in_body, ""
        if not given and camera and self._body:
            try:
                mounting = self._frames.mounting(self._body, camera)
            except CmaxError as error:
                self._unmounted = str(error)
        if not np.allclose(mounting, self._mounting, atol=1e-6):  # What was mapped with another is wrong.
            self._mounting = mounting
            self._drop_map("the extrinsics changed")

    @property
    def _body(self) -> str:
        """The frame whose poses come. Messages that name none are taken for those of `base_frame`."""
        return self._buffer.body or self.settings.base_frame

    def _new_mapper(self, camera: Camera) -> Mapper:
        guessed = not self._buffer.body and self.settings.camera_in_body == IDENTITY
        return Mapper(camera, self.settings, guessed_mounting=self._mounting if guessed else IDENTITY)

    def _drop_map(self, why: str) -> None:
        """The old map can be saved until the new one has a point."""
        self._mapper, self._points_from = None, f", from before {why}"

    def _finish(self, poses: Poses) -> None:
        if self._mapper:
            self._publish(self._mapper, self._mapper.finish(self._of_camera(poses)))

    def _of_camera(self, poses: Poses) -> Poses:
        return poses.of_camera(self._mounting, self.settings.pose_time_offset)

    def _restart(self, first: int) -> None:
        """End the old run with its own poses. If the poses' clock went back too, the map's frame may be new."""
        old = self._buffer.take_ended_run(self._newest - round(self.settings.pose_time_offset * NS))
        self._advance(old or self._buffer.poses, force=True)
        self._finish(old or self._buffer.poses)
        if first < self._newest:
            self._drop_map("the events' time went back")
            if old is None:
                self._buffer.clear()

    def _advance(self, poses: Poses, force: bool = False) -> None:
        """Vote with each window whose poses have come, or that can wait for them no longer."""
        settings, shift = self.settings, round(self.settings.pose_time_offset * NS)
        while self._pending:
            delivery = self._pending[0]
            events, camera = delivery.window.events, self._calibration.camera(delivery.window.size)
            first, last = (int(t) + events.offset - shift for t in (events.t.min(), events.t.max()))
            overdue = force or time.monotonic() - delivery.arrived > settings.pose_wait
            overdue |= len(self._pending) * events.nbytes > self.worker.max_bytes
            unmounted = self._unmounted and not self._waited_for_mounting
            if not overdue and (camera is None or unmounted or not len(poses) or poses.t[-1] < last):
                return
            self._waited_for_mounting |= bool(unmounted)
            self._pending.popleft()
            if camera is None:
                self.health.counts["dropped_without_calibration"] += 1
                continue
            if len(poses):
                self._follow_frame(poses.frame)
            if self._mapper is None or self._mapper.camera != camera:
                self._mapper = self._new_mapper(camera)
            self._outputs.camera_frame = self._camera_frame
            self._outputs.world_frame = self._world or poses.frame
            if len(poses):
                self._frames.offer_view(settings.map_view_frame, poses.frame, IDENTITY[3:])
            self._publish(self._mapper, self._mapper.add(delivery.window, self._of_camera(poses)))
            oldest = self._mapper.oldest
            self._buffer.drop_before(min(first, first if oldest is None else oldest - shift) - _POSES_KEPT)
            self.health.latencies.append(time.monotonic() - delivery.arrived)

    def _follow_frame(self, world: str) -> None:
        """Points of one frame are wrong in another, so a new frame begins a new map."""
        if self._mapper and self._world and world != self._world:
            self.health.warn(
                "frame",
                f"the poses' frame changed from {self._world} to {world}, so the map begins afresh; "
                "if this repeats, two publishers share the pose topic",
            )
            self._drop_map(f"the poses left the frame {self._world}")
        self._world = world

    def _publish(self, mapper: Mapper, keyframes: Iterator[Keyframe]) -> None:
        missed = mapper.without_pose
        for keyframe in keyframes:
            if len(keyframe.points):
                self._points, self._points_from = mapper.map.points(), ""
            self.health.counts["keyframes"] += 1
            if keyframe.problem:
                self.health.log("keyframe", keyframe.problem)
            self._outputs.publish(keyframe, mapper)
        self.health.counts["events_without_pose"] += mapper.without_pose - missed

    def _on_save(self, _: Any, response: Any) -> Any:
        points, origin = self._points, self._points_from
        path = Path(self.settings.map_path).expanduser().absolute()
        try:
            if not len(points):
                raise CmaxError(
                    f"the map is empty: {'; '.join(t for _, t in self._states()) or 'no keyframe yet'}"
                )
            with atomic(path) as scratch:
                write_ply(scratch, points)
            response.success, response.message = True, f"wrote {len(points)} points to {path}{origin}"
        except (CmaxError, OSError) as error:
            response.success, response.message = False, str(error)
        return response

    def _apply(self, changed: set[str]) -> None:
        if "world_frame" in changed:
            self._buffer.inlet.wanted = not self.settings.world_frame
            self._reset()
        if self._mapper and changed & set(names_in("mapper")):
            old, self._mapper = self._mapper, self._new_mapper(self._mapper.camera)
            if not changed & {"voxel_size", "max_map_points", "camera_in_body", "pose_time_offset"}:
                self._mapper.map = old.map
            else:
                self._points_from = ", from before the parameters changed"

    def _reset(self) -> None:
        self._mapper = self._run = None
        self._points, self._world = _NO_POINTS, ""
        self._pending.clear()
        self._buffer.update()
        self._buffer.clear()

    def _states(self) -> list[tuple[bytes, str]]:
        inlet, mapper = self._buffer.inlet, self._mapper
        if not self._is_wanted():
            return [(OK, f"{inlet.waiting('poses')} (only depth needs them)")]
        inlet = self._frames.moving if self.settings.world_frame else inlet
        states = self._calibration.states() + ([] if inlet.flowing else [(WARN, inlet.waiting("poses"))])
        if self.settings.world_frame and self._buffer.problem:
            states.append(
                (WARN, f"waiting for poses: {self._buffer.problem}; check world_frame and frame_id")
            )
        if self._unmounted:
            cure = "set frame_id or camera_in_body"
            states.append(
                (WARN, f"taking the poses of {self._body} for the camera's: {self._unmounted}; {cure}")
            )
        states += self._starved(self._last_window)
        if mapper and mapper.problem:
            states.append((WARN, mapper.problem))
        elif mapper and not len(mapper.map):
            states.append((OK, "waiting for baseline: the first keyframe needs more travel"))
        return states

    def _values(self) -> dict[str, Any]:
        mapper, values = (
            self._mapper,
            {"lost_poses": self._buffer.inlet.lost, "bad_transforms": self._frames.refused},
        )
        if mapper is None:
            return values
        corrected = {f"corrected_{name}": value for name, value in mapper.corrections(self._mounting).items()}
        return {**values, "map_points": len(mapper.map), "evicted_points": mapper.map.evicted, **corrected}


def _step_back() -> None:
    """Lower this thread's priority, so that mapping takes only the time that the estimator leaves."""
    with contextlib.suppress(OSError, AttributeError):
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
