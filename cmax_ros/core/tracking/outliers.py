"""Outliers, with memory: which parts of the view follow the camera's motion, and how far the view agrees on one."""

from __future__ import annotations

import numpy as np

from ..kernels.grids import box_sum
from ..kernels.small import quantile
from .tiles import Tiles

FIRST_TRUST = 0.7
_GAIN = 0.3
"""The share of a tile's trust that one refinement renews."""
_NEIGHBOURS = 0.3
"""What each tile around it counts for. Things that move are larger than a tile, and reach the next one soon."""
_FAINT = 0.5
"""A tile with this share of the median tile's events gives half of a full tile's evidence."""
_FORGETTING = 0.3
"""The evidence for the first trust that is always there. So a blank part of the view is not held against its edges."""
_TRUSTED, _LEAST_TRUST = 0.7, 0.07
"""Inliers reach the first mean weight. Below it, a tile loses weight with the square of its trust."""
_INLIER_SHARE, _CALM_DRIFT, _WORST_DRIFT = 0.33, 0.12, 0.72
"""There is conflict if less of the information is in inliers, or if the usual drift (px) is above the second."""
_RISE, _FALL = 0.03, 0.3
"""Seconds in which the conflict follows the tiles, upwards and downwards."""
_EARNED, _SLIGHT = 0.5, 0.12
"""Seconds in which a trajectory earns its standing while the conflict is slight, and loses it while its own tiles
drift. Outliers alone cost it none."""


def renewed_trust(trust: np.ndarray, tiles: Tiles, events: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A running mean of the robust weights in and around each tile of the grid, which holds these `events`.

    A tile whose events show no edge at all has the weight zero, so that a smear counts against it.
    """
    squares = (events / (_FAINT * quantile(events[tiles.index].astype(float), 0.5))) ** 2
    sums = np.zeros((2, len(trust)), np.float32)
    sums[1] = squares / (squares + 1)
    sums[0, tiles.index] = sums[1, tiles.index] * tiles.weights
    agreeing, total = (part + _NEIGHBOURS * box_sum(part.reshape(shape), 1).ravel() for part in sums)
    gap = agreeing - total * trust + _FORGETTING * (FIRST_TRUST - trust)
    return trust + _GAIN * gap / (total + _FORGETTING + _NEIGHBOURS)


def credit(trust: np.ndarray) -> np.ndarray:
    """What a tile's weight is multiplied by."""
    return (np.clip(trust, _LEAST_TRUST, _TRUSTED) / _TRUSTED) ** 2


def distrusted_share(trust: np.ndarray, tiles: Tiles) -> float:
    """The share of the tiles' information that their credit takes away."""
    return 1 - float(np.average(credit(trust[tiles.index]), weights=tiles.information / tiles.weights))


def conflict_of(tiles: Tiles, tolerance: float) -> float:
    """From 0 to 1: how much of the view shows another motion in one refinement."""
    share = tiles.information.sum() / np.sum(tiles.information / tiles.weights)
    return max(1 - share / _INLIER_SHARE, min(tiles.usual_drift / tolerance, _WORST_DRIFT) - _CALM_DRIFT, 0.0)


class Consensus:
    """It outlives a trajectory: one that replaces another in a conflict may well follow the object."""

    def __init__(self) -> None:
        self.conflict = 0.0
        """From 0 to 1: how much of the view has lately shown another motion."""
        self.standing = 0.0
        """From 0 to 1: how long the view has agreed with the present trajectory."""
        self._t: int | None = None

    def update(self, tiles: Tiles, t: int, tolerance: float) -> None:
        now = conflict_of(tiles, tolerance)
        seconds, self._t = np.inf if self._t is None else abs(t - self._t) * 1e-9, t
        self.conflict += (now - self.conflict) * -np.expm1(
            -seconds / (_RISE if now > self.conflict else _FALL)
        )
        if seconds >= _EARNED:
            self.standing = 0.0
        elif now < _SLIGHT or tiles.usual_drift / tolerance > _CALM_DRIFT + _SLIGHT:
            self.standing += ((now < _SLIGHT) - self.standing) * seconds / _EARNED
