"""One thread that takes the messages of all inlets.

rclpy's executor rebuilds its wait set in Python for every message, which costs about as much as a window's
estimate and holds the GIL meanwhile. This waits on the subscriptions alone, as rclpy.wait_for_message does,
and leaves timers and services to the executor.
"""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from .health import Health
from .inlet import Inlet

_LOOK_QUIET, _LOOK_FLOWING = 0.05, 1.0
"""Seconds between looks at a topic's publishers."""
_GATHER = 0.0015
"""Seconds for which messages that come thick and fast are left to gather. Each waking takes the GIL from a worker."""


class Receiver:
    def __init__(self, node: Node, inlets: Sequence[Inlet], health: Health) -> None:
        self._inlets, self._health, self._running = inlets, health, True
        self._began = 0.0
        context: Any = node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(len(inlets), 0, 0, 0, 0, 0, context)
        self.thread = threading.Thread(target=self._loop, name="receiver", daemon=True)

    def stop(self) -> None:
        self._running = False
        if self.thread.is_alive():
            self.thread.join(timeout=3)

    def _loop(self) -> None:
        looked = dict.fromkeys(self._inlets, 0.0)
        while self._running:
            try:
                now = time.monotonic()
                for inlet, then in looked.items():
                    if now - then > (_LOOK_FLOWING if inlet.flowing else _LOOK_QUIET):
                        looked[inlet] = now
                        inlet.poll()
                self._receive()
            except Exception as error:
                self._health.crash(error, traceback.format_exc())
                time.sleep(_LOOK_QUIET)

    def _receive(self) -> None:
        inlets = [inlet for inlet in self._inlets if inlet.subscription]
        if not inlets:
            time.sleep(_LOOK_QUIET)
            return
        self._wait_set.clear_entities()
        for inlet in inlets:
            self._wait_set.add_subscription(inlet.subscription.handle)
        self._wait_set.wait(int(_LOOK_QUIET * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        began = time.monotonic()
        emptied = [inlet.take() for inlet in inlets if inlet.subscription.handle.pointer in ready]
        if all(emptied) and began - self._began < 2 * _GATHER:
            time.sleep(_GATHER)
        self._began = began
