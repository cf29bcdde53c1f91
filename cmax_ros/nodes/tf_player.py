"""Publish a bag's TF beside its events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..core.events import NS
from ..io.ros.bag_frames import BagFrames
from ..io.ros.tf import TF_TYPES, Entry
from .messages import convert
from .runtime.ros import message_class


class TfPlayer:
    def __init__(self, node: Node, frames: BagFrames) -> None:
        self._frames, self._kind = frames, message_class(TF_TYPES[0])
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.moving = node.create_publisher(self._kind, "/tf", 1000)
        # Only the last message is latched, so it has to hold every link.
        if links := {entry[2]: entry for entries in frames.entries(static=True) for entry in entries}:
            node.create_publisher(self._kind, "/tf_static", latched).publish(
                self._message(list(links.values()), 0)
            )
        self._coming: Iterator[list[Entry]] = iter(())
        self._next: list[Entry] | None = None

    def begin(self, t: int) -> None:
        """Start again, a second before the first event. Of older messages, only each link's last is sent."""
        self._coming, older = filter(None, self._frames.entries(static=False)), {}
        while (entries := next(self._coming, None)) and _stamp(entries) < t - NS:
            older.update({entry[2]: entry for entry in entries})
        self._next = [*older.values(), *(entries or ())] or None

    def publish_until(self, t: int, shift: int) -> None:
        while self._next and _stamp(self._next) <= t:
            self.moving.publish(self._message(self._next, shift))
            self._next = next(self._coming, None)

    def _message(self, entries: Sequence[Entry], shift: int) -> Any:
        transforms = []
        for stamp, parent, child, pose in entries:
            transforms.append(
                link := TransformStamped(header=convert.header(stamp + shift, parent), child_frame_id=child)
            )
            convert.set_vector(link.transform.translation, np.array(pose[:3]))
            convert.set_quaternion(link.transform.rotation, np.array(pose[3:]))
        return self._kind(transforms=transforms)


def _stamp(entries: Sequence[Entry]) -> int:
    return min(entry[0] for entry in entries)
