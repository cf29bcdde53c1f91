"""What the estimators of a calibrated camera's own motion share: rest, small scenes and the orientation."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ... import reasons
from ...camera import Camera
from ...contrast import tiles
from ...contrast.placing import Placed
from ...contrast.view import View
from ...settings import DEFAULTS, Settings
from ...warps.projective import ProjectiveWarp
from ..orientation.integration import Orientation
from ..orientation.panorama import Panorama
from ..pacing import Pace
from ..parallax import Signature
from ..rest import Rest
from ..tracker import Fit, Tracker
from .base import Estimator

_CELLS = 60
_FASTEST = 200.0
"""rad/s, over 1,900 revolutions a minute. More is a wrong unit of time."""
_UNSURE_OF_REST = 0.02
"""rad/s. Silence that leaves more room than this is not reported."""


class CameraMotionEstimator(Estimator):
    generators: np.ndarray

    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(View.of_camera(camera), settings)
        self.warp = self._projective = ProjectiveWarp(self.view, self.generators, self.threads)
        self._tracker = Tracker(self.view, self.solver, self._projective, settings.min_coverage)
        self._focal, self._places = (
            float(self.view.matrix[0, 0]),
            tiles.rays(self.view, self.solver.levels[0]),
        )
        self._still = np.zeros_like(self._places)
        self._orientation, self._rest = Orientation(), Rest()

    def reset(self) -> None:
        self._tracker.reset()
        self._orientation, self._rest = Orientation(), Rest()
        self.panorama = Panorama(self.view, self.solver, self.threads) if self.settings.panorama else None

    def _fit(self, events: Placed) -> dict[str, Any]:
        fields = None if self._following else self._silence(events)
        if fields is None:
            fields = self._motion(events)
            if fields["reason"] and self._following:
                fields = self._at_rest(events) or fields
        return {**fields, **self._oriented(events, fields)}

    def _oriented(self, events: Placed, fields: dict[str, Any]) -> dict[str, Any]:
        valid, panorama = not fields["reason"], self.panorama
        gap = valid and not self._orientation.advance(events.stamp, events.scale, fields["omega"])
        if panorama is None:
            return {"orientation": np.array(self._orientation.quaternion)}
        if valid:
            panorama.advance(
                events.stamp, self._orientation.quaternion, fields["omega"], fields["covariance"], gap
            )
        if valid and self.theta is not None and self.warp is not self._projective:
            panorama.travel()
        elif valid and self.theta is not None:
            panorama.hold(events, *self.positions(corrected=True), fields["omega"])
        return {
            "orientation": np.array(panorama.quaternion),
            "orientation_covariance": panorama.covariance,
            "orientation_state": panorama.state,
            "panorama": panorama,
        }

    def _too_few(self, events: Placed) -> dict[str, Any]:
        if events.count > 2 and (fields := self._at_rest(events)):
            return {**fields, **self._oriented(events, fields)}
        return super()._too_few(events)

    def _silence(self, events: Placed) -> dict[str, Any] | None:
        """What can be said without a search."""
        return self._at_rest(events) or (
            None if self.activity.shows_a_scene else {"reason": reasons.NO_STRUCTURE}
        )

    def _at_rest(self, events: Placed) -> dict[str, Any] | None:
        travel = self._rest.greatest_travel(self._window, self.activity)
        if travel is None or (speed := travel / (2 * events.scale)) > 2 * _UNSURE_OF_REST * self._focal:
            return None
        self.theta = None
        self._tracker.reset()
        return {
            "reason": "",
            **self._standing(np.linalg.inv(self._projective.metric[:3, :3]) * (speed / 2) ** 2),
        }

    def _follow(self, events: Placed) -> Fit:
        """The projective motion. A small scene counts if nothing else stirs, and nothing wider did lately."""
        fit = self._tracker.fit(events)
        if (
            fit.reason == reasons.SMALL_COVERAGE
            and self.settings.min_coverage <= DEFAULTS["min_coverage"]
            and not self._rest.saw_more_than(fit.trust.coverage, events.stamp)
            and self.activity.is_one_patch(fit.trust.coverage)
            and (self.activity.reaches_the_border or self._has_fixed_outline(events, fit))
        ):
            return replace(fit, reason="")
        return fit

    def _has_fixed_outline(self, events: Placed, fit: Fit) -> bool:
        """An object takes its outline along. A scene behind an opening, or a sensor's cropped region, does not."""
        self.solver.move(self._projective, events, fit.theta)
        raw, warped = np.array([events.x, events.y]), np.array([self.solver.x, self.solver.y])
        early, late = np.s_[:, : events.count // 4], np.s_[:, events.count - events.count // 4 : events.count]
        travel = np.median((raw - warped)[late], axis=1) - np.median((raw - warped)[early], axis=1)
        axis = np.abs(travel).argmax()
        ends = [np.percentile(raw[part][axis], [0.1, 99.9]) for part in (early, late)]
        clean = (
            np.ptp(ends[0]) < 0.8 * (self.view.width, self.view.height)[axis]
        )  # Else that is the noise's outline.
        return bool(clean and abs(travel[axis]) > 2 and ((ends[1] - ends[0]) / travel[axis] < 0.5).all())

    def _signature(self, fit: Fit) -> Signature:
        """Of what a projective fit leaves unexplained."""
        columns, span = fit.tiles.shape[2], max(2, round((self._places.shape[1] / _CELLS) ** 0.5))
        return Signature.of(
            tiles.pool(tiles.quadratics(fit.tiles, 1.0), self._places, self._still, columns, span)
        )

    def _verdict(self, events: Placed, fit: Fit, pace: Pace) -> str:
        """Why the fit is withheld. If it is not, it counts as the motion from here on."""
        self.theta, self.aligned = fit.theta, fit.trust.seen > 0
        if fit.reason:
            return fit.reason
        if not fit.rates[:3] @ fit.rates[:3] < _FASTEST**2:
            return reasons.TOO_FAST
        size = len(fit.rates)
        sigma = abs(float(np.vdot(self._projective.metric[:size, :size], fit.trust.covariance))) ** 0.5
        if not self._settles_for(pace.beyond(sigma, 2 * events.scale)):
            return reasons.STATIC
        self._rest.moving(self._window, events.stamp, pace, fit.trust.coverage)
        return ""

    @abstractmethod
    def _motion(self, events: Placed) -> dict[str, Any]:
        """Set `warp` and `theta`, and return the model's fields with the reason."""

    @abstractmethod
    def _standing(self, covariance: np.ndarray) -> dict[str, Any]:
        """The model's fields at rest, given the covariance of ω."""
