"""The robot's TF tree, as far as the stages need it."""

from __future__ import annotations

import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ...core.errors import CmaxError
from ...core.poses import Poses
from ...io.ros.tf import TF_TYPES, FrameTree, Transform, plain, transforms_in
from ..messages import convert
from ..runtime.inlet import Inlet
from ..runtime.ros import message_class

_HISTORY = 20_000
_SURVEY = 0.2
"""Seconds between whole readings of a /tf message that is not on the chain, which may show a change of the tree."""


class Frames:
    """Filled by the receiver, and read by the workers. /tf is subscribed to only once it is needed."""

    def __init__(self, node: Node) -> None:
        self._node, self._lock, self._tree = node, threading.Lock(), FrameTree(_HISTORY)
        # A bag may play /tf_static without latching it, and one subscription can't match both kinds.
        self._static = [
            Inlet(node, "/tf_static", TF_TYPES, self._on_static, 100, True, kind) for kind in (True, False)
        ]
        self.moving = Inlet(node, "/tf", TF_TYPES, self._on_moving, depth=1000, raw=True)
        self.moving.wanted = False
        self.inlets = [*self._static, self.moving]
        self.refused = 0
        self._chain: set[str] | None = None
        self._mounted: set[str] = set()
        """The frames on the way to the mountings that were asked for."""
        self._names: list[bytes] = []
        self._wants_poses = self._wants_mounting = False
        self._surveyed, self._newest = 0.0, 0
        self._views: dict[str, TransformStamped] = {}
        self._publisher: Any = None

    @property
    def changes(self) -> int:
        return self._tree.changes

    def follow_poses(self, wanted: bool) -> None:
        self._wants_poses, self.moving.wanted = wanted, wanted or self._wants_mounting

    def expect_mounting(self) -> None:
        """Some drivers repeat a fixed mounting on /tf."""
        self._wants_mounting = self.moving.wanted = True

    def mounting(self, body: str, camera: str) -> Transform:
        with self._lock:
            try:
                self._mounted |= {frame for frame, _ in self._tree.path(plain(body), plain(camera))}
                if not self._wants_poses or self._chain is not None:
                    self._keep(self._chain or set())
                return self._tree.mounting(plain(body), plain(camera))
            except CmaxError as error:
                self.expect_mounting()
                raise CmaxError(self._static[0].problem or self._static[1].problem or str(error)) from error

    def new_poses(self, world: str, camera: str, body: str) -> Poses:
        """Those that /tf has given since the last call. `body` stands in for a camera that the tree lacks."""
        world, camera = plain(world), plain(camera)
        with self._lock:
            try:
                body = (
                    self._tree.body_of(world, camera) if self._tree.knows(camera) or not body else plain(body)
                )
                poses = self._tree.poses(world, body, forget=True)
            except CmaxError:
                self._chain = None
                raise
            self._keep({frame for frame, _ in self._tree.path(world, body)})
        fresh = poses[poses.t != self._newest]
        self._newest = int(poses.t[-1]) if len(poses) else self._newest
        return replace(fresh, frame=world, body=body)

    def offer_view(self, name: str, parent: str, turn: tuple[float, ...]) -> None:
        """Hang a frame below `parent`, so that a viewer can be told a fixed frame before that one is known."""
        if (
            not name
            or name == parent
            or (name in self._views and self._views[name].header.frame_id == parent)
        ):
            return
        view = TransformStamped(header=convert.header(0, parent), child_frame_id=name)
        convert.set_quaternion(view.transform.rotation, np.array(turn, float))
        with self._lock:
            self._views[name], kind = view, message_class(TF_TYPES[0])
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._publisher = self._publisher or self._node.create_publisher(kind, "/tf_static", latched)
            self._publisher.publish(kind(transforms=list(self._views.values())))

    def _keep(self, frames: set[str]) -> None:
        """Between surveys, read only these links of /tf, and those of the mountings."""
        self._chain = frames | self._mounted
        self._names = [frame.encode() for frame in self._chain]

    def _on_static(self, raw: bytes) -> None:
        self._add(raw, True, None)

    def _on_moving(self, raw: bytes) -> None:
        if self._chain is None or time.monotonic() - self._surveyed > _SURVEY:
            self._surveyed = time.monotonic()
            self._add(raw, False, None)
        elif any(name in raw for name in self._names):
            self._add(raw, False, self._chain)

    def _add(self, raw: bytes, static: bool, only: set[str] | None) -> None:
        try:
            entries = [entry for entry in transforms_in(raw) if only is None or entry[2] in only]
        except CmaxError:
            self.refused += 1
            return
        with self._lock:
            self.refused += sum(not self._tree.add(*entry, static) for entry in entries)
