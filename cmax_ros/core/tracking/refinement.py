"""One Gauss-Newton step on the contrast of a span: all its poses and the scene's inverse depths together.

Tile i measures how far the events of knot k lie from their edges. Three unknowns of the tile's own are eliminated by
the Schur complement: where its edges are, so that only differences between knots count; its drift; and its inverse
depth. The unknowns that remain are the knots' poses and, if the camera translates, four more: a plane that is added
to all inverse depths, and the error of the lens's radial distortion. docs/method.md has the equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..kernels.grids import box_sum
from ..kernels.jit import brief
from ..kernels.small import quantile, weighted_quantile
from ..warps.rigid import Grid, smoothed
from .knots import Knots
from .span import Span
from .tiles import Tiles


class Structure(Enum):
    """What is assumed of the scene. The value is how far an inverse depth may lie from the expected one."""

    NONE = 0.0
    """The camera only rotates."""
    PLANE = 0.01
    GENERAL = 1.0


PLANE, LENS = slice(-4, -1), -1
"""Where the last unknowns lie."""
_FASTEST = (1e3, 3.0)
"""Standard deviations of the span's mean angular velocity (rad/s) and mean velocity (typical depths a second)."""
_SURE_DEPTH = 0.1
"""An inverse depth that is known this well counts no more when its neighbours are filled in."""
_FARTHEST, _FARTHEST_SIGMA = 0.1, 0.35
"""The inverse depth that this share of the scene lies beyond is expected to be zero, give or take this."""
_FAR, _MUCH, _INFINITY_SIGMA = 0.08, 0.45, 0.005
"""Below this share of the near inverse depths, if that holds for this share of the view, they are zero within this."""
_DISTANT, _UNKNOWN = 0.15, 0.3
"""A background is distant below this inverse depth. Neighbours that are known this well in all count half."""
_OFF_PLANE = 0.05
"""A tile whose inverse depth lies this far from a plane counts half when that is fitted."""
_NOMINAL_ERROR, _NOMINAL_SIGMA = 0.1, 0.1
"""A k1 that is less sure than the first hides how far that is. It is then taken for zero within the second, but the
covariance does not rely on it."""
_FREE_TREND = 0.95
_GAUGE = 1e8


@dataclass(frozen=True)
class Step:
    poses: np.ndarray
    """(knots, 6): what to add."""
    inverse_depths: np.ndarray
    """The new ones, of all tiles."""
    known: np.ndarray
    """How well each is known, from 0 to 1."""
    covariance: np.ndarray
    """Of the unknowns: each knot's pose, of 3 or 6 numbers, and then the others."""
    roughness: np.ndarray
    """(2, 6): for each axis of the pose, the summed squares of its accelerations, and their degrees of freedom."""
    distant: bool = False
    """Whether much of a general scene lies at infinity."""


@dataclass
class _Equations:
    """The normal equations."""

    matrix: np.ndarray
    gradient: np.ndarray


def refine(
    span: Span,
    knots: Knots,
    tiles: Tiles,
    credits: np.ndarray,
    structure: Structure,
    agility: np.ndarray,
    lens_error: float,
) -> Step:
    """`credits` are the factors that their trust has put into the tiles' weights.

    `agility` is the spectral density of the acceleration on each axis, and `lens_error` the σ of k1.
    """
    size = 3 if structure is Structure.NONE else 6
    poses, count = knots.means(span.poses)[:, :size], len(knots) * size
    measured = _Measurements(span, tiles, size)
    equations = measured.of_poses(extra=0 if size == 3 else 4)
    depths = _Depths(span, poses, measured, structure, lens_error, equations) if size == 6 else None
    bends = _second_differences(knots.t)
    bends = _less_trend(bends, knots.t) if structure is Structure.PLANE else bends
    _add_smoothness(equations, knots, poses, bends, agility)
    covariance = np.linalg.inv(equations.matrix)
    step = covariance @ equations.gradient
    step = depths.preferred(step, covariance) if depths else step
    change, roughness = np.zeros((len(knots), 6)), np.zeros((2, 6))
    change[:, :size] = step[:count].reshape(-1, size)
    for axis in range(size):
        part, rows = slice(axis, count, size), bends[2 - knots.fresh :] if axis < 3 else bends
        roughness[0, axis] = np.sum((rows @ (poses[:, axis] + change[:, axis])) ** 2)
        roughness[1, axis] = max(len(rows) - np.sum(rows @ covariance[part, part] * rows) / agility[axis], 0)
    if depths is None:
        return Step(change, span.inverse_depths, np.zeros(len(span.grid)), covariance, roughness)
    return Step(change, depths.after(step, credits), depths.known, covariance, roughness, depths.distant)


