"""How far to trust a fit: its covariance, and whether the events show the motion at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast.contrast import Contrast
from ..contrast.solver import TILE
from ..contrast.view import View
from ..contrast.weights import BOUND, GX, GY, HXX, HXY, HYY
from ..kernels.grids import box_sum
from ..kernels.jit import brief, kernel
from ..warps.projective import ProjectiveWarp

_SIGNIFICANCE_OF_ALL, _SIGNIFICANCE_OF_EACH = 6.0, 3.5
"""Standard deviations by which the tiles must agree on a positive curvature: summed over all motions, and
along each. Noise gives each tile a random sign."""
_FEWEST_POINTS, _POINT, _POINT_OVER_NOISE = 6, 2.5, 10.0
"""Or this many tiles must each hold a point: about ten aligned events, and this many times the noise."""
_LEAST_SHARE = 0.03
"""A motion with less of the strongest one's curvature runs along the edges and can't be seen."""
_BLURRED = 0.3
"""Noise seldom makes the surroundings of a tile this sharp."""
_WIDELY_ALIGNED, _FEWEST_TILES = 0.2, 15
_REGIONS = 4
"""The view is cut into this many regions per side, to find misfit that neighbouring tiles share."""


@dataclass(frozen=True)
class Trust:
    covariance: np.ndarray
    seen: int
    """How many independent motions the events pin down."""
    sharpness: float
    """The curvature as a share of what perfectly aligned events would give: 0 for noise, at most 1."""
    coverage: float
    """The area that the aligned events span, as a share of the view."""
    aligned: float
    """The share of the area with events in which they are sharp, however many they are."""


def assess(warp: ProjectiveWarp, contrast: Contrast, view: View, scale: float) -> Trust:
    """Judge the peak next to where `contrast` was last measured.

    The covariance is the sandwich H⁻¹·S·H⁻¹, with S the scatter of the events' gradients. Events on one edge
    are not independent, so gradients are summed over tiles first. The same sum over large regions is added:
    it grows when part of the view disagrees with the model.
    """
    modes = warp.modes(contrast)
    flows, unknown = warp.tile_flows(contrast), float(view.width)
    spread, aligned, area = _extent(contrast.sums, contrast.x, contrast.y)
    # A busy object that stays blurred votes against. It has no vote once a wide area is sharp beyond doubt.
    voters = contrast.weighted if aligned > _WIDELY_ALIGNED and area > _FEWEST_TILES else contrast.sums
    covariance, visible = _assess(
        flows, voters, contrast.weighted, modes.directions, modes.gradient, modes.curvature, unknown
    )
    sharpness = sum(modes.curvature.tolist()) / (warp.size * modes.bound)
    return Trust(covariance / scale**2, sum(visible.tolist()), sharpness, spread / view.spread, aligned)


@brief
def _assess(
    flows: np.ndarray,
    voters: np.ndarray,
    tiles: np.ndarray,
    directions: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    unknown: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance, and which modes are seen. An unseen one gets a standard deviation of `unknown` px."""
    sums = tiles.reshape(len(tiles), -1)
    along = _flows_of_modes(flows, directions)
    visible = _visible_modes(along, voters.reshape(sums.shape), curvature)
    left = _gradients_at_peak(along, sums, visible, slope, curvature)
    pulls = _pulls(along, left, visible, directions, curvature)
    covariance = scatter(pulls, tiles.shape[1], tiles.shape[2])
    for i, k, j in np.ndindex(len(flows), len(flows), len(flows)):
        covariance[i, k] += 0 if visible[j] else directions[i, j] * directions[k, j] * unknown**2
    return covariance, visible


