"""Where on the sensor the events don't follow the camera's motion."""

from __future__ import annotations

import numpy as np

from ..events import Events
from ..kernels.grids import box_sum
from ..stream.transients import Transients
from ..tracking.trajectory import Optics, Trajectory

_DISTRUSTED, _DOUBTED = 0.32, 0.5
"""A region of tiles with less trust than the second is marked if one of them has less than the first."""
_NEAR, _WIDEST_THING = 0.8, 0.62
"""Before a background at infinity, only things with this inverse depth show any travel: so it is they that move.
What spans more than the second share of the view's width is the ground."""
_SURGE, _FEWEST_IN_A_SURGE = 3.0, 12
_ACROSS = 80
"""About as many cells as the mask has along the sensor's longer side."""
_FEWEST_TRANSIENTS = 3


class OutlierMask:
    def __init__(self, optics: Optics) -> None:
        self._size, self._transients = optics.view.sensor, Transients(optics.view.sensor)
        self._step = step = max(1, round(max(self._size) / _ACROSS))
        rows, columns = (
            np.minimum(np.arange(0, side, step) + step // 2, side - 1) for side in self._size[::-1]
        )
        self._shape, self._rays = (len(rows), len(columns)), optics.rays[np.ix_(rows, columns)].reshape(-1, 2)

    def at(self, t: float, trajectory: Trajectory | None, events: Events, speed: float) -> np.ndarray:
        """At the time `t` of the trajectory's span, with the `events` around it and the image's `speed` (px/s)."""
        cells = self._fleeting(events, speed)
        if trajectory:
            span = trajectory.span
            for field in (_distrust(trajectory), _surges(trajectory, t), _near_things(trajectory)):
                cells |= span.looked_up(self._rays, span.pose_at(t), field).reshape(self._shape) > 1
        width, height = self._size
        return cells.repeat(self._step, axis=0).repeat(self._step, axis=1)[:height, :width]

    def _fleeting(self, events: Events, speed: float) -> np.ndarray:
        """The cells in which most of the events are transients."""
        cells = (events.y // self._step).astype(int) * self._shape[1] + events.x // self._step
        fired, fleeting = (
            np.bincount(part, minlength=len(self._rays)).reshape(self._shape)
            for part in (cells, cells[~self._transients.lasting(events, speed)])
        )
        return fleeting >= np.maximum(fired / 2, _FEWEST_TRANSIENTS)


def _distrust(trajectory: Trajectory) -> np.ndarray:
    """Above 1 in the marked regions. Noise lowers the trust of a tile here and there, but not that far."""
    trust = trajectory.span.trust.reshape(trajectory.span.grid.shape)
    marked = trust < _DISTRUSTED
    while True:
        around = box_sum(marked.astype(np.float32), 1) > 0
        if np.array_equal(grown := around & (trust < _DOUBTED), marked):
            return ((1 - trust) / (1 - _DOUBTED) * around).ravel()
        marked = grown


def _near_things(trajectory: Trajectory) -> np.ndarray:
    """Above 1 in what is near before a background at infinity."""
    span, sure = trajectory.span, trajectory.step.known > 0.5
    near, known = (
        part.reshape(span.grid.shape).any(axis=0).sum()
        for part in (sure & (span.inverse_depths > _NEAR), sure)
    )
    return span.inverse_depths / _NEAR * (trajectory.step.distant and near < _WIDEST_THING * known)


def _surges(trajectory: Trajectory, t: float) -> np.ndarray:
    """Above 1 in the tiles that fire far more around `t` than in the rest of the span, as where a ball flies."""
    near = np.zeros(len(trajectory.knots), bool)
    near[np.argsort(np.abs(trajectory.knots.t - t))[:2]] = True
    now, otherwise = trajectory.counts[near].sum(axis=0), trajectory.counts[~near].sum(axis=0)
    expected = otherwise * now.sum() / (otherwise.sum() + 1)
    return np.minimum(now / (_SURGE * expected + _FEWEST_IN_A_SURGE), 2)
