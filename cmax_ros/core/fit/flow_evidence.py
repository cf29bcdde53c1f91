"""Where a dense flow field can be believed."""

from __future__ import annotations

import numpy as np

from ..contrast.image import clamp
from ..contrast.solver import TILE
from ..contrast.weights import BOUND, HXX, HXY, HYY
from ..kernels.grids import box_sum
from ..kernels.jit import kernel

RADIUS = 3
"""A tile is judged together with those within this many."""
_LEAST_SHARPNESS, _LEAST_SIGNIFICANCE = 0.35, 2.5
_LEAST_SHARE = 0.05
"""Of the curvature, in the weakest direction. Less is a straight edge, which shows only its normal flow."""
_DECISIVE_SIGNIFICANCE = 4.5
_DECISIVE_SHARPNESS, _DECISIVE_EVENTS = 0.6, 400
"""A small object covers too few tiles to be significant, but this many events don't line up by chance."""
_FREE_SHARPNESS, _FREE_EVENTS = 0.7, 1200
_BLUR = 2
_NOISE, _EDGE, _UNSTEADY = 0.1, 1.5, 0.02


class Evidence:
    """What the contrast's sums say around each tile."""

    def __init__(self, sums: np.ndarray) -> None:
        xx, xy, yy, bound = (box_sum(sums[k], RADIUS) for k in (HXX, HXY, HYY, BOUND))
        trace, own = xx + yy, sums[HXX] + sums[HYY]
        agreement = box_sum(np.copysign(np.sqrt(np.abs(own)), own), RADIUS)
        self._significance = agreement / np.sqrt(box_sum(np.abs(own), RADIUS) + 1e-20)
        self._sharpness = trace / (np.abs(bound) + 1e-20)
        self._two_dimensional = trace / 2 - np.hypot((xx - yy) / 2, xy) > _LEAST_SHARE * trace
        sharp = self._two_dimensional & (self._sharpness > _LEAST_SHARPNESS)
        self.plausible = sharp & (self._significance > _LEAST_SIGNIFICANCE)
        self._sums = sums.copy()

    def decisive(self, counts: np.ndarray) -> np.ndarray:
        """Beyond what noise gives, provided that the flow was not free to fit the noise."""
        dense = (self._sharpness > _DECISIVE_SHARPNESS) & (box_sum(counts, RADIUS) > _DECISIVE_EVENTS)
        return self.plausible & (dense | (self._significance > _DECISIVE_SIGNIFICANCE))

    def beyond_noise(self, counts: np.ndarray) -> np.ndarray:
        """Even for a flow that was free."""
        return self.plausible & (self._sharpness > _FREE_SHARPNESS) & (box_sum(counts, RADIUS) > _FREE_EVENTS)

    def sigma(self, travel: np.ndarray) -> np.ndarray:
        """For each tile, of each component of a field that is in pixels per half window.

        It has three parts: the noise of the nearest tiles in their weakest direction, the step that a depth edge
        nearby may hide, and a share of the speed for its change within the window.
        """
        xx, xy, yy, bound = (box_sum(self._sums[k], 1) for k in (HXX, HXY, HYY, BOUND))
        weakest = np.maximum((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0) + 0.02 * np.abs(bound) + 0.5
        noise = _NOISE**2 * np.maximum(np.abs(bound) - (xx + yy), 0.05 * np.abs(bound) + 1) / weakest
        kink = ((travel - blurred(travel)) ** 2).sum(axis=0).astype(np.float32)
        edge = _EDGE**2 * box_sum(kink, 2) / 25
        return np.sqrt(noise + edge + _UNSTEADY**2 * (travel**2).sum(axis=0))


def blurred(field: np.ndarray) -> np.ndarray:
    area = box_sum(np.ones(field.shape[1:], np.float32), _BLUR)
    return np.array([box_sum(a, _BLUR) / area for a in field.astype(np.float32)], float)


@kernel
def count_by_tile(x: np.ndarray, y: np.ndarray, rows: int, columns: int) -> np.ndarray:
    counts, gain = np.zeros((rows, columns), np.float32), np.float32(1 / TILE)
    for i in range(len(x)):
        counts[np.uint32(clamp(y[i] * gain, rows - 1)), np.uint32(clamp(x[i] * gain, columns - 1))] += 1
    return counts
