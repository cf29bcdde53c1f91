"""The event gyroscope."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...camera import Camera
from ...contrast.placing import Placed
from ...contrast.view import View
from ...settings import Settings
from ...warps import rotation
from ...warps.projective import ProjectiveWarp
from ..orientation import Orientation
from ..tracker import Fit, Tracker
from .base import Estimator


class RotationEstimator(Estimator):
    generators = rotation.GENERATORS

    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(View.of_camera(camera), settings)
        self.warp = warp = ProjectiveWarp(self.view, self.generators, self.threads)
        self._tracker = Tracker(self.view, self.solver, warp, settings.min_coverage)
        self._orientation = Orientation()

    def reset(self) -> None:
        self._tracker.reset()
        self._orientation = Orientation()

    def _fit(self, events: Placed) -> dict[str, Any]:
        fit = self._tracker.fit(events)
        self.theta = fit.theta
        motion = self._motion(fit, events)
        if not fit.reason:
            self._orientation.advance(events.stamp, events.scale, motion["omega"])
        return {**motion, "reason": fit.reason, "orientation": np.array(self._orientation.quaternion)}

    def _motion(self, fit: Fit, events: Placed) -> dict[str, Any]:
        return {"omega": fit.theta, "covariance": fit.trust.covariance}
