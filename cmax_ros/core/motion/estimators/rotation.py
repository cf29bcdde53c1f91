"""The event gyroscope. It fits a rotation alone while that will do, and a rigid scene while there is parallax."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import reasons
from ...camera import Camera
from ...contrast.placing import Placed
from ...settings import Settings
from ...warps import rotation
from ..parallax import HiddenTravel, Signature
from ..tracker import Fit
from ..travel import Journey, TravelTracker
from .camera_motion import CameraMotionEstimator

_SUSPICIOUS, _UNEVEN = 5.0, 0.05
"""The strength of a rotation's signature, and its relief (px), at which a rigid scene is tried."""
_RELIEF, _RELIEF_TO_STAY = 2.6, 2.0
"""How many times better than a plane a rigid scene must explain the flow."""
_FAINT, _RELIEF_IF_FAINT = 30.0, 3.5
"""A signature of less strength needs more relief, since a lamp's flashes give as much."""
_FLAT_AND_CERTAIN = 400.0
"""Travel before a flat scene counts at this strength. Less may be a lens that was calibrated roughly."""
_LEAST_FOR_DEPTH = 0.8
"""Pixels per half window. With less, a free ρ fits the pixels' thresholds rather than the scene."""
_MOSTLY_FAR = 0.5
"""With this share of the view far away, a rotation alone may do."""
_PAUSE = 8
"""The most windows for which a model that did not do is left alone."""
_MAY_BE_PARALLAX = (
    reasons.NO_STRUCTURE,
    reasons.AMBIGUOUS,
    reasons.NO_PEAK,
    reasons.SMALL_COVERAGE,
    reasons.STATIC,
)


class RotationEstimator(CameraMotionEstimator):
    generators = rotation.GENERATORS

    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(camera, settings)
        self._travel = TravelTracker(self.view, self.solver, self.threads)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._travel.reset()
        self._hidden, self._travelling, self._pause = HiddenTravel(), False, 0
        self._patience = 1

    def _motion(self, events: Placed) -> dict[str, Any]:
        self._pause -= 1
        journey = self._travel.fit(events, None) if self._travelling else None
        if journey and self._shows_travel(events, journey):
            if self._pause > 0 or journey.far < _MOSTLY_FAR:
                return self._travelled(events, journey)
            self._pause = _PAUSE  # What is near may be an object that passes a turning camera.
        fit, signature = self._turn_from(events, journey)
        if self._is_suspect(events, fit, signature):
            if journey is None and (self._pause <= 0 or (fit.reason and self._following)):
                journey = self._travel.fit(events, None if fit.reason else fit.theta)
                self._pause, self._patience = self._patience, min(2 * self._patience, _PAUSE)
                self._pause *= journey.fit.reason != reasons.NO_PEAK
                if fit.reason and self._shows_travel(events, journey) and journey.far > _MOSTLY_FAR:
                    fit, signature = self._turn_from(events, journey)
                    if not self._is_suspect(events, fit, signature):
                        journey = None
            # Travel refines a valid rotation. A much slower motion has found something else, such as a lamp's flashes.
            refines = journey and (fit.reason or 2 * journey.pace.speed > self._projective.speed(fit.theta))
            if journey and refines and self._shows_travel(events, journey):
                return self._travelled(events, journey)
        return self._turned(events, fit, signature)

    def _turn_from(self, events: Placed, journey: Journey | None) -> tuple[Fit, Signature | None]:
        if journey and not journey.fit.reason:
            self._tracker.suggest(events, journey.turn)
        fit = self._follow(events)
        return fit, self._signature(fit) if fit.trust.seen else None

    def _is_suspect(self, events: Placed, fit: Fit, signature: Signature | None) -> bool:
        if fit.reason or signature is None:
            return fit.reason in _MAY_BE_PARALLAX and self.activity.shows_a_scene
        speed = self._projective.speed(fit.theta) * events.scale
        return signature.strength(speed) > _SUSPICIOUS or signature.relief > _UNEVEN

    def _shows_travel(self, events: Placed, journey: Journey) -> bool:
        fit, lenient = journey.fit, self._travelling
        if fit.reason or fit.trust.coverage < self.settings.min_coverage / (2 if lenient else 1):
            return False
        if journey.pace.speed < max(
            _LEAST_FOR_DEPTH / events.scale, journey.pace.change * events.scale / 1.5 * (not lenient)
        ):
            return False
        flat = journey.signature.strength(0) > _FLAT_AND_CERTAIN / (2 if lenient else 1)
        least = (
            _RELIEF_TO_STAY
            if lenient
            else _RELIEF
            if journey.signature.strength(0) > _FAINT
            else _RELIEF_IF_FAINT
        )
        return flat or (journey.relief > least and journey.signature.relief > _UNEVEN)

    def _travelled(self, events: Placed, journey: Journey) -> dict[str, Any]:
        self.warp, fit = self._travel.warp, journey.fit
        if not (reason := self._verdict(events, fit, journey.pace)):
            fit, self._travelling = self._travel.accept(events, journey), True
            self._tracker.reset()
            self._patience = 1
        return {"omega": fit.rates, "covariance": fit.trust.covariance, "reason": reason}

    def _turned(self, events: Placed, fit: Fit, signature: Signature | None) -> dict[str, Any]:
        self.warp, pace = self._projective, self._tracker.pace(fit.theta)
        if not (reason := self._verdict(events, fit, pace)) and signature:
            hidden = self._hidden.covariance(signature, pace.speed * events.scale)
            fit = self._tracker.accept(events, fit).widened(hidden / (self._focal * events.scale) ** 2)
            self._travelling = False
        elif not self.needs_more:
            self._travelling = False
        return {"omega": fit.rates, "covariance": fit.trust.covariance, "reason": reason}

    def _standing(self, covariance: np.ndarray) -> dict[str, Any]:
        self._travelling, self._pause, self._patience = False, 0, 1
        return {"omega": np.zeros(3), "covariance": covariance}