class _Measurements:
    """The tiles' terms of the normal equations, with their offsets and drifts eliminated."""

    def __init__(self, span: Span, tiles: Tiles, size: int) -> None:
        self.tiles, self.jacobians = tiles, span.jacobians(tiles.index)[:, :, :size]
        self.pulled = tiles.curvatures @ self.jacobians
        self.mixing, self.gradients = _eliminate_own(
            tiles.counts, tiles.tau, tiles.drift_shares, tiles.weights, tiles.gradients
        )

    def of_poses(self, extra: int) -> _Equations:
        (tiles, knots, _), size = self.mixing.shape, self.jacobians.shape[2]
        blocks = self.mixing.reshape(tiles, -1).T @ (self.jacobians.swapaxes(1, 2) @ self.pulled).reshape(
            tiles, -1
        )
        count = knots * size
        matrix, gradient = np.zeros((count + extra, count + extra)), np.zeros(count + extra)
        matrix[:count, :count] = blocks.reshape(knots, knots, size, size).swapaxes(1, 2).reshape(count, count)
        gradient[:count] = (
            self.gradients.swapaxes(0, 1).reshape(knots, -1) @ self.jacobians.reshape(-1, size)
        ).ravel()
        return _Equations(matrix, gradient)

    def of_unknown(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For an unknown of each tile that moves its events by `shifts` (tiles, knots, 2).

        Returns its coupling with the poses, the weighted shifts, and its gradient.
        """
        mixed = self.mixing @ shifts
        coupling = (mixed @ self.pulled).reshape(len(mixed), -1)
        return coupling, mixed @ self.tiles.curvatures, np.einsum("tki,tki->t", self.gradients, shifts)


class _Depths:
    """Adds the inverse depths, their prior and the lens to the equations, and eliminates the first."""

    def __init__(
        self,
        span: Span,
        poses: np.ndarray,
        measured: _Measurements,
        structure: Structure,
        lens_error: float,
        equations: _Equations,
    ) -> None:
        grid, index, matrix, gradient = span.grid, measured.tiles.index, equations.matrix, equations.gradient
        self._grid, self._index, self._structure, self._before = grid, index, structure, span.inverse_depths
        parallax = poses[:, 3:] @ grid.jacobians[index, :, 3:].swapaxes(1, 2)
        with_poses, weighted, own_gradient = measured.of_unknown(parallax)
        own = np.maximum(np.einsum("tki,tki->t", weighted, parallax), 0)
        self.known = np.zeros(len(grid))
        self.known[index] = own / (own + _SURE_DEPTH**-2)

        # An error in k1 stretches each tile's whole displacement.
        stretched = poses @ measured.jacobians.swapaxes(1, 2) @ grid.distortions[index]
        lens_with_poses, lens_weighted, lens_gradient = measured.of_unknown(stretched)
        matrix[LENS, :-4] = matrix[:-4, LENS] = lens_with_poses.sum(axis=0)
        matrix[LENS, LENS] = np.vdot(lens_weighted, stretched) + lens_error**-2
        gradient[LENS] = lens_gradient.sum()

        self._expected = _expected(grid, self._before, self.known, structure)
        gap, basis = (self._expected - self._before)[index], grid.planes[index]
        spread = structure.value * (0.5 + 0.5 * np.abs(self._expected[index]))
        stiffness = 1 / (spread**2 + gap**2 / 4)
        self.distant = False
        if structure is Structure.GENERAL and (distant := self._at_infinity()[index]).any():
            self.distant = True
            gap, basis = np.where(distant, -self._before[index], gap), basis * ~distant[:, None]
            stiffness = np.where(distant, _INFINITY_SIGMA**-2, stiffness)
        held = basis * stiffness[:, None]
        matrix[PLANE, PLANE], gradient[PLANE] = held.T @ basis + 0.1 * np.eye(3), -gap @ held
        self._add_level_and_scale(equations, poses)
        self.pull = _NOMINAL_SIGMA**-2 * (lens_error > _NOMINAL_ERROR and structure is Structure.GENERAL)

        self._coupling = np.column_stack([with_poses, -held, np.einsum("tki,tki->t", weighted, stretched)])
        self._measured, self._prior = (own, own_gradient), (stiffness, stiffness * gap)
        variance = 1 / (own + stiffness)
        scaled = self._coupling * np.sqrt(variance)[:, None]
        matrix -= scaled.T @ scaled
        gradient -= ((own_gradient + stiffness * gap) * variance) @ self._coupling

    def _at_infinity(self) -> np.ndarray:
        """Where much of the view has next to no parallax, it has none: the rest is near, or moves by itself."""
        sure = self.known > 0.5
        far = self._before < _FAR * quantile(self._before[sure].astype(float), 0.9) if sure.any() else sure
        return far & (self.known @ far > _MUCH * self.known.sum())

    def _add_level_and_scale(self, equations: _Equations, poses: np.ndarray) -> None:
        """A rotation looks much like the same parallax added to all tiles, so the least that will do is preferred."""
        known = self.known + 1e-12
        farthest, centre = (
            weighted_quantile(self._before, known, _FARTHEST),
            known @ self._grid.planes / known.sum(),
        )
        self._level, sigma = (centre, farthest), _FARTHEST_SIGMA
        equations.matrix[PLANE, PLANE] += np.outer(centre, centre) / sigma**2
        equations.gradient[PLANE] -= centre * farthest / sigma**2
        path = (poses - poses.mean(axis=0)) * [0, 0, 0, 1, 1, 1]
        path = path.ravel() / (np.sum(path * path) + 1e-18)
        equations.matrix[:-4, :-4] += 1e4 * np.outer(path, path)  # The path's length holds the scale.

    def preferred(self, step: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The step after a further measurement, of precision `pull`, that the farthest things are at infinity."""
        centre, farthest = self._level
        spread = covariance[:, PLANE] @ centre * self.pull
        return step - spread * (max(farthest, 0) + centre @ step[PLANE]) / (1 + centre @ spread[PLANE])

    def _uncovered(self) -> np.ndarray:
        """Before a distant background, a tile with no known neighbour is more likely that than the nearest thing."""
        around = box_sum(self.known.astype(np.float32).reshape(self._grid.shape), 1).ravel()
        return _UNKNOWN / (_UNKNOWN + around) * min(max(1 - self._level[1] / _DISTANT, 0), 1)

    def after(self, step: np.ndarray, credits: np.ndarray) -> np.ndarray:
        """A free depth follows its events whatever their credit, so a near thing that was misjudged regains trust."""
        (precision, gradient), (stiffness, pull) = self._measured, self._prior
        of_plane, held = (
            self._coupling[:, PLANE] @ step[PLANE],
            credits if self._structure is Structure.GENERAL else 1,
        )
        force = gradient - self._coupling @ step + of_plane + held * (pull - of_plane)
        own = self._before[self._index] + force / (precision + held * stiffness)
        depths = self._expected + self._grid.planes @ step[PLANE]
        depths[self._index] = own = np.maximum(own, 0)
        depths = _expected(self._grid, depths, self.known, self._structure)
        if self._structure is Structure.GENERAL:
            depths += self._uncovered() * (max(self._level[1], 0) - depths)
        depths[self._index] = own
        return depths


def fit_plane(grid: Grid, inverse_depths: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The π with ρ = π·(x, y, 1) in most tiles."""
    misses = np.zeros(len(grid))
    for _ in range(3):
        weighted = grid.planes.T * ((known + 1e-6) / (1 + (misses / _OFF_PLANE) ** 2))
        plane = np.linalg.solve(weighted @ grid.planes, weighted @ inverse_depths)
        misses = inverse_depths - grid.planes @ plane
    return plane


def _expected(grid: Grid, inverse_depths: np.ndarray, known: np.ndarray, structure: Structure) -> np.ndarray:
    """Each tile's inverse depth as the others foretell it: on their plane, or the mean of its neighbours."""
    if structure is Structure.PLANE:
        return grid.planes @ fit_plane(grid, inverse_depths, known)
    sums = np.array([(known + 1e-8) * inverse_depths, known + 1e-8], np.float32).reshape(2, *grid.shape)
    return smoothed(sums[0], sums[1], 0.002).ravel().astype(float)


def _less_trend(bends: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Leave a steady acceleration nearly free. Before a plane, a prior against it moves flow between ω and v."""
    steady = bends @ (t - t[0]) ** 2
    steady /= np.linalg.norm(steady)
    return bends - _FREE_TREND * np.outer(steady, steady @ bends)


def _add_smoothness(
    equations: _Equations, knots: Knots, poses: np.ndarray, bends: np.ndarray, agility: np.ndarray
) -> None:
    """Accelerations are white noise. The mean of the poses is held, which fixes the reference view."""
    size, mean_rate = poses.shape[1], np.zeros(len(knots))
    mean_rate[[0, -1]] = np.array([-1, 1]) / np.ptp(knots.t)
    stiff, slow = bends.T @ bends, np.outer(mean_rate, mean_rate)
    for axis in range(size):
        part, prior = slice(axis, poses.size, size), stiff / agility[axis] + slow / _FASTEST[axis // 3] ** 2
        equations.matrix[part, part] += prior + _GAUGE / len(knots)
        equations.gradient[part] -= prior @ poses[:, axis]


@brief
def _eliminate_own(
    counts: np.ndarray, tau: np.ndarray, shares: np.ndarray, weights: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's weights between knots, and its gradients, once its offset and its own drift are free."""
    tiles, knots = counts.shape
    mixing, left = np.empty((tiles, knots, knots)), np.empty_like(gradients)
    for i in range(tiles):
        n, time, total, moment, across, down = counts[i], tau[i], 0.0, 1e-12, 0.0, 0.0
        for k in range(knots):
            total, moment = total + n[k], moment + n[k] * time[k] ** 2
            across, down = across + time[k] * gradients[i, k, 0], down + time[k] * gradients[i, k, 1]
        for k in range(knots):
            lever = shares[i] * n[k] * time[k] / moment
            left[i, k, 0] = weights[i] * (gradients[i, k, 0] - lever * across)
            left[i, k, 1] = weights[i] * (gradients[i, k, 1] - lever * down)
            for j in range(knots):
                mixing[i, k, j] = weights[i] * n[j] * ((j == k) - n[k] / total - lever * time[j])
    return mixing, left


@brief
def _second_differences(t: np.ndarray) -> np.ndarray:
    """Rows that give each change of velocity, scaled so that its variance is the acceleration's spectral density."""
    rows = np.zeros((max(len(t) - 2, 0), len(t)))
    for k in range(len(rows)):
        before, after = t[k + 1] - t[k], t[k + 2] - t[k + 1]
        gain = 1 / np.sqrt((before + after) / 2)
        rows[k, k], rows[k, k + 1], rows[k, k + 2] = (
            gain / before,
            -gain / before - gain / after,
            gain / after,
        )
    return rows
