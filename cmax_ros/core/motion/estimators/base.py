"""What all estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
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
from ..activity import Activity
from ..orientation.panorama import Panorama
from ..pacing import Pace

_FEWEST_EVENTS = 100
_SHORTEST = 1e-6
_CURED_BY_MORE = (
    reasons.FEW_EVENTS,
    reasons.NO_STRUCTURE,
    reasons.AMBIGUOUS,
    reasons.NO_PEAK,
    reasons.STATIC,
    reasons.SMALL_COVERAGE,
)
_LASTING = 0.3
"""Of the activity. With less, the edges have already moved by several pixels."""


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
    """omega integrated since the first valid estimate, as a quaternion (x, y, z, w); or held to the panorama."""
    orientation_covariance: np.ndarray | None = None
    """With the setting `panorama`, as are the next two: 3×3, about the camera's axes."""
    orientation_state: str | None = None
    """held; or why it is integrated: searching, renewed or travelling."""
    panorama: Panorama | None = None
    """The one that later windows go on adding to. Its `picture()` draws it."""
    flow: np.ndarray | None = None
    """(height, width, 2) in px/s on the sensor's own grid, NaN where unknown."""
    flow_sigma: np.ndarray | None = None
    """(height, width) in px/s: the standard deviation of each component of the flow, NaN where that is unknown."""
    matrix: np.ndarray | None = None
    """The homography's A = ω̂ − (v/d)·nᵀ in 1/s, less the multiple of I that makes its trace zero."""
    heading: np.ndarray | None = None
    """The unit direction of the camera's travel; None while it can't be seen."""
    heading_sigma: float | None = None
    """Its standard deviation, in rad."""
    nearness: np.ndarray | None = None
    """Speed over depth in 1/s, NaN where unknown: a coarse image that spans the corrected one."""

    @property
    def valid(self) -> bool:
        return not self.reason


class Estimator(ABC):
    """After `estimate`, the attributes describe that window until the next call."""

    warp: Warp
    spared_threads = 1
    """Cutting and placing the next window takes about as long as solving this one, so it gets a thread to itself."""

    def __init__(self, view: View, settings: Settings) -> None:
        self.view, self.settings = view, settings
        self.threads = Threads(max(1, Threads(settings.threads).count - self.spared_threads))
        self.solver = Solver(view, self.threads)
        self.placed: Placed
        self.theta: np.ndarray | None = None
        self.pace: Pace | None = None
        """Of a valid motion."""
        self.panorama: Panorama | None = None
        self.aligned = False
        """Whether some motion lined the events up, valid or not."""
        self.needs_more = False
        """Whether a longer window may show what this one does not."""
        self._run: int | None = None
        self._window: Window
        self._activity: Activity | None = None
        self._wants_more: Callable[[Pace], bool] | None = None
        self._following = False
        """Whether the window before had a valid motion."""

    def place(self, window: Window) -> Placed:
        """The part of `estimate` that another thread can do beforehand."""
        return place(self.view, window.events, self.settings.polarity)

    def estimate(
        self, window: Window, placed: Placed | None = None, wants_more: Callable[[Pace], bool] | None = None
    ) -> Estimate:
        """A motion for which the caller `wants_more` events is withheld, and leaves no trace."""
        if window.run != self._run:
            self._run, self.pace = window.run, None
            self.reset()
        events, self._following = window.events, self.pace is not None
        self._window, self._activity, self._wants_more = window, None, wants_more
        self.placed, self.theta, self.pace, self.aligned = placed or self.place(window), None, None, False
        self.needs_more = False
        enough = len(events) >= _FEWEST_EVENTS and self.placed.scale >= _SHORTEST
        fields = self._fit(self.placed) if enough else self._too_few(self.placed)
        if fields["reason"] and not self.needs_more:
            self.needs_more = fields["reason"] in _CURED_BY_MORE and self.activity.lasting > _LASTING
        return Estimate(
            t=self.placed.stamp + events.offset,
            events=len(events),
            duration=int(events.t[-1] - events.t[0]) / NS,
            lost=events.lost,
            **fields,
        )

    @property
    def activity(self) -> Activity:
        self._activity = self._activity or Activity.of(self._window.events, self._window.size)
        return self._activity

    def positions(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        """Where the last window's events lie on the view: as they came, or moved to the estimate's time."""
        if not corrected or self.theta is None:
            return self.placed.x, self.placed.y
        self.solver.move(self.warp, self.placed, self.theta)
        return self.solver.x, self.solver.y

    def _settles_for(self, pace: Pace) -> bool:
        """Whether a motion that is otherwise valid has moved the edges far enough."""
        self.needs_more = self._wants_more is not None and self._wants_more(pace)
        self.pace = None if self.needs_more else pace
        return not self.needs_more

    def _too_few(self, events: Placed) -> dict[str, Any]:
        return {"reason": reasons.FEW_EVENTS}

    @abstractmethod
    def reset(self) -> None:
        """Forget all earlier windows."""

    @abstractmethod
    def _fit(self, events: Placed) -> dict[str, Any]:
        """Set `theta`, and return the model's fields of the Estimate."""
