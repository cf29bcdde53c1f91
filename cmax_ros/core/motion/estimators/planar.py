"""Rotation, translation and the plane's normal, from a homography."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ... import reasons
from ...camera import Camera
from ...contrast.placing import Placed
from ...settings import Settings
from ...warps import homography, rotation
from ...warps.projective import ProjectiveWarp
from ..plane import PlaneTracker
from ..tracker import BLUNTING, Fit, Tracker
from .camera_motion import CameraMotionEstimator

_MOST_RELIEF = 0.08
"""Pixels per half window of flow that no plane explains, beyond noise."""
_WELL_ALIGNED, _BENT = 0.6, 0.4
"""A fit that aligns less of the view, and differs from a rotation by more pixels, is checked."""
_PAUSE = 4
"""Windows without that check, after one that confirmed the fit."""
_NOISY = 0.11
"""The same with the noise. A plane seldom leaves more."""


class PlanarEstimator(CameraMotionEstimator):
    generators = homography.GENERATORS

    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(camera, settings)
        self._plane = PlaneTracker(self._projective.metric)
        turning = ProjectiveWarp(self.view, rotation.GENERATORS, self.threads)
        self._turn, self._pause = Tracker(self.view, self.solver, turning, settings.min_coverage), 0
        self._to_rays = np.linalg.inv(self.view.matrix)

    def reset(self) -> None:
        super().reset()
        self._pause = 0
        self._plane = PlaneTracker(self._projective.metric)

    def _motion(self, events: Placed) -> dict[str, Any]:
        fit = self._follow(events)
        if not fit.trust.seen:
            return {"reason": self._verdict(events, fit, self._tracker.pace(fit.theta))}
        fit = self._allow_for_relief(events, self._unbent(events, fit))
        if not (reason := self._verdict(events, fit, self._tracker.pace(fit.theta))):
            fit = self._tracker.accept(events, fit)
        elif reason == reasons.NOT_PLANAR:
            self._tracker.suggest(events, fit.theta)
        some = slice(0, events.count, events.count // 200 + 1)
        x, y = events.x[some], events.y[some]
        rays = self._to_rays @ np.array([x, y, np.ones_like(x)])[:, x >= 0]
        plane = (
            PlaneTracker(self._projective.metric) if reason else self._plane
        )  # A bad window must not teach it.
        motion = plane.update(events.stamp, fit.rates, fit.trust.covariance, rays)
        matrix = (fit.rates @ homography.GENERATORS.reshape(8, 9)).reshape(3, 3)
        return {**vars(motion), "matrix": matrix, "reason": reason}

    def _unbent(self, events: Placed, fit: Fit) -> Fit:
        """Eight parameters can bend to take in an object and a strip of the scene. Three can't, so ask those."""
        self._pause -= 1
        warp, turn = self._projective, np.zeros_like(fit.theta)
        turn[:, :3] = fit.theta @ self._plane.to_turn.T
        if (
            self._pause > 0
            or fit.trust.aligned > _WELL_ALIGNED
            or warp.speed(fit.theta - turn) * events.scale < _BENT
        ):
            return fit
        plain = self._turn.fit(events)
        turn[:, :3] = plain.theta
        other = fit if plain.reason else self._tracker.refit(events, turn)
        if other is fit or other.reason or other.trust.aligned < BLUNTING * fit.trust.aligned:
            self._pause = _PAUSE
            return fit
        return other

    def _allow_for_relief(self, events: Placed, fit: Fit) -> Fit:
        """What stands out of the plane, or moves by itself, may shift the fit by as much as it leaves over."""
        signature = self._signature(fit)
        relief, unmodelled = signature.relief, 2 * signature.relief + max(signature.misfit - _NOISY, 0)
        fit = fit.widened(np.linalg.inv(self._projective.metric) * (unmodelled / events.scale) ** 2)
        return fit if fit.reason or relief < _MOST_RELIEF else replace(fit, reason=reasons.NOT_PLANAR)

    def _standing(self, covariance: np.ndarray) -> dict[str, Any]:
        zero = np.zeros(3)
        return {
            "omega": zero,
            "velocity": zero.copy(),
            "matrix": np.zeros((3, 3)),
            "covariance": np.kron(np.eye(2), covariance),
        }
