"""Poses as they arrive."""

from __future__ import annotations

import threading
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node

from ...core.errors import CmaxError
from ...core.events import NS
from ...core.poses import Poses
from ...io.ros.messages import POSE_TYPES, pose_from_message
from ..runtime.health import Health
from ..runtime.inlet import Inlet
from .frames import Frames

_MOST_POSES, _MOST_RUNS = 20_000, 4
_RESTART = NS // 5
"""A stamp this far behind the newest is a restart, if the next one follows it."""
_NONE = Poses(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 4)))


class PoseBuffer:
    """Filled by the receiver; `update` and the attributes belong to the mapper's thread."""

    def __init__(self, node: Node, health: Health, frames: Frames) -> None:
        self.inlet = Inlet(node, "pose", POSE_TYPES, self._on_pose, depth=1000)
        self.poses, self.body, self._frames = _NONE, "", frames
        self.problem = ""
        """Why /tf gives no poses."""
        self._ended: deque[Poses] = deque(maxlen=_MOST_RUNS)
        """The poses from before each restart that the events have not reached yet."""
        self._health, self._lock = health, threading.Lock()
        self._fresh: deque[tuple[int, np.ndarray, np.ndarray, str]] = deque(maxlen=_MOST_POSES)

    def clear(self) -> None:
        self.poses = _NONE
        self._ended.clear()

    def take_ended_run(self, t: int) -> Poses | None:
        """The poses of a run whose events ended at `t`, if the poses have restarted since."""
        while len(self._ended) > 1 and not self._ended[0].t[0] <= t <= self._ended[0].t[-1] + _RESTART:
            self._ended.popleft()
        return self._ended.popleft() if self._ended else None

    def drop_before(self, t: int) -> None:
        """Forget poses that no event will need. If all are that old, they stay, to explain the mismatch."""
        if (first := int(np.searchsorted(self.poses.t, t))) < len(self.poses):
            self.poses = self.poses[max(first - 1, 0) :]

    def follow_tf(self, world: str, camera: str, body: str) -> None:
        """Take what /tf has given. `body` stands in for a camera that the tree lacks."""
        try:
            new, self.problem = self._frames.new_poses(world, camera, body), ""
        except CmaxError as error:
            self.problem = str(error)
            return
        self.body = new.body
        self._health.counts["poses"] += len(new)
        with self._lock:
            self._fresh.extend(
                zip(new.t.tolist(), new.position, new.quaternion, [world] * len(new), strict=True)
            )

    def update(self) -> None:
        """Move what has arrived into `poses`."""
        with self._lock:
            fresh = list(self._fresh)
            self._fresh.clear()
        start, newest = 0, int(self.poses.t[-1]) if len(self.poses) else None
        for i, (t, *_) in enumerate(fresh):
            if newest is not None and t < newest - _RESTART:
                if i == len(fresh) - 1:  # Wait for the next pose to tell a restart from a stray.
                    with self._lock:
                        self._fresh.appendleft(fresh.pop())
                elif fresh[i + 1][0] < newest - _RESTART:
                    self._append(fresh[start:i])
                    self._ended.extend([self.poses] if len(self.poses) else [])
                    self.poses, start, newest = _NONE, i, t
            else:
                newest = t if newest is None else max(newest, t)
        self._append(fresh[start:])

    def _append(self, rows: list[tuple[int, np.ndarray, np.ndarray, str]]) -> None:
        """Poses in a new frame replace the others, as no path leads from one frame to the next."""
        if rows:
            frame = rows[-1][3] or "world"
            t, position, quaternion, _ = zip(
                *(row for row in rows if (row[3] or "world") == frame), strict=True
            )
            new = Poses(np.array(t), np.array(position), np.array(quaternion)).cleaned()
            old = self.poses if frame == self.poses.frame else _NONE
            parts = ((old.t, new.t), (old.position, new.position), (old.quaternion, new.quaternion))
            stamps, positions, quaternions = map(np.concatenate, parts)
            joined = Poses(stamps, positions, quaternions, frame)
            in_order = not (len(old) and len(new)) or new.t[0] > old.t[-1]
            self.poses = (joined if in_order else joined.cleaned())[-_MOST_POSES:]

    def _on_pose(self, message: Any) -> None:
        pose, self.body = pose_from_message(message), getattr(message, "child_frame_id", "")
        self._health.counts["poses"] += 1
        if np.isfinite(pose[1].sum() + pose[2].sum()) and pose[2].any():
            with self._lock:
                self._fresh.append(pose)
        else:
            self._health.counts["dropped_poses"] += 1
            self._health.warn("pose", "dropping poses with NaN or a zero quaternion: check their publisher")
