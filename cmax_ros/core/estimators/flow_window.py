"""The dense optical flow of one window, on the sensor's own pixel grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..contrast.placing import Placed, place
from ..contrast.solver import TILE, Solver
from ..contrast.view import View
from ..events import NS, Events
from ..fit.activity import Activity
from ..fit.flow_evidence import RADIUS, Evidence, blurred, count_by_tile
from ..fit.projective import LEAST_TRAVEL, Tracker
from ..kernels.grids import box_sum
from ..kernels.jit import kernel
from ..kernels.threads import Threads
from ..settings import Settings
from ..stream.windows import Window
from ..warps.field import FieldWarp, ShiftedField
from .base import Estimate

_FEWEST_EVENTS, _SHORTEST = 100, 1e-6
_WARM_STEPS, _COLD_STEPS = (1, 2), (4, 4)
"""At each coarse level, and at the finest."""
_LOST = 0.7
"""A warm field that is known in less than this share of the last one's tiles is searched again."""
_MOSTLY = 0.5
_DENSE_LEVELS = 3
"""Only the finest levels have tiles of θ's own size."""
_NEAR_EVENTS = 2
"""Tiles further than this from any event are unknown."""


@dataclass(frozen=True)
class _Candidate:
    field: np.ndarray
    known: np.ndarray
    value: float
    evidence: Evidence


class WindowFlow:
    """A field is refined from the last window's, or from one homography fitted to the whole image.

    After `estimate`, the attributes describe that window until the next call.
    """

    def __init__(self, view: View, settings: Settings) -> None:
        self.view, self._polarity, threads = view, settings.polarity, Threads(settings.threads)
        self.solver, self.warp = Solver(view, threads), FieldWarp(view, threads)
        self._shifted, self._whole = ShiftedField(self.warp), Tracker(view, self.solver, self.warp.whole)
        self.events: Events
        self.placed: Placed
        self.theta: np.ndarray | None = None
        self.speed: float | None = None
        """The RMS of a valid flow (px/s)."""
        self.aligned = False
        """Whether some flow lined the events up, valid or not."""
        self._field: np.ndarray | None = None
        self._activity: Activity | None = None
        self._run: int | None = None
        self._known = 0

    @property
    def activity(self) -> Activity:
        self._activity = self._activity or Activity.of(self.events, self.view.sensor)
        return self._activity

    def place(self, window: Window) -> Placed:
        return place(self.view, window.events, self._polarity)

    def estimate(self, window: Window, placed: Placed | None = None, least_speed: float = 0.0) -> Estimate:
        """A flow below `least_speed` (px/s) is withheld as static, and leaves no trace."""
        if window.run != self._run:
            self._run, self._field = window.run, None
            self._whole.reset()
        self.events, self.placed = window.events, placed or self.place(window)
        self.theta, self.speed, self.aligned, self._activity = None, None, False, None
        events = window.events
        estimate = Estimate(
            t=self.placed.stamp + events.offset,
            events=len(events),
            duration=int(events.t[-1] - events.t[0]) / NS,
            lost=events.lost,
        )
        if len(events) < _FEWEST_EVENTS or self.placed.scale < _SHORTEST:
            return replace(estimate, reason=reasons.FEW_EVENTS)
        return self._fit(self.placed, estimate, least_speed)

    def _fit(self, events: Placed, estimate: Estimate, least_speed: float) -> Estimate:
        candidates = []
        if self._field is not None:
            start = self.solver.approach(
                self._shifted, events, self._field, top=_DENSE_LEVELS - 1, steps=2, last=2
            )
            candidates.append(self._refine(events, start, top=1, steps=_WARM_STEPS))
        elif not self.activity.shows_a_scene:
            unknown = np.full((*self.view.sensor[::-1], 2), np.nan, np.float32)
            return replace(estimate, flow=unknown, reason=reasons.NO_STRUCTURE)
        if not candidates or candidates[0].known.sum() < _LOST * self._known:
            start = self.warp.of_homography(self._whole_motion(events))
            candidates.append(self._refine(events, start, top=_DENSE_LEVELS - 1, steps=_COLD_STEPS))
        best = max(candidates, key=lambda candidate: candidate.value)
        self.theta, known, reason = best.field, best.known, self._verdict(events, best, least_speed)
        self._known, self._field = int(known.sum()), None if reason else best.field
        layers = np.concatenate(
            [best.field, best.evidence.sigma(best.field * events.scale)[None] / events.scale]
        )
        image = _to_pixels(
            layers.astype(np.float32), known & (not reason), *self.view.table[0], *self.view.sensor
        )
        return replace(estimate, flow=image[0], flow_sigma=image[1], reason=reason)

    def _verdict(self, events: Placed, best: _Candidate, least_speed: float) -> str:
        self.aligned = bool(best.known.any())
        if not self.aligned:
            return reasons.NO_STRUCTURE
        speeds = np.hypot(*best.field[:, best.known])
        speed = float(np.sqrt(np.mean(speeds**2)))
        if speeds.max() * events.scale < LEAST_TRAVEL or speed < least_speed:
            return reasons.STATIC
        self.speed = speed
        return ""

    def _whole_motion(self, events: Placed) -> np.ndarray:
        fit = self._whole.fit(events)
        if not fit.reason:
            self._whole.accept(events, fit)
        return fit.theta[0]

    def _refine(self, events: Placed, field: np.ndarray, top: int, steps: tuple[int, int]) -> _Candidate:
        field = self.solver.approach(self.warp, events, field, top, steps[0])
        field = self.solver.climb(self.warp, events, field, steps=steps[1])[0]
        contrast = self.solver.levels[0]
        evidence, value = Evidence(self.warp.tiles(contrast)), contrast.value
        counts = count_by_tile(events.x[: events.count], events.y, *field.shape[1:])
        confirmed = evidence.beyond_noise(counts)
        if confirmed.sum() < _MOSTLY * evidence.plausible.sum():
            # A free field can line up noise too, but only real motion still does when the field is blurred.
            self.solver.measure(self.warp, events, blurred(field))
            confirmed |= Evidence(self.warp.tiles(contrast)).decisive(counts)
        near = (box_sum(confirmed.astype(np.float32), RADIUS) > 0) & (box_sum(counts, _NEAR_EVENTS) > 0)
        return _Candidate(field, evidence.plausible & near, value, evidence)


