"""Where a dense flow field can be believed."""

from __future__ import annotations

import numpy as np

from ..contrast.contrast import BOUND, HXX, HXY, HYY
from ..contrast.image import clamp
from ..contrast.solver import TILE
from ..kernels.box_sum import box_sum
from ..kernels.jit import kernel

RADIUS = 3
"""A tile is judged together with those within this many."""
_LEAST_SHARPNESS, _LEAST_SIGNIFICANCE = 0.35, 2.5
_LEAST_SHARE = 0.05
"""Of the curvature, in the weakest direction. Less is a straight edge, which shows only its normal flow."""
_DECISIVE_SIGNIFICANCE = 4.5
_DECISIVE_SHARPNESS, _DECISIVE_EVENTS = 0.6, 400
"""A small object covers too few tiles to be significant, but this many events don't line up by chance."""


class Evidence:
    """What the contrast's sums say around each tile."""

    def __init__(self, sums: np.ndarray) -> None:
        xx, xy, yy, bound = (box_sum(sums[k], RADIUS) for k in (HXX, HXY, HYY, BOUND))
        trace, own = xx + yy, sums[HXX] + sums[HYY]
        agreement = box_sum(np.copysign(np.sqrt(np.abs(own)), own), RADIUS)
        self._significance = agreement / np.sqrt(box_sum(np.abs(own), RADIUS) + 1e-20)
        self._sharpness = trace / (np.abs(bound) + 1e-20)
        self._two_dimensional = trace / 2 - np.hypot((xx - yy) / 2, xy) > _LEAST_SHARE * trace

    def plausible(self) -> np.ndarray:
        sharp = self._two_dimensional & (self._sharpness > _LEAST_SHARPNESS)
        return sharp & (self._significance > _LEAST_SIGNIFICANCE)

    def decisive(self, counts: np.ndarray) -> np.ndarray:
        """Beyond what noise gives, provided that the flow was not free to fit the noise."""
        dense = (self._sharpness > _DECISIVE_SHARPNESS) & (box_sum(counts, RADIUS) > _DECISIVE_EVENTS)
        return self.plausible() & (dense | (self._significance > _DECISIVE_SIGNIFICANCE))


@kernel
def count_by_tile(x: np.ndarray, y: np.ndarray, rows: int, columns: int) -> np.ndarray:
    counts, gain = np.zeros((rows, columns), np.float32), np.float32(1 / TILE)
    for i in range(len(x)):
        counts[np.uint32(clamp(y[i] * gain, rows - 1)), np.uint32(clamp(x[i] * gain, columns - 1))] += 1
    return counts
