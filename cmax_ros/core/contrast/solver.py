"""Newton's method on the contrast, with a trust region measured in pixels."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..kernels.jit import aligned_zeros
from ..kernels.threads import Threads
from .contrast import Contrast
from .placing import Placed
from .view import View

TILE = 8
_TOLERANCE, _COARSE_TOLERANCE = 0.12, 0.2
"""A step below this many pixels of its image is the last. It leaves an error of about a tenth of itself."""
_WOBBLE = 1.5
"""Steps that go on at up to this many tolerances only follow the noise in the tiles' weights."""
_COARSEST = 20
"""Fewest pixels on the short side of the coarsest image."""


class Warp(Protocol):
    """A motion model. Its parameters θ are per second."""

    def move(self, events: Placed, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        """Write where the events would be at `events.stamp`."""

    def speed(self, theta: np.ndarray) -> float:
        """The RMS flow that θ causes, in pixels per second."""

    def distance(self, theta: np.ndarray, step: np.ndarray) -> float:
        """The RMS flow that a step from θ adds."""

    def step(self, contrast: Contrast, events: Placed, theta: np.ndarray, trust_radius: float) -> np.ndarray:
        """The Newton step, moving events by no more than about `trust_radius` pixels in half a window."""


class Solver:
    """`levels` are the contrasts from fine to coarse; `x` and `y` hold the events as last warped."""

    def __init__(self, view: View, threads: Threads) -> None:
        shrinks = [1] + [s for s in 2 ** np.arange(1, 9) if min(view.sensor) >= _COARSEST * s]
        self.levels = [Contrast(view, int(s), max(2, TILE // int(s)), threads) for s in shrinks]
        self._pixels = view.sensor[0] * view.sensor[1]
        self.x = self.y = self._memory = aligned_zeros(0)

    def move(self, warp: Warp, events: Placed, theta: np.ndarray) -> None:
        if len(self.x) != len(events.x):
            if len(self._memory) < 2 * len(events.x):
                self._memory = aligned_zeros(2 * len(events.x))
            self.x, self.y = self._memory[: 2 * len(events.x)].reshape(2, -1)
        warp.move(events, theta, self.x, self.y)

    def measure(self, warp: Warp, events: Placed, theta: np.ndarray, level: int = 0) -> Contrast:
        self.move(warp, events, theta)
        self.levels[level].measure(self.x, self.y, events, warp.speed(theta) * events.scale)
        return self.levels[level]

    def climb(
        self,
        warp: Warp,
        events: Placed,
        theta: np.ndarray,
        level: int = 0,
        steps: int = 12,
        slack: float = 0.0,
    ) -> tuple[np.ndarray, bool]:
        """Climb from θ at one level. Returns where it ended, and whether that is a peak.

        A step of `slack` pixels may be the last, if that is more than usual.
        """
        shrink = self.levels[level].shrink
        trust_radius, tolerance = (
            float(shrink),
            max((_COARSE_TOLERANCE if level else _TOLERANCE) * shrink, slack),
        )
        before, length = None, np.inf
        events = self._thinned(events, level)
        for _ in range(steps):
            step = warp.step(self.measure(warp, events, theta, level), events, theta, trust_radius)
            length = warp.distance(theta, step)
            if not length < np.inf:  # Events that fix nothing, as on a sensor one pixel wide.
                break
            theta = theta + step
            if length * events.scale < tolerance:
                return theta, True
            if (
                before is not None and warp.distance(theta, -step - before) < length
            ):  # It jumped over the peak.
                trust_radius = min(trust_radius, length * events.scale) / 2
            before = step
        return theta, steps > 1 and length * events.scale < _WOBBLE * tolerance

    def _thinned(self, events: Placed, level: int) -> Placed:
        """A coarse image does with about an event a pixel."""
        step = min(self.levels[level].shrink, int(events.count / max(self._pixels >> 2 * level, 1)))
        return events.every(step) if step > 1 else events

    def approach(
        self, warp: Warp, events: Placed, theta: np.ndarray, top: int, steps: int = 12, last: int = 1
    ) -> np.ndarray:
        """Climb at each level from `top` down to `last`."""
        for level in range(min(top, len(self.levels) - 1), last - 1, -1):
            theta = self.climb(warp, events, theta, level, steps)[0]
        return theta

    def descend(self, warp: Warp, events: Placed, theta: np.ndarray, top: int) -> tuple[np.ndarray, bool]:
        return self.climb(warp, events, self.approach(warp, events, theta, top))
