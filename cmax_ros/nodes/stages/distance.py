"""The distance to the plane, from a range sensor."""

from __future__ import annotations

import math
import time
from typing import Any

from rclpy.node import Node

from ..runtime.health import WARN, Health
from ..runtime.inlet import Inlet

_FRESH = 1.0
_GUESS = 1.0


class Distance:
    def __init__(self, node: Node, health: Health) -> None:
        self.inlet = Inlet(node, "range", ["sensor_msgs/msg/Range"], self._on_range, depth=5)
        self._health, self._heard = health, False
        self._last: tuple[float, float] | None = None

    def now(self, default: float) -> tuple[float, float]:
        """The distance, and its relative standard deviation: 1 if it is a guess, or a range that has gone stale."""
        return self._last[0] if self._last else default or _GUESS, float(
            self._is_stale() or not (self._heard or default)
        )

    def states(self, default: float) -> list[tuple[bytes, str]]:
        if not (self._heard or default):
            cure = f"publish a range on {self.inlet.name}, or set plane_distance"
            return [(WARN, f"the scale of the linear velocity is a guess: {cure}")]
        text = (
            f"waiting for a usable range on {self.inlet.name}: the scale of the linear velocity is uncertain"
        )
        return [(WARN, text)] if self._is_stale() else []

    def _is_stale(self) -> bool:
        return self._heard and (self._last is None or time.monotonic() - self._last[1] > _FRESH)

    def _on_range(self, message: Any) -> None:
        self._heard, value = True, message.range
        bounded = message.max_range > message.min_range
        if (
            math.isfinite(value)
            and value > 0
            and (not bounded or message.min_range <= value <= message.max_range)
        ):
            self._last = (value, time.monotonic())
        else:
            self._health.warn(
                "range", f"ignoring a range of {value:g} m: it is outside what the sensor measures"
            )