@kernel
def _flows_of_modes(flows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    along = np.zeros_like(flows)
    for j, i, axis in np.ndindex(len(flows), len(flows), 2):
        _add_scaled(along[j, axis], flows[i, axis], directions[i, j])
    return along


@kernel
def _visible_modes(along: np.ndarray, sums: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    hxx, hxy, hyy = sums[HXX], sums[HXY], sums[HYY]
    bend, visible, strongest = np.zeros(len(hxx), np.float32), np.zeros(len(along), np.bool_), 0.0
    _add_scaled(bend, hxx, 1.0)
    _add_scaled(bend, hyy, 1.0)
    pinned = _sharp_points(sums) >= _FEWEST_POINTS
    if not pinned and significance(bend) <= _SIGNIFICANCE_OF_ALL:
        return visible
    for j in range(len(along)):
        strongest = max(strongest, curvature[j])
    for j in range(len(along)):
        ux, uy = along[j, 0], along[j, 1]
        for t in range(len(bend)):
            bend[t] = ux[t] * (hxx[t] * ux[t] + hxy[t] * uy[t]) + uy[t] * (hxy[t] * ux[t] + hyy[t] * uy[t])
        visible[j] = curvature[j] > _LEAST_SHARE * strongest and (
            pinned or significance(bend) > _SIGNIFICANCE_OF_EACH
        )
    return visible


@kernel
def _sharp_points(sums: np.ndarray) -> int:
    """Tiles that are sharp in both directions, far beyond what noise gives, as the negative tiles show it."""
    hxx, hxy, hyy, bound, zero = sums[HXX], sums[HXY], sums[HYY], sums[BOUND], np.float32(0)
    power, negative, count = zero, np.float32(1), 0
    for t in range(len(hxx)):
        below = min(hxx[t] + hyy[t], zero)
        power, negative = power + below * below, negative + np.float32(below < 0)
    least = np.float32(max(_POINT, _POINT_OVER_NOISE * np.sqrt(power / negative)))
    for t in range(len(hxx)):
        trace = hxx[t] + hyy[t]
        round_ = hxx[t] * hyy[t] - hxy[t] * hxy[t] > np.float32(0.12) * trace * trace
        count += (trace > least) & (trace > np.float32(0.6) * bound[t]) & round_
    return count


@kernel
def _gradients_at_peak(
    along: np.ndarray, sums: np.ndarray, visible: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Each tile's gradient after the step that is left to the peak."""
    step, left = np.zeros_like(along[0]), np.empty_like(along[0])
    for j, axis in np.ndindex(len(along), 2):
        if visible[j]:
            _add_scaled(step[axis], along[j, axis], slope[j] / curvature[j])
    for t in range(sums.shape[1]):
        left[0, t] = sums[GX, t] - sums[HXX, t] * step[0, t] - sums[HXY, t] * step[1, t]
        left[1, t] = sums[GY, t] - sums[HXY, t] * step[0, t] - sums[HYY, t] * step[1, t]
    return left


@kernel
def _pulls(
    along: np.ndarray, left: np.ndarray, visible: np.ndarray, directions: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """How far each tile moves each parameter."""
    size, _, count = along.shape
    pulls, pull = np.zeros((size, count), np.float32), np.zeros(count, np.float32)
    for j in range(size):
        ux, uy, gx, gy = along[j, 0], along[j, 1], left[0], left[1]
        for t in range(count):
            pull[t] = ux[t] * gx[t] + uy[t] * gy[t]
        for i in range(size if visible[j] else 0):
            _add_scaled(pulls[i], pull, directions[i, j] / curvature[j])
    return pulls


@brief
def scatter(pulls: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Of the tiles' pulls, plus that of their sums over regions."""
    return _scatter(pulls) + _scatter(_by_region(pulls, rows, columns))


@kernel
def _by_region(pulls: np.ndarray, rows: int, columns: int) -> np.ndarray:
    regions = np.zeros((len(pulls), _REGIONS**2), np.float32)
    for i, row, part in np.ndindex(len(pulls), rows, _REGIONS):
        total = np.float32(0)
        for column in range(columns * part // _REGIONS, columns * (part + 1) // _REGIONS):
            total += pulls[i, np.uint32(row * columns + column)]
        regions[i, row * _REGIONS // rows * _REGIONS + part] += total
    return regions


@kernel
def _scatter(pulls: np.ndarray) -> np.ndarray:
    scatter = np.zeros((len(pulls), len(pulls)))
    for i, k in np.ndindex(scatter.shape):
        a, b, total = pulls[i], pulls[k], np.float32(0)
        for t in range(len(a)):
            total += a[t] * b[t]
        scatter[i, k] = total
    return scatter


@kernel
def significance(values: np.ndarray) -> float:
    """How many standard deviations their sum lies above what random signs would give.

    Capped roots are summed, so that a few strong edges or a busy object don't drown the evidence of the others.
    """
    total, power, size, most = np.float32(0), np.float32(1e-30), np.float32(0), np.float32(np.inf)
    for capped in range(2):
        total, power = np.float32(0), np.float32(1e-30)
        for t in range(len(values)):
            root = min(np.sqrt(abs(values[t])), most)
            total, power, size = total + np.copysign(root, values[t]), power + root * root, size + root
        if capped or total > _SIGNIFICANCE_OF_ALL * np.sqrt(power):
            break
        most = np.float32(0.4) * power / (size + np.float32(1e-30))
    return total / np.sqrt(power)


@kernel
def _add_scaled(target: np.ndarray, source: np.ndarray, gain: float) -> None:
    factor = np.float32(gain)
    for t in range(len(target)):
        target[t] += factor * source[t]


@brief
def _extent(tiles: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Of the clearly sharp tiles: √det of their places' covariance, their share of the busy ones, their number."""
    own = np.empty(tiles.shape[1:], np.float32)
    for row, column in np.ndindex(own.shape):
        own[row, column] = tiles[HXX, row, column] + tiles[HYY, row, column]
    bends, bounds = box_sum(own, 1), box_sum(tiles[BOUND], 1)
    busy, m, mx, my, mxx, mxy, myy = 1e-9, 1e-30, 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(len(y)):
        bend, bound, v = bends[row], bounds[row], y[row]
        area = weight = first = second = np.float32(0)
        for column in range(len(x)):
            most = abs(bound[column])
            say, u = np.float32(1) / (most + np.float32(2 * _POINT)), np.float32(x[column])
            w = max(min(bend[column], most) * say - np.float32(_BLURRED), np.float32(0))
            area, weight, first, second = area + most * say, weight + w, first + w * u, second + w * u * u
        busy, m, mx, my = busy + float(area), m + float(weight), mx + float(first), my + weight * v
        mxx, mxy, myy = mxx + float(second), mxy + first * v, myy + weight * v * v
    mx, my = mx / m, my / m
    smear = 2 * TILE**2  # What the surroundings add to each variance.
    across, down = max(mxx / m - mx * mx - smear, 0.0), max(myy / m - my * my - smear, 0.0)
    spread = np.sqrt(max(across * down - (mxy / m - mx * my) ** 2, 0.0))
    return spread, m / busy / (1 - _BLURRED), m
