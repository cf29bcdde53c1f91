"""Rest as a measurement: a scene that slowed down, and whose edges no longer fire.

Silence alone says nothing, as a capped lens, a lost driver and a blank wall are silent too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import NS
from ..stream.windows import Window
from .activity import Activity
from .pacing import LONGEST, Pace

_SLOWED = 0.35
"""Share of the recent top speed below which the scene has slowed down."""
_CREEPING = 6.0
"""px/s. So slow a scene may stop at any time."""
_MEMORY = 3.0
"""Seconds in which the top speed and the widest coverage are forgotten to 1/e."""
_FARTHEST = 30.0
"""Pixels that the scene may have moved since it was last measured."""
_LONGEST_SILENCE = 1.0
_FAINTEST = 0.3
"""Pixels that an edge may move without firing."""
_MOST_TRAVEL = 0.8
"""Pixels. A window that can't rule out more is no evidence of rest."""


@dataclass(frozen=True)
class _Sighting:
    window: Window
    stamp: int
    pace: Pace
    coverage: float


class Rest:
    def __init__(self) -> None:
        self._last: _Sighting | None = None
        self._top_speed = self._widest = 0.0
        self._per_pixel: np.ndarray | None = None
        """Each cell's pairs per pixel of travel, once the scene has come to rest."""
        self._heard = 0

    def moving(self, window: Window, stamp: int, pace: Pace, coverage: float) -> None:
        kept = np.exp(-abs(stamp - self._last.stamp) / NS / _MEMORY) if self._last else 0.0
        self._top_speed, self._widest = (
            max(pace.speed, kept * self._top_speed),
            max(coverage, kept * self._widest),
        )
        self._last, self._per_pixel, self._heard = (
            _Sighting(window, stamp, pace, coverage),
            None,
            int(window.events.t[-1]),
        )

    def saw_more_than(self, coverage: float, stamp: int) -> bool:
        """Whether a much wider scene was in view lately."""
        if self._last is None:
            return False
        age = 0.0 if self._per_pixel is not None else abs(stamp - self._last.stamp) / NS
        return bool(self._widest * np.exp(-age / _MEMORY) > 1.5 * coverage)

    def greatest_travel(self, window: Window, activity: Activity) -> float | None:
        """The pixels by which the scene may have moved unseen in this window; None unless it is at rest."""
        per_pixel = self._texture(window)
        if per_pixel is None:
            return None
        textured = per_pixel > 0
        quiet = textured & ~(activity.stirring & (activity.pairs > 0.1 * per_pixel))
        if 3 * quiet.sum() <= 2 * textured.sum():  # Less may be something that passes by.
            if self._per_pixel is not None and abs(int(window.events.t[-1]) - self._heard) > LONGEST * NS:
                self._last = None
            return None
        pairs = max(activity.pairs[quiet].sum(), 0) + 2 * np.sqrt(activity.variance[quiet].sum())
        travel = float(np.sqrt(pairs / per_pixel[quiet].sum()))  # Below a pixel, pairs grow with its square.
        if travel > _MOST_TRAVEL:
            return None
        self._per_pixel, self._heard = per_pixel, int(window.events.t[-1])
        return max(travel, _FAINTEST)

    def _texture(self, window: Window) -> np.ndarray | None:
        last, start = self._last, int(window.events.t[0])
        if last is None or start - self._heard > (LONGEST + _LONGEST_SILENCE) * NS:
            return None
        if self._per_pixel is not None:
            return self._per_pixel
        pace, elapsed = last.pace, (start - last.stamp) / NS
        stops_in = pace.speed / max(pace.slowing, 1e-9)
        slowed = pace.speed < max(_SLOWED * self._top_speed, _CREEPING) or stops_in < 2 * elapsed
        if (
            not slowed
            or pace.speed * min(elapsed, stops_in / 2) > _FARTHEST
            or last.coverage < self._widest / 2
        ):
            return None
        seen, times = Activity.of(last.window.events, last.window.size), last.window.events.t
        return seen.pairs * seen.stirring / max(pace.speed * int(times[-1] - times[0]) / NS, 1.0)
