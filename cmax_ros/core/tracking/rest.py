"""Rest as a measurement: a scene that slowed down, and whose edges no longer fire.

Silence alone says nothing, as a capped lens, a lost driver and a blank wall are silent too.
"""

from __future__ import annotations

import numpy as np

from ..events import NS, Events, Size
from ..fit.activity import Activity

_SLOWED = 0.35
"""Share of the recent top speed below which the scene has slowed down."""
_CREEPING = 6.0
"""px/s. So slow a scene may stop at any time."""
_MEMORY = 3.0
"""Seconds in which the top speed and the widest coverage are forgotten to 1/e."""
_LONGEST_DOUBT = 3 * NS
"""Rest ends when it has not been confirmed for this long."""
_FAINTEST = 0.3
"""Pixels that an edge may move without firing."""
_MOST_TRAVEL = 0.8
"""Pixels. Events that can't rule out more are no evidence of rest."""
_FASTEST_UNSEEN = 0.04
"""rad/s. Silence that leaves more room than this is not reported."""


class Rest:
    def __init__(self, size: Size) -> None:
        self._size = size
        self._top_speed = self._widest = 0.0
        self._slowed, self._heard = False, 0
        self._texture: np.ndarray | None = None
        """Each cell's pairs of neighbours per pixel of motion, once the scene has slowed down and stopped."""

    @property
    def is_possible(self) -> bool:
        return self._texture is not None

    def moving(self, t: int, speed: float, coverage: float) -> None:
        kept = np.exp(-abs(t - self._heard) / NS / _MEMORY)
        self._top_speed, self._widest = max(speed, kept * self._top_speed), max(coverage, kept * self._widest)
        self._slowed = speed < max(_SLOWED * self._top_speed, _CREEPING) and coverage >= self._widest / 2
        self._heard, self._texture = t, None

    def stopped(self, events: Events, pixels: float) -> None:
        """Tracking has ended. These were its last events, during which the image moved by `pixels`."""
        if self._slowed:
            seen = Activity.of(events, self._size)
            self._texture, self._slowed = seen.pairs * seen.stirring / max(pixels, 1.0), False

    def widest_coverage(self, t: int) -> float:
        """That of the scenes that were in view lately."""
        return float(self._widest * (1 if self.is_possible else np.exp(-abs(t - self._heard) / NS / _MEMORY)))

    def unseen_speed(self, events: Events, activity: Activity, focal: float) -> float | None:
        """The speed (px/s) at which the scene may have moved unseen during these events; None unless it is at rest."""
        if abs(int(events.t[0]) - self._heard) > _LONGEST_DOUBT:
            self._texture = None
        if self._texture is None:
            return None
        textured = self._texture > 0
        quiet = textured & ~(activity.stirring & (activity.pairs > 0.1 * self._texture))
        if 3 * quiet.sum() <= 2 * textured.sum():  # Less may be something that passes by.
            return None
        pairs = max(activity.pairs[quiet].sum(), 0) + 2 * np.sqrt(activity.variance[quiet].sum())
        pixels = float(
            np.sqrt(pairs / self._texture[quiet].sum())
        )  # Below a pixel, pairs grow with its square.
        speed = max(pixels, _FAINTEST) * NS / max(int(events.t[-1] - events.t[0]), 1)
        if pixels > _MOST_TRAVEL or speed > _FASTEST_UNSEEN * focal:
            return None
        self._heard = int(events.t[-1])
        return speed
