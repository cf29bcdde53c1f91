"""The distance to the plane, from a range sensor."""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.node import Node

from ...core.estimators import Estimate
from ...core.events import NS
from ...io.ros.messages import stamp_of
from ..runtime.health import WARN, Health
from ..runtime.inlet import Inlet

_FRESH = 1.0
_GUESS = 1.0
_OTHER_CLOCK = 10 * NS
"""Ranges that are stamped this far from an estimate count by their arrival instead."""
_USUAL_ERROR = 0.02
"""The relative standard deviation of a range that states no variance."""
_KEPT = 200


@dataclass(frozen=True)
class _Reading:
    t: int
    distance: float
    error: float
    arrived: float


class Distance:
    def __init__(self, node: Node, health: Health) -> None:
        self.inlet = Inlet(node, "range", ["sensor_msgs/msg/Range"], self._on_range, depth=50)
        self._health, self._heard = health, False
        self._readings: deque[_Reading] = deque(maxlen=_KEPT)

    def at(self, estimate: Estimate, default: float) -> tuple[float, float]:
        """The distance at its stamp, and the relative standard deviation: 1 for a guess, or a stale range."""
        if estimate.velocity is None or not (readings := list(self._readings.copy())):
            return default or _GUESS, float(self._heard or not default)
        nearest = min(reversed(readings), key=lambda reading: abs(reading.t - estimate.t))
        distance, age = nearest.distance, abs(nearest.t - estimate.t) / NS
        if abs(nearest.t - estimate.t) > _OTHER_CLOCK or readings[0].t == readings[-1].t == 0:
            nearest = readings[-1]
            distance, age = nearest.distance, time.monotonic() - nearest.arrived
        elif readings[0].t < estimate.t < readings[-1].t:
            times, distances = np.array(sorted((r.t - estimate.t, r.distance) for r in readings)).T
            distance = float(np.interp(0, times, distances))
        # v/d bounds how fast the distance changes, as a share of itself.
        approach = (
            np.linalg.norm(estimate.velocity)
            if estimate.normal is None
            else estimate.velocity @ estimate.normal
        )
        return distance, 1.0 if age > _FRESH else min(math.hypot(nearest.error, age * approach), 1.0)

    def states(self, default: float) -> list[tuple[bytes, str]]:
        if not (self._heard or default):
            cure = f"publish a range on {self.inlet.name}, or set plane_distance"
            return [(WARN, f"the scale of the linear velocity is a guess: {cure}")]
        if not self._heard or (self._readings and time.monotonic() - self._readings[-1].arrived < _FRESH):
            return []
        return [
            (
                WARN,
                f"waiting for a usable range on {self.inlet.name}: the scale of the linear velocity is uncertain",
            )
        ]

    def _on_range(self, message: Any) -> None:
        self._heard, value = True, message.range
        bounded = message.max_range > message.min_range
        if not (0 < value < math.inf and (not bounded or message.min_range <= value <= message.max_range)):
            self._health.warn(
                "range", f"ignoring a range of {value:g} m: it is outside what the sensor measures"
            )
            return
        variance, t = (
            getattr(message, "variance", 0.0),
            stamp_of(message),
        )  # Humble's message has no variance.
        if self._readings and t < self._readings[-1].t - NS:
            self._readings.clear()
        error = variance**0.5 / value if variance > 0 else _USUAL_ERROR
        self._readings.append(_Reading(t, value, error, time.monotonic()))
