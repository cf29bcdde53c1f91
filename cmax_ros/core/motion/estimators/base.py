"""What all estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import reasons
from ...contrast.placing import Placed, place
from ...contrast.solver import Solver, Warp
from ...contrast.view import View
from ...events import NS
from ...kernels.threads import Threads
from ...settings import Settings
from ...stream.windows import Window

_FEWEST_EVENTS = 100
_SHORTEST = 1e-6


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The motion in one window, in the camera's optical frame. What is not estimated is None."""

    t: int
    """The mean time of the events (ns), on the clock of the message headers or of the file."""
    events: int
    duration: float
    """Seconds from the window's first event to its last."""
    reason: str = ""
    """Why the estimate is not valid; empty if it is."""
    lost: int = 0
    """Packets known to be missing from the window."""
    omega: np.ndarray | None = None
    """rad/s."""
    velocity: np.ndarray | None = None
    """v/d, in 1/s."""
    covariance: np.ndarray | None = None
    """Of omega (3×3), or of omega and then velocity (6×6)."""
    normal: np.ndarray | None = None
    """The plane's unit normal, facing the camera; None while the motion does not show it."""
    orientation: np.ndarray | None = None
    """omega integrated since the first valid estimate, as a quaternion (x, y, z, w)."""
    flow: np.ndarray | None = None
    """(height, width, 2) in px/s on the sensor's own grid, NaN where unknown."""

    @property
    def valid(self) -> bool:
        return not self.reason


class Estimator(ABC):
    """After `estimate`, `placed` and `theta` describe that window until the next call."""

    warp: Warp
    spared_threads = 1
    """Cutting and placing the next window takes about as long as solving this one, so it gets a thread to itself."""

    def __init__(self, view: View, settings: Settings) -> None:
        self.view, self.settings = view, settings
        self.threads = Threads(max(1, Threads(settings.threads).count - self.spared_threads))
        self.solver = Solver(view, self.threads)
        self.placed: Placed
        self.theta: np.ndarray | None = None
        self._run: int | None = None

    def place(self, window: Window) -> Placed:
        """The part of `estimate` that another thread can do beforehand."""
        return place(self.view, window.events, self.settings.polarity)

    def estimate(self, window: Window, placed: Placed | None = None) -> Estimate:
        if window.run != self._run:
            self._run = window.run
            self.reset()
        events = window.events
        self.placed, self.theta = placed or self.place(window), None
        enough = len(events) >= _FEWEST_EVENTS and self.placed.scale >= _SHORTEST
        return Estimate(
            t=self.placed.stamp + events.offset,
            events=len(events),
            duration=int(events.t[-1] - events.t[0]) / NS,
            lost=events.lost,
            **(self._fit(self.placed) if enough else {"reason": reasons.FEW_EVENTS}),
        )

    def positions(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        """Where the last window's events lie on the view: as they came, or moved to the estimate's time."""
        if not corrected or self.theta is None:
            return self.placed.x, self.placed.y
        self.solver.move(self.warp, self.placed, self.theta)
        return self.solver.x, self.solver.y

    @abstractmethod
    def reset(self) -> None:
        """Forget all earlier windows."""

    @abstractmethod
    def _fit(self, events: Placed) -> dict[str, Any]:
        """Set `theta`, and return the model's fields of the Estimate."""
