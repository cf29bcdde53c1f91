"""Follow the homography that starts a dense flow: start warm, check the result, search again if need be."""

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
BLUNTING = 0.7
"""A warm result with less than this share of the last one's aligned area may be on the wrong peak."""
_FAR_OFF = 0.5
"""Pixels per half window, in the first step."""


@dataclass(frozen=True)
class Fit:
    theta: np.ndarray
    trust: Trust
    reason: str
    """Why it is not valid; empty if it is."""


class Tracker:
    def __init__(self, view: View, solver: Solver, warp: ProjectiveWarp) -> None:
        self.warp = warp
        self._view, self._solver = view, solver
        self.reset()

    def reset(self) -> None:
        self._history = History(self.warp.size)
        self._expected: np.ndarray | None = None
        self._aligned = 0.0

    def fit(self, events: Placed) -> Fit:
        fit, prediction = None, self._history.predict(events) if self._history else None
        self._expected = prediction
        if prediction is not None:
            fit = self._follow(events, prediction)
        if fit is None or fit.reason or self._is_blunt(fit):
            fit = self._search(events, fit)
        return fit

    def accept(self, events: Placed, fit: Fit) -> None:
        """Go on from this result."""
        self._aligned = fit.trust.aligned
        self._history.add(events, fit.theta)

    def _follow(self, events: Placed, prediction: np.ndarray) -> Fit:
        """One step, if the prediction was good. One that is far off could lead the finest image astray."""
        self.warp.cautious = True
        theta, converged = self._solver.climb(self.warp, events, prediction, steps=1)
        if far_off := self.warp.speed(theta - prediction) * events.scale > _FAR_OFF:
            theta = self._solver.approach(self.warp, events, prediction, top=2, steps=3)
        if not converged:
            theta, converged = self._solver.climb(self.warp, events, theta, steps=5)
        fit = self._judge(events, theta, converged)
        return self._unless_flashes(events, fit) if far_off else fit

    def _unless_flashes(self, events: Placed, fit: Fit) -> Fit:
        """A sudden motion that goes there and back again may just line up two flashes of a lamp."""
        returns = self.warp.rms(fit.theta[1]) * events.scale > 1.5 * self.warp.speed(fit.theta)
        sudden = self._expected is None or self.warp.rms(
            fit.theta[1] - self._expected[1]
        ) > 0.7 * self.warp.rms(fit.theta[1])
        return replace(fit, reason=fit.reason or reasons.STATIC) if returns and sudden else fit

    def _is_blunt(self, fit: Fit) -> bool:
        return fit.trust.aligned < BLUNTING * self._aligned

    def _search(self, events: Placed, warm: Fit | None) -> Fit:
        """From rest. Coarse images reach fast motion but can be misled, so in doubt start from fine ones too."""
        rest = np.zeros((2, self.warp.size))
        fits = [warm] if warm else []
        coarsest = len(self._solver.levels)
        for top, cautious in [(coarsest, True), (coarsest, False), (1, False)][self.warp.size <= 4 :]:
            self.warp.cautious = cautious
            fit = self._judge(events, *self._solver.descend(self.warp, events, rest, top))
            fits.append(fit := self._unless_flashes(events, fit) if warm else fit)
            confirms = warm and self.warp.speed(fit.theta - warm.theta) * events.scale < 0.5
            if confirms or (not fit.reason and fit.trust.aligned > BLUNTING * (self._aligned or 0.7)):
                break
        return _best(fits)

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
        else:
            reason = ""
        return Fit(theta, trust, reason)


def _best(fits: list[Fit]) -> Fit:
    """The first of those that are valid and align about as much of the view as any."""
    valid = [fit for fit in fits if not fit.reason] or [fit for fit in fits if fit.trust.seen] or fits
    widest = max(fit.trust.coverage for fit in valid)
    wide = [fit for fit in valid if fit.trust.coverage >= 0.7 * widest] or valid
    most = max(fit.trust.aligned for fit in wide)
    return next((fit for fit in wide if fit.trust.aligned >= 0.8 * most), wide[0])
