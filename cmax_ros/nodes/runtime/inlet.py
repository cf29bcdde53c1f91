"""A subscription whose type and QoS follow the publisher's."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...core.errors import CmaxError
from .dds import uses_discovery_server
from .ros import message_class

_SILENCE = 1.5
"""Seconds without a message after which a topic counts as quiet."""
_TOO_COMMON = {"sensor_msgs/msg/PointCloud2"}
"""A topic of such a type is no likely candidate."""
_MOST_AT_ONCE = 32


class _NotForTheExecutor(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


def _latches(qos: QoSProfile) -> bool:
    return bool(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL)


class Inlet:
    """The Receiver's thread calls `poll`, `take` and the callback."""

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[str],
        callback: Callable[[Any], None],
        depth: int,
        raw: bool = False,
        latched: bool | None = None,
    ) -> None:
        """With `latched`, it follows only the publishers that latch, or only those that don't."""
        self._latched, self._blind = latched, uses_discovery_server()
        self.wanted = True
        self._node, self._topic, self.types, self._callback = node, topic, types, callback
        self._depth, self._raw = depth, raw
        self.name = node.resolve_topic_name(topic)
        self.reliability = "auto"
        self.type_name = ""
        self.publishers = self.lost = 0
        """`lost` counts the messages that are known to be missing."""
        self.problem, self._heard = "", 0.0
        self.subscription: Any = None
        self._knocker: Any = None
        self._sequence: int | None = None
        self._kind: tuple[str, bool, bool] | None = None

    @property
    def flowing(self) -> bool:
        return time.monotonic() - self._heard < _SILENCE

    def poll(self) -> None:
        """Subscribe, or subscribe again, if the publishers call for it."""
        if not self.wanted:
            self._unsubscribe()
            self.publishers, self.type_name = 0, ""
            return
        everyone = self._node.get_publishers_info_by_topic(self.name)
        if self._latched is not None:
            everyone = [p for p in everyone if _latches(p.qos_profile) == self._latched]
        usable = [p for p in everyone if p.topic_type in self.types]
        self._sequence = self._sequence if len(usable) == self.publishers else None
        self.publishers, self.problem = len(usable), ""
        if not usable:
            if everyone:
                self.problem = f"it carries {everyone[0].topic_type}, not {' or '.join(self.types)}"
            elif self._blind and self.subscription is None:
                self._knock()
            return
        offered = sorted({p.topic_type for p in usable})
        type_name = self.type_name if self.type_name in offered else offered[0]
        profiles = [p.qos_profile for p in usable if p.topic_type == type_name]
        reliable = all(q.reliability == ReliabilityPolicy.RELIABLE for q in profiles)
        if self.reliability == "reliable" and not reliable:
            self.problem = "the publisher is best effort, so set reliability to auto"
        reliable = reliable if self.reliability == "auto" else self.reliability == "reliable"
        latched = reliable and all(map(_latches, profiles))
        if (type_name, reliable, latched) != self._kind:
            try:
                self._subscribe(type_name, reliable, latched)
            except (CmaxError, RuntimeError) as error:
                self.problem = str(error)

    def take(self) -> bool:
        """Hand the waiting messages to the callback. False if more may be waiting."""
        for _ in range(_MOST_AT_ONCE):
            try:
                taken = self.subscription.handle.take_message(self.subscription.msg_type, self._raw)
            except (RuntimeError, ValueError):  # It does not deserialise as its type.
                self.lost += 1
                continue
            if taken is None:
                return True
            # DDS numbers each publisher's messages, though Humble does not pass the number on.
            sequence = taken[1].get("publication_sequence_number") if self.publishers == 1 else None
            if sequence and self._sequence:
                self.lost += max(sequence - self._sequence - 1, 0)
            self._sequence, self._heard = sequence, time.monotonic()
            self._callback(taken[0])
        return False

    def waiting(self, what: str) -> str:
        """Why nothing arrives, as a sentence."""
        if self.problem:
            return f"waiting for {what} on {self.name}: {self.problem}"
        if self.publishers:
            return f"waiting for {what} on {self.name}: no {what} from its publisher"
        if self._heard:  # The topic is right, so another of its type is another sensor's.
            return f"waiting for {what} on {self.name}: no {what}, as its publisher has gone; start it again"
        topics = self._node.get_topic_names_and_types()
        others = [
            n
            for n, kinds in topics
            if n != self.name and "/cmax/" not in n and set(kinds) & set(self.types) - _TOO_COMMON
        ]
        cure = f"; remap {self._topic} to {' or '.join(others[:5])}" if others else ""
        return f"waiting for {what} on {self.name}: no {what}, as nothing publishes there{cure}"

    def _knock(self) -> None:
        """Read the topic as any type, so that a discovery server names its publishers. It matches by name alone."""
        for type_name in self.types:
            with suppress(CmaxError, RuntimeError):
                qos = QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
                self._knocker = self._knocker or self._node.create_subscription(
                    message_class(type_name),
                    self._topic,
                    self._callback,
                    qos,
                    raw=True,
                    callback_group=_NotForTheExecutor(),
                )

    def _unsubscribe(self) -> None:
        for subscription in filter(None, (self.subscription, self._knocker)):
            self._node.destroy_subscription(subscription)
        self.subscription = self._knocker = self._kind = None

    def _subscribe(self, type_name: str, reliable: bool, latched: bool) -> None:
        kind = message_class(type_name)
        self._unsubscribe()
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self.subscription = self._node.create_subscription(
            kind, self._topic, self._callback, qos, raw=self._raw, callback_group=_NotForTheExecutor()
        )
        self.type_name, self._kind, self._sequence = type_name, (type_name, reliable, latched), None
        self._node.get_logger().info(f"{self.name}: {type_name}, {'reliable' if reliable else 'best effort'}")
