"""Dense optical flow on the sensor's own pixel grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import reasons
from ...contrast.placing import Placed
from ...contrast.solver import TILE
from ...contrast.view import View
from ...events import Size
from ...kernels.box_sum import box_sum
from ...kernels.jit import kernel
from ...settings import Settings
from ...warps import homography
from ...warps.field import FieldWarp
from ...warps.projective import ProjectiveWarp
from ..flow_evidence import RADIUS, Evidence, count_by_tile
from ..tracker import LEAST_TRAVEL, Tracker
from .base import Estimator

_STEPS = 4
_DENSE_LEVELS = 3
"""Only the finest levels have tiles of θ's own size."""
_CHECK_RADIUS = 2
_NEAR_EVENTS = 2
"""Tiles further than this from any event are unknown."""


class FlowEstimator(Estimator):
    """A field is refined from the last window's, or from one homography fitted to the whole image."""

    warp: FieldWarp
    spared_threads = 0

    def __init__(self, size: Size, settings: Settings) -> None:
        super().__init__(View.of_sensor(size), settings)
        self.warp = FieldWarp(self.view, self.threads)
        whole = ProjectiveWarp(self.view, homography.GENERATORS, self.threads)
        self._whole = Tracker(self.view, self.solver, whole, min_coverage=0.0)
        x, y = np.meshgrid(*((np.arange(n) + 0.5) * TILE for n in self.warp.shape[:0:-1]))
        self._basis = whole.flows_at(x.ravel(), y.ravel()).reshape(whole.size, *self.warp.shape)
        self._field: np.ndarray | None = None
        self._known = 0
        self._ones = np.ones(self.warp.shape[1:], np.float32)

    def reset(self) -> None:
        self._whole.reset()
        self._field = None

    def _fit(self, events: Placed) -> dict[str, Any]:
        candidates = []
        if self._field is not None:
            candidates.append(self._refine(events, self._field, top=1))
        if not candidates or candidates[0][1].sum() < 0.8 * self._known:
            start = np.tensordot(self._whole.fit(events).theta, self._basis, 1)
            candidates.append(self._refine(events, start, top=_DENSE_LEVELS - 1))
        self.theta, known, _ = max(candidates, key=lambda candidate: candidate[2])
        self._known = int(known.sum())
        reason = "" if self._known else reasons.NO_STRUCTURE
        if self._known and np.hypot(*self.theta[:, known]).max() * events.scale < LEAST_TRAVEL:
            reason, known = reasons.STATIC, np.zeros_like(known)
        self._field = None if reason else self.theta
        corner = self.view.table[0]
        flow = _to_pixels(self.theta.astype(np.float32), known, corner[0], corner[1], *self.view.sensor)
        return {"flow": flow, "reason": reason}

    def _refine(self, events: Placed, field: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray, float]:
        """The field, where it is known, and its contrast."""
        for level in range(min(top, len(self.solver.levels) - 1), -1, -1):
            steps = _STEPS if level == 0 or top > 1 else 1
            field, _ = self.solver.climb(self.warp, events, field, level, steps)
        contrast = self.solver.levels[0]
        known, value = Evidence(self.warp.tiles(contrast)).plausible(), contrast.value
        # A free field can line up noise too, but only real motion still does when the field is blurred.
        blurred = np.array([box_sum(a, _CHECK_RADIUS) for a in (*field.astype(np.float32), self._ones)])
        self.solver.measure(self.warp, events, (blurred[:2] / blurred[2]).astype(float))
        counts = count_by_tile(events.x[: events.count], events.y, *known.shape)
        confirmed = Evidence(self.warp.tiles(contrast)).decisive(counts).astype(np.float32)
        return field, known & (box_sum(confirmed, RADIUS) > 0) & (box_sum(counts, _NEAR_EVENTS) > 0), value


@kernel
def _to_pixels(
    field: np.ndarray, known: np.ndarray, x0: float, y0: float, width: int, height: int
) -> np.ndarray:
    """Interpolate the field at each sensor pixel; the first lies at (x0, y0) on the view."""
    _, rows, columns = field.shape
    flow, lines = np.empty((height, width, 2), np.float32), np.empty((rows, 2 * width), np.float32)
    blanks = np.empty((rows, 2 * width), np.float32)
    for row, x in np.ndindex(rows, width):  # Along x once for each row of tiles, then along y.
        u = min(max((x + x0) / TILE - 0.5, 0.0), columns - 1.001)
        for axis in range(2):
            left = field[axis, row, int(u)]
            lines[row, 2 * x + axis] = left + (u - int(u)) * (field[axis, row, int(u) + 1] - left)
            blanks[row, 2 * x + axis] = 0.0 if known[row, int(u + 0.5)] else np.nan
    for y in range(height):
        v = min(max((y + y0) / TILE - 0.5, 0.0), rows - 1.001)
        above, below, blank, target = lines[int(v)], lines[int(v) + 1], blanks[int(v + 0.5)], flow[y].ravel()
        down = np.float32(v - int(v))
        for k in range(2 * width):
            target[k] = above[k] + down * (below[k] - above[k]) + blank[k]
    return flow
