"""What the window, estimator and mapper stages share."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from threading import Event, Thread
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from ...core.settings import SPECS, Settings
from ...core.stream.windows import Window
from ..runtime.health import ERROR, WARN, Health
from ..runtime.inlet import Inlet
from ..runtime.worker import Worker


@dataclass(frozen=True)
class Delivery:
    window: Window
    frame_id: str
    arrived: float
    """When its last event reached this process, on the monotonic clock."""


class Stage(ABC):
    """Callbacks only enqueue. `_handle`, `_idle`, `_apply` and `_reset` run on the stage's own thread."""

    def __init__(self, node: Node, role: str, settings: Settings, unit: str, rated: tuple[str, ...]) -> None:
        self.node, self.settings = node, settings
        self.inlets: list[Inlet] = []
        self.source: Inlet | None = None
        """Where windows come from, if from another process."""
        self.health = Health(f"{node.get_fully_qualified_name()[1:]}: {role}", node.get_logger(), rated)
        self.worker = Worker(self.health, self._handle, self._idle, unit)
        self._limit(settings)

    def configure(self, settings: Settings) -> None:
        def apply() -> None:
            changed = {n for n in SPECS if getattr(settings, n) != getattr(self.settings, n)}
            self.settings = settings
            self._apply(changed)

        self._limit(settings)
        self.worker.order(apply)

    def reset(self) -> None:
        """Returns when it is done, so that what the caller sends next is kept."""
        done = Event()
        self.worker.clear()
        self.worker.order(self._reset)
        self.worker.order(done.set)
        done.wait(timeout=5)
        self.health.clear()

    def status(self, receiver: Thread) -> DiagnosticStatus:
        threads = {"worker": self.worker.thread, "receiver": receiver}
        dead = [
            (ERROR, f"the {n} thread is dead: restart the node")
            for n, t in threads.items()
            if not t.is_alive()
        ]
        lost = {"lost_windows": self.source.lost} if self.source else {}
        return self.health.status(dead + self._states(), self._values() | lost)

    def _starved(self, last_window: float) -> list[tuple[bytes, str]]:
        if time.monotonic() - last_window < 1.5:
            return []
        return [(WARN, self.source.waiting("windows") if self.source else "waiting for windows: no events")]

    def _limit(self, settings: Settings) -> None:
        self.worker.max_bytes = settings.queue_megabytes * 2**20
        self.worker.max_wait = settings.max_latency / 2  # An event passes two queues.

    def _values(self) -> dict[str, Any]:
        return {}

    @abstractmethod
    def compile(self) -> None: ...

    @abstractmethod
    def _handle(self, item: Any, pressure: float) -> None: ...

    @abstractmethod
    def _idle(self, seconds: float) -> None: ...

    @abstractmethod
    def _apply(self, changed: set[str]) -> None: ...

    @abstractmethod
    def _reset(self) -> None: ...

    @abstractmethod
    def _states(self) -> list[tuple[bytes, str]]: ...
