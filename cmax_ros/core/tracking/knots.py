"""The unknown poses of a refinement. The newest slices have one each, and older ones share them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.jit import brief

_OLD_KNOTS = 8


@dataclass(frozen=True)
class Knots:
    bounds: np.ndarray
    """The first slice of each, and the end."""
    t: np.ndarray
    fresh: int
    """How many of the last are single slices."""

    @staticmethod
    def of(t: np.ndarray, fresh: int) -> Knots:
        """For slices at these times. The groups of old ones grow with their age."""
        fresh = len(t) if len(t) <= fresh + _OLD_KNOTS else fresh
        old = len(t) - fresh
        ranks = np.arange(_OLD_KNOTS if old else 0, 0, -1)
        firsts = old - ranks - (old - _OLD_KNOTS) * ranks**2 // _OLD_KNOTS**2
        bounds = np.concatenate([firsts, np.arange(old, len(t) + 1)])
        return Knots(bounds, np.add.reduceat(t, bounds[:-1]) / np.diff(bounds), fresh)

    def __len__(self) -> int:
        return len(self.t)

    def means(self, poses: np.ndarray) -> np.ndarray:
        return np.add.reduceat(poses, self.bounds[:-1]) / np.diff(self.bounds)[:, None]

    def weights_at(self, t: np.ndarray) -> np.ndarray:
        """(times, knots): linear interpolation, which goes on straight beyond the ends."""
        return linear_weights(self.t, t)


@brief
def linear_weights(knots: np.ndarray, t: np.ndarray) -> np.ndarray:
    weights = np.zeros((len(t), len(knots)))
    for i in range(len(t)):
        k = 0
        while k < len(knots) - 2 and knots[k + 1] < t[i]:
            k += 1
        share = (t[i] - knots[k]) / (knots[k + 1] - knots[k])
        weights[i, k], weights[i, k + 1] = 1 - share, share
    return weights