@kernel
def _to_pixels(
    layers: np.ndarray, known: np.ndarray, x0: float, y0: float, width: int, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """The flow and its σ at each sensor pixel, from three layers of tiles. The first pixel lies at (x0, y0)."""
    _, rows, columns = layers.shape
    flow, sigma = np.empty((height, width, 2), np.float32), np.empty((height, width), np.float32)
    lines, blanks = np.empty((rows, 3 * width), np.float32), np.empty((rows, 3 * width), np.float32)
    for row, x in np.ndindex(rows, width):  # Along x once for each row of tiles, then along y.
        u = min(max((x + x0) / TILE - 0.5, 0.0), columns - 1.001)
        for layer, at in enumerate((2 * x, 2 * x + 1, 2 * width + x)):
            left = layers[layer, row, int(u)]
            lines[row, at] = left + (u - int(u)) * (layers[layer, row, int(u) + 1] - left)
            blanks[row, at] = 0.0 if known[row, int(u + 0.5)] else np.nan
    for y in range(height):
        v = min(max((y + y0) / TILE - 0.5, 0.0), rows - 1.001)
        down = np.float32(v - int(v))
        for target, first in ((flow[y].ravel(), np.int64(0)), (sigma[y], 2 * width)):
            above, below, blank = (
                lines[int(v), first:],
                lines[int(v) + 1, first:],
                blanks[int(v + 0.5), first:],
            )
            for k in range(len(target)):
                target[k] = above[k] + down * (below[k] - above[k]) + blank[k]
    return flow, sigma
