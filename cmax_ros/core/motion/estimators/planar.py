"""Rotation, translation and the plane's normal, from a homography."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...camera import Camera
from ...contrast.placing import Placed
from ...settings import Settings
from ...warps import homography
from ..plane import PlaneTracker
from ..tracker import Fit
from .rotation import RotationEstimator


class PlanarEstimator(RotationEstimator):
    generators = homography.GENERATORS

    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(camera, settings)
        self._plane = PlaneTracker()
        self._to_rays = np.linalg.inv(self.view.matrix)

    def reset(self) -> None:
        super().reset()
        self._plane = PlaneTracker()

    def _motion(self, fit: Fit, events: Placed) -> dict[str, Any]:
        if not fit.trust.seen:
            return {}
        some = slice(0, events.count, events.count // 200 + 1)
        x, y = events.x[some], events.y[some]
        rays = self._to_rays @ np.array([x, y, np.ones_like(x)])[:, x >= 0]
        plane = PlaneTracker() if fit.reason else self._plane  # A bad window must not teach the tracker.
        return vars(plane.update(events.stamp, fit.theta, fit.trust.covariance, rays))
