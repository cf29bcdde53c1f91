"""What all estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..contrast.placing import Placed
from ..contrast.view import View
from ..events import Events
from ..settings import Settings
from ..stream.windows import Window
from ..tracking.orientation.panorama import Panorama


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The motion in one stretch of time, in the camera's optical frame. What is not estimated is None."""

    t: int
    """The middle of its duration, or the mean time of its window's events (ns). It is on the clock of the
    message headers, or of the file."""
    events: int
    duration: float
    """Seconds: those that `omega` is the mean over, or from its window's first event to the last."""
    reason: str = ""
    """Why the estimate is not valid; empty if it is."""
    doubt: str = ""
    """Why the σ of a valid ω is wide; empty if it is not."""
    lost: int = 0
    """Packets known to be missing from it."""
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
    """3×3, about the camera's axes."""
    orientation_state: str | None = None
    """With the setting `panorama`: held; or why it is integrated: searching, renewed or travelling."""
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
    """Windows in, estimates out. `shown`, `positions` and `outliers` describe each estimate until the next."""

    def __init__(self, view: View, settings: Settings) -> None:
        self.view, self.settings = view, settings
        self.panorama: Panorama | None = None
        self.effort = 1.0
        """An overloaded node lowers this. The camera's motion then costs less, and is less precise."""
        self.has_wrong_lens = False
        """Whether the events have shown that the calibration does not fit them."""

    def place(self, window: Window) -> Placed | None:
        """The part of `push` that another thread can do beforehand, if there is one."""
        return None

    def succeed(self, other: Estimator) -> None:  # noqa: B027
        """Go on from an estimator with other settings, as far as there is anything to keep."""

    def outliers(self) -> np.ndarray | None:
        """(height, width) on the sensor: True where events don't follow the estimate. None if the model has no mask."""
        return None

    @abstractmethod
    def push(self, window: Window, placed: Placed | None = None) -> Iterator[Estimate]:
        """The estimates that this window completes. The iterator must be used up."""

    @abstractmethod
    def flush(self) -> Iterator[Estimate]:
        """Those that still wait for later events."""

    @abstractmethod
    def shown(self) -> Events:
        """The events that a picture of the estimate shows."""

    @abstractmethod
    def positions(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        """Where those lie on the view: as they came, or moved to the estimate's time."""
