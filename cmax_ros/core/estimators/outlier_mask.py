"""Where on the sensor the events don't follow the camera's motion."""

from __future__ import annotations

import numpy as np

from ..contrast.reference import COUNT, HXX, HYY
from ..events import NS, Events
from ..kernels.grids import box_sum
from ..kernels.small import weighted_quantile
from ..stream.transients import Transients
from ..tracking.tiles import Tiles
from ..tracking.trajectory import Optics, Trajectory

_DISTRUSTED, _DOUBTED, _BUSY = 0.2, 0.38, 1.1
"""A region of tiles with less trust than the second is marked if one of them has less than the first, and the third
times the events of a typical tile of the scene."""
_RECENT_KNOTS, _RECENT_GAIN, _RECENT_EVENTS = 4, 0.25, 5
"""Trust trails a thing by the length of the span. So it is raised where the events of these knots lie on edges and
lowered where they don't, over this range; by half, at this many events."""
_ABOVE_NOISE, _QUIETEST, _MOST_NOISE = 2.0, 15, 10.0
"""Marked cells fire at the first times the rate of the noise. That is the second's percentile of the cells' rates,
and at most the third (events a pixel and second)."""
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
        cells = (events.y // self._step).astype(int) * self._shape[1] + events.x // self._step
        fired, fleeting = (
            np.bincount(part, minlength=len(self._rays)).reshape(self._shape)
            for part in (cells, cells[~self._transients.lasting(events, speed)])
        )
        marked = fleeting >= np.maximum(fired / 2, _FEWEST_TRANSIENTS)
        if trajectory and len(events):
            span, stirring = trajectory.span, self._above_noise(fired, int(np.ptp(events.t)) / NS)
            for field in (_distrust(trajectory, t), _surges(trajectory, t), _near_things(trajectory)):
                marked |= stirring & (
                    span.looked_up(self._rays, span.pose_at(t), field).reshape(self._shape) > 1
                )
        width, height = self._size
        return marked.repeat(self._step, axis=0).repeat(self._step, axis=1)[:height, :width]

    def _above_noise(self, fired: np.ndarray, seconds: float) -> np.ndarray:
        """Noise follows no motion either, but it is no thing."""
        around = box_sum(fired.astype(np.float32), 2) / box_sum(np.ones(self._shape, np.float32), 2)
        noise = min(float(np.percentile(around, _QUIETEST)), _MOST_NOISE * seconds * self._step**2)
        return around > _ABOVE_NOISE * noise


def _distrust(trajectory: Trajectory, t: float) -> np.ndarray:
    """Above 1 in the marked regions. Depth edges and faint parts lose trust too, but not that far or that busily."""
    tiles, shape, totals = trajectory.tiles, trajectory.span.grid.shape, trajectory.sums.sum(axis=0)
    recent = trajectory.sums[np.argsort(np.abs(trajectory.knots.t - t))[:_RECENT_KNOTS]].sum(axis=0)
    usual_curvature = _typical((totals[:, HXX] + totals[:, HYY]) / (totals[:, COUNT] + 1), tiles)
    on_edges = (recent[:, HXX] + recent[:, HYY]) / usual_curvature - recent[:, COUNT] / 2
    on_edges = np.clip(on_edges / (recent[:, COUNT] + _RECENT_EVENTS), -0.5, 0.5)
    trust = (trajectory.span.trust + _RECENT_GAIN * on_edges).reshape(shape)
    marked = (trust < _DISTRUSTED) & (totals[:, COUNT] > _BUSY * _typical(totals[:, COUNT], tiles)).reshape(
        shape
    )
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
    """Above 1 in the tiles that fire far more around `t` than in the rest of the span, as where a ball flies.

    Near things drop out of the older knots, so a tile's past counts as at least half of a typical tile's.
    """
    counts, order = trajectory.sums[:, :, COUNT], np.argsort(np.abs(trajectory.knots.t - t))
    now, otherwise = counts[order[:2]].sum(axis=0), counts[order[2:]].sum(axis=0)
    expected = (
        np.maximum(otherwise, _typical(otherwise, trajectory.tiles) / 2) * now.sum() / (otherwise.sum() + 1)
    )
    return np.minimum(now / (_SURGE * expected + _FEWEST_IN_A_SURGE), 2)


def _typical(values: np.ndarray, tiles: Tiles) -> float:
    """The median over the tiles that the trajectory rests on."""
    return weighted_quantile(values[tiles.index], tiles.information, 0.5)
