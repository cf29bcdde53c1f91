"""Follow a projective motion from window to window: start warm, check the result, search again if need be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..contrast.placing import Placed
from ..contrast.solver import Solver
from ..contrast.view import View
from ..warps.projective import ProjectiveWarp
from .history import History
from .trust import Trust, assess

LEAST_TRAVEL = 0.25
"""Pixels per half window. Events that move less come from hot pixels or flicker, not from motion."""
_MOST_ZOOM = 0.3
"""The largest change of log area per half window that is believed; more is event collapse."""
_BLUNTING = 0.7
"""A warm result with less than this share of the last one's sharpness may be on the wrong peak."""


@dataclass(frozen=True)
class Fit:
    theta: np.ndarray
    trust: Trust
    value: float
    reason: str
    """Why it is not valid; empty if it is."""


class Tracker:
    def __init__(self, view: View, solver: Solver, warp: ProjectiveWarp, min_coverage: float) -> None:
        self.warp = warp
        self._view, self._solver, self._min_coverage = view, solver, min_coverage
        self.reset()

    def reset(self) -> None:
        self._history = History(self.warp.size)
        self._sharpness = 0.0

    def fit(self, events: Placed) -> Fit:
        fit = prediction = None
        if self._history:
            prediction = self._history.predict(events.stamp, events.scale)
            fit = self._follow(events, prediction)
        if fit is None or fit.reason or fit.trust.sharpness < _BLUNTING * self._sharpness:
            fit = self._search(events, fit)
        if not fit.reason:
            self._sharpness = fit.trust.sharpness
            if prediction is not None and self._history:
                fit = _allow_for_surprise(fit, fit.theta - prediction[0], events)
            self._history.add(events.stamp, events.scale, fit.theta)
        return fit

    def _follow(self, events: Placed, prediction: np.ndarray) -> Fit:
        """One step from the prediction; if that was off, correct the acceleration too and climb on."""
        self.warp.trend = prediction[1:]
        theta, converged = self._solver.climb(self.warp, events, prediction[0], steps=1)
        if not converged:
            trend = self._history.trend_through(events.stamp, events.scale, theta)
            self.warp.trend = self.warp.trend if trend is None else trend
            theta, converged = self._solver.climb(self.warp, events, theta, steps=5)
        return self._judge(events, theta, converged)

    def _search(self, events: Placed, warm: Fit | None) -> Fit:
        """From rest. Coarse images reach fast motion but can be misled, so in doubt start from fine ones too."""
        trend, rest = self.warp.trend, np.zeros(self.warp.size)
        self.warp.trend = np.zeros_like(trend)
        fits = [warm] if warm else []
        for top in (len(self._solver.levels), 1):
            fits.append(fit := self._judge(events, *self._solver.descend(self.warp, events, rest, top)))
            confirms = warm and self.warp.speed(fit.theta - warm.theta) * events.scale < 0.5
            if confirms or (not fit.reason and fit.trust.sharpness > _BLUNTING * (self._sharpness or 1.0)):
                break
        best = max(fits, key=lambda fit: (not fit.reason, fit.value))
        if best is warm:
            self.warp.trend = trend
        elif not best.reason and warm and self.warp.speed(best.theta - warm.theta) * events.scale > 1:
            self._history = History(self.warp.size)
        return best

    def _judge(self, events: Placed, theta: np.ndarray, converged: bool) -> Fit:
        contrast = self._solver.levels[0]
        trust = assess(self.warp, contrast, self._view, events.scale)
        if trust.seen == 0:
            reason = reasons.NO_STRUCTURE
        elif trust.seen < self.warp.size:
            reason = reasons.AMBIGUOUS
        elif not converged:
            reason = reasons.NO_PEAK
        elif self.warp.speed(theta) * events.scale < LEAST_TRAVEL:
            reason = reasons.STATIC
        elif self.warp.zoom(theta) * events.scale > _MOST_ZOOM:
            reason = reasons.COLLAPSE
        elif trust.coverage < self._min_coverage:
            reason = reasons.SMALL_COVERAGE
        else:
            reason = ""
        if trust.coverage < 2 * self._min_coverage:
            # It may be an object before a camera at rest: at the limit, zero lies within three sigma.
            doubt = theta * min(2 - trust.coverage / self._min_coverage, 1) ** 2 / 3
            trust = replace(trust, covariance=trust.covariance + np.outer(doubt, doubt))
        return Fit(theta, trust, contrast.value, reason)


def _allow_for_surprise(fit: Fit, surprise: np.ndarray, events: Placed) -> Fit:
    """Widen the covariance by what an unforeseen change of speed can do inside one window.

    Spread over the two half windows since the last result, it is an acceleration of surprise / 2 per unit of
    tau, which shifts the fit by the skew; or a curvature of up to one surprise, which shifts it by a tenth.
    """
    shift = surprise * (abs(events.skew) / 2 + 0.1)
    covariance = fit.trust.covariance + shift[:, None] * shift
    return replace(fit, trust=replace(fit.trust, covariance=covariance))
