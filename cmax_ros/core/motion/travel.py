"""Follow a camera that travels through a rigid scene: start warm, check the heading, search again if need be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..contrast import tiles
from ..contrast.placing import Placed
from ..contrast.solver import Solver
from ..contrast.view import View
from ..contrast.weights import HXX
from ..events import NS
from ..kernels.threads import Threads
from ..warps import rigid_step
from ..warps.field import FieldWarp
from ..warps.rigid import ALPHA, HEADING, NEARNESS, OMEGA, SWERVE, TURN, RigidWarp, Settled
from . import headings
from .history import History
from .pacing import Pace
from .parallax import Signature
from .tracker import BLUNTING, LEAST_TRAVEL, Fit
from .trust import assess, scatter

_CELLS = 140
_LEAST_SHARPNESS = 0.4
"""A free ρ can line up some noise too, but not this well."""
_STALE = 8.0
"""After this many half windows, the last result is no start."""
_AS_GOOD = 1.12
"""A reading whose misfit is within this factor of the best may be the true one."""
_WORTH_POLISHING = 1.5
"""The same on the cells alone, which are rougher."""
_LENS_ERROR = 0.0015
"""Share of the flow that a good calibration may get wrong, in the direction that matters most."""
_OVERFIT = 4.0
"""ρ and the weights adapt to the tiles, whose scatter then understates the variance by about this factor."""
_SETTLED, _SETTLED_SHARE = 0.2, 0.03
"""The last step: in pixels per half window, and as a share of the flow. A climb aims below both, and needs one."""
_FAR = 0.35
"""What travel moves by less than this share of its RMS flow is far away."""


@dataclass(frozen=True)
class Journey:
    fit: Fit
    """Its covariance is that of ω."""
    heading_sigma: float
    evidence: np.ndarray
    """Each node's curvature, as a share of a typical one's."""
    signature: Signature
    """Of the whole measured flow."""
    relief: float
    """How many times better than a plane it explains that flow."""
    far: float
    """The share of the view that hardly moves with the travel."""
    pace: Pace

    @property
    def turn(self) -> np.ndarray:
        """The θ of its rotation alone."""
        return self.fit.theta[TURN].reshape(2, 3)


class TravelTracker:
    def __init__(self, view: View, solver: Solver, threads: Threads) -> None:
        self.warp = RigidWarp(view, solver.levels[0], threads)
        self._view, self._solver = view, solver
        self._field = FieldWarp(view, threads)
        self._span = max(2, round((self.warp.places.shape[1] / _CELLS) ** 0.5))
        self.reset()

    def reset(self) -> None:
        self._history, self._aligned = History(3), 0.0
        self._last: tuple[int, Journey] | None = None

    def fit(self, events: Placed, turn: np.ndarray | None) -> Journey:
        """`turn` is the θ of a rotation that aligns much of the view, if one is known."""
        found = []
        if self._last and 0 <= (age := (events.stamp - self._last[0]) / NS) < _STALE * events.scale:
            last = self._last[1]
            found.append(self._climb(events, self._predict(events, last, age), top=2, steps=4))
        if not found or found[0].fit.reason or found[0].fit.trust.aligned < BLUNTING * self._aligned:
            found.append(self._climb(events, self._search(events, turn), top=1, steps=8))
        best = max(found, key=lambda journey: (not journey.fit.reason, journey.fit.trust.aligned))
        if best.fit.reason == reasons.NO_PEAK:  # The next window may get there.
            self._last = events.stamp, best
            self._history.add(events, best.turn)
        return best

    def accept(self, events: Placed, journey: Journey) -> Fit:
        """Go on from this result. Returns its fit, with what the last windows add."""
        self._last, fit = (events.stamp, journey), journey.fit
        self._aligned = max(fit.trust.aligned, 0.95 * self._aligned)
        shift, doubt = self._history.add(events, journey.turn)
        return replace(fit, rates=fit.rates + shift).widened(doubt)

    def _predict(self, events: Placed, last: Journey, age: float) -> np.ndarray:
        theta = last.fit.theta.copy()
        theta[TURN], theta[SWERVE] = self._history.predict(events).ravel(), 0
        theta[NEARNESS] = self.warp.carried(last.fit.theta, last.evidence, age)
        return theta

    def _search(self, events: Placed, turn: np.ndarray | None) -> np.ndarray:
        """A plane's motion starts a dense flow, and the heading that explains that flow best starts the rest."""
        solver, warp, start = self._solver, self.warp, np.zeros((2, 8))
        if turn is not None:
            start[:, :3] = turn
        start = solver.approach(
            self._field.whole, events, start, len(solver.levels) if turn is None else 2, steps=6
        )
        field = self._field.of_homography(start[0])
        for level in range(min(2, len(solver.levels) - 1), -1, -1):
            field = solver.climb(self._field, events, field, level, steps=4)[0]
        contrast = solver.measure(self._field, events, field)
        warp.listen(contrast, contrast.on_grid(field * events.scale, warp.tiles).reshape(2, -1), 1.0)
        theta = np.zeros(warp.size)
        theta[ALPHA] = start[1, :3]
        found = [self._polish(events, theta, valley) for valley in headings.valleys(self._cells(), 3)]
        return min(found, key=self._misfit).theta if found else theta

    def _climb(self, events: Placed, theta: np.ndarray, top: int, steps: int) -> Journey:
        theta = self._solver.approach(self.warp, events, theta, top, steps=1, last=2)
        theta = self._solver.approach(self.warp, events, theta, top=1, steps=2)
        slack = min(_SETTLED, _SETTLED_SHARE * self.warp.speed(theta) * events.scale)
        for again in (True, False):
            theta = self._solver.climb(self.warp, events, theta, steps=steps, slack=slack)[0]
            cells = self._cells()
            own, rivals = self._rivals(events, cells)
            if not (again and rivals and rivals[0][0] < 1):
                break
            theta = rivals[0][1].theta
        return self._judge(events, cells, own, rivals)

    def _rivals(self, events: Placed, cells: np.ndarray) -> tuple[Settled, list[tuple[float, Settled]]]:
        """The peak of the last step, and other peaks that are about as good, with their misfit relative to it."""
        own = self.warp.settled
        heading = own.theta[HEADING]
        bar = headings.judge(cells, heading[None]).misfit * _WORTH_POLISHING
        others = [
            self._polish(events, own.theta, v) for v in headings.valleys(cells, 2, heading) if v.misfit < bar
        ]
        others = [other for other in others if other.theta[HEADING] @ heading < np.cos(0.15)]
        rated = [(self._misfit(other) / self._misfit(own), other) for other in others]
        return own, sorted((pair for pair in rated if pair[0] < _AS_GOOD), key=lambda pair: pair[0])

    def _cells(self) -> np.ndarray:
        warp = self.warp
        return tiles.pool(warp.quadratics, warp.places, warp.origin, warp.tiles[1], self._span)

    def _polish(self, events: Placed, like: np.ndarray, valley: headings.Candidate) -> Settled:
        theta = np.zeros_like(like)
        theta[OMEGA], theta[ALPHA] = valley.omega / (self.warp.focal * events.scale), like[ALPHA]
        theta[HEADING] = valley.heading
        return self.warp.settle(theta, events.scale, rounds=4, hold=1)

    def _misfit(self, settled: Settled) -> float:
        return rigid_step.shortfall(self.warp.quadratics, settled.offset) + settled.normal.strain + 1e-12

    def _judge(
        self, events: Placed, cells: np.ndarray, own: Settled, rivals: list[tuple[float, Settled]]
    ) -> Journey:
        warp, contrast, theta = self.warp, self._solver.levels[0], own.theta
        trust = assess(warp.turn, contrast, self._view, events.scale)
        if trust.seen == 0 or not trust.sharpness > _LEAST_SHARPNESS:
            reason = reasons.NO_STRUCTURE
        elif trust.seen < 3:
            reason = reasons.AMBIGUOUS
        elif not warp.rms(own.offset) < max(_SETTLED, _SETTLED_SHARE * warp.speed(theta) * events.scale):
            reason = reasons.NO_PEAK
        else:
            reason = reasons.STATIC if warp.speed(theta) * events.scale < LEAST_TRAVEL else ""
        left = Signature.of(tiles.pool(warp.quadratics, warp.places, -own.offset, warp.tiles[1], self._span))
        unmodelled = _LENS_ERROR * warp.speed(theta) * events.scale + left.relief + warp.rms(own.offset) / 10
        covariance = self._covariance(own, unmodelled)
        turn, veer = (
            covariance[:3, :3] / (warp.focal * events.scale) ** 2,
            float(np.trace(covariance[3:, 3:])),
        )
        for _, rival in rivals:
            difference = (rival.theta - theta) / 2
            turn += np.outer(difference[OMEGA], difference[OMEGA])
            veer += difference[HEADING] @ difference[HEADING]
        fit = Fit(theta, theta[OMEGA], replace(trust, covariance=turn), reason, contrast.weighted)
        signature = Signature.of(cells)
        sliding = theta.copy()
        sliding[OMEGA] = 0
        slide, area = np.hypot(*warp.flow(sliding)), np.sqrt(warp.support)
        far = float((slide < _FAR * np.sqrt(slide**2 @ warp.support)) @ area / area.sum())
        return Journey(
            fit,
            veer**0.5,
            own.normal.evidence,
            signature,
            signature.misfit / (left.misfit + 1e-6),
            far,
            self._pace(theta),
        )

    def _pace(self, theta: np.ndarray) -> Pace:
        changed = theta.copy()
        changed[OMEGA], changed[HEADING] = theta[ALPHA], theta[SWERVE]
        flow, change = self.warp.flow(theta), self.warp.flow(changed)
        speed = self.warp.rms(flow)
        return Pace(
            speed,
            self.warp.rms(change),
            -float(((flow * change) @ self.warp.support).sum()) / (speed + 1e-12),
        )

    def _covariance(self, own: Settled, unmodelled: float) -> np.ndarray:
        """Of ω (px per half window) and the heading, as in `trust`, with ρ free to follow."""
        warp, frame = self.warp, rigid_step.frame_around(own.theta[HEADING])
        left = rigid_step.gradients(warp.quadratics, own.offset)
        forces = rigid_step.pulls(warp.grid, own.normal, left, frame, own.nearness)
        inverse = np.linalg.inv(
            own.normal.curvature + np.eye(5) * (1e-7 * np.trace(own.normal.curvature) + 1e-12)
        )
        lens = unmodelled**2 * float(warp.quadratics[HXX].sum())
        return _OVERFIT * inverse @ scatter(forces, *warp.tiles) @ inverse + lens * inverse
