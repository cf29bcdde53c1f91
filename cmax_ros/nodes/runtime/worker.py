"""A thread behind a queue that is capped in bytes and in waiting time."""

from __future__ import annotations

import math
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any

from ...core.errors import CmaxError
from .health import Health

THIN_ABOVE, THIN_UNTIL = 0.5, 0.15
"""The pressures at which stages start and stop leaving out every second event. Thinning harder makes windows
too faint or too long to solve, and a failed search costs more than was saved; so the rest is dropped."""
_TICK, _DOZE = 0.05, 0.005


class Worker:
    """Calls `handle(item, pressure)` for each item, and `idle(seconds without items)` in between.

    Pressure is the item's wait as a share of `max_wait`. Items that have waited longer are dropped, oldest
    first, but never the newest. With `in_runs`, all but the newest go at once, which leaves few long holes
    instead of many short ones. No exception from an item ends the thread.
    """

    def __init__(
        self, health: Health, handle: Callable[[Any, float], None], idle: Callable[[float], None], unit: str
    ) -> None:
        self.max_bytes, self.max_wait, self.in_runs = 2**27, math.inf, False
        self.needed_bytes = 0
        """The handler may say that less input can give no result. The thread then is not woken for less."""
        self._health, self._handle, self._idle, self._dropped = health, handle, idle, f"dropped_{unit}"
        self._items: deque[tuple[Any, int, float]] = deque()
        self._orders: deque[Callable[[], None]] = deque()
        self._bytes, self._running = 0, True
        self._wake = threading.Condition()
        self.thread = threading.Thread(target=self._loop, name=health.name, daemon=True)
        health.counts[self._dropped] = 0

    def put(self, item: Any, size: int) -> None:
        with self._wake:
            self._items.append((item, size, time.monotonic()))
            self._bytes += size
            self._shed()
            if self._bytes >= self.needed_bytes:
                self._wake.notify()

    def take_waiting(self, most_bytes: int) -> list[Any]:
        """For the handler: the items that follow its own, as far as they have come."""
        items = []
        with self._wake:
            while self._items and (most_bytes := most_bytes - self._items[0][1]) >= 0:
                item, size, _ = self._items.popleft()
                self._bytes -= size
                items.append(item)
        return items

    def pressure(self) -> float:
        """That of the item that has waited longest."""
        with self._wake:
            return (time.monotonic() - self._items[0][2]) / self.max_wait if self._items else 0.0

    def order(self, function: Callable[[], None]) -> None:
        """Run `function` on the thread, ahead of the items."""
        with self._wake:
            self._orders.append(function)
            self._wake.notify()

    def clear(self) -> None:
        with self._wake:
            self._items.clear()
            self._bytes = 0

    def stop(self) -> None:
        with self._wake:
            self._running = False
            self._wake.notify()
        if self.thread.is_alive():
            self.thread.join(timeout=3)

    def _shed(self) -> None:
        too_old, sweeping = time.monotonic() - self.max_wait, False
        while len(self._items) > 1 and (
            sweeping or self._bytes > self.max_bytes or self._items[0][2] < too_old
        ):
            sweeping = self.in_runs
            self._bytes -= self._items.popleft()[1]
            self._health.counts[self._dropped] += 1
            self._health.warn(
                "overload",
                "overloaded: dropping the oldest input; lower the event rate, or for flow raise stride",
            )

    def _loop(self) -> None:
        busy = time.monotonic()
        while self._running:
            with self._wake:
                if not self._orders and self._bytes < self.needed_bytes:
                    self._wake.wait(min(_DOZE, self.max_wait / 10))
                    self.needed_bytes = 0
                elif not self._items and not self._orders:
                    self._wake.wait(_TICK)
                order = self._orders.popleft() if self._orders else None
                self._shed()
                item, size, since = self._items.popleft() if self._items and not order else (None, 0, 0.0)
                self._bytes -= size
            try:
                if order:
                    order()
                elif item is None:
                    self._idle(time.monotonic() - busy)
                else:
                    busy = time.monotonic()
                    self._handle(item, (busy - since) / self.max_wait)
            except CmaxError as error:
                self._health.refuse(error)
            except Exception as error:
                self._health.crash(error, traceback.format_exc())
