"""A reliable publisher that knows whether anyone listens."""

import time
from typing import Any

from rclpy.node import Node

_RECOUNT = 0.02
"""Asking DDS on every window, for every topic, would cost as much as publishing."""


class Outlet:
    def __init__(self, node: Node, kind: Any, topic: str, depth: int) -> None:
        self._publisher = node.create_publisher(kind, topic, depth)
        self.publish = self._publisher.publish
        self._subscribers, self._counted = 0, 0.0

    @property
    def subscribers(self) -> int:
        now = time.monotonic()
        if now - self._counted > _RECOUNT:
            self._subscribers, self._counted = self._publisher.get_subscription_count(), now
        return self._subscribers
