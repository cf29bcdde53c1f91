"""What each tile of the reference image has measured: how far its events lie from their edges, knot by knot.

A tile errs in two ways. Each event adds noise of its own. And all of its events may drift alike, because of depth
that varies within it, an occlusion or the pixels' response. Both variances are estimated from the tiles themselves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast.reference import COUNT, GX, GY, HXX, HXY, HYY, SQUARES
from ..fit.trust import significance
from ..kernels.jit import brief
from ..kernels.small import quantile, weighted_quantile

_FEWEST_EVENTS, _FEWEST_TILES = 8, 3
_SIGNIFICANT = 2
"""A curvature counts half at this many of its own standard errors."""
_LEAST_NOISE = 0.05
_LEAST_DRIFT, _MOST_DRIFT = 0.04, 0.2
"""Limits of the usual drift (px) that weights are judged by."""
_RESTLESS = 5.0
"""A tile counts half if its knots scatter about its drift by this many times the noise, beyond the noise itself."""
_BLURRED = 0.5
"""It also does if its events find this share of the median tile's curvature, as those that smear across it do."""
_OUTLIER = 6
"""A tile's weight falls to a quarter at this many times the usual squared drift."""
_DEPTH_OUTLIER = 0.5
"""It also does at these pixels of a drift that a change of its depth will take up."""
_AGREEING, _SHARP_POINTS, _SHARP = 6.0, 5, 5.0
"""There is structure if the tiles agree on a positive curvature by this many standard deviations, or if this many
tiles each show one by this many."""


@dataclass(frozen=True)
class Tiles:
    """Those that show edges."""

    index: np.ndarray
    counts: np.ndarray
    """(tiles, knots)."""
    gradients: np.ndarray
    """(tiles, knots, 2), less their mean over the knots, and over the noise."""
    curvatures: np.ndarray
    """(tiles, 2, 2), for one event, over the noise."""
    noise: float
    """The variance of an event's gradient, as a multiple of its curvature."""
    halves: np.ndarray
    """Half of the time that each tile's events cover, as a share of half the span."""
    tau: np.ndarray
    """(tiles, knots): the time from the tile's middle, in units of its own half."""
    drifts: np.ndarray
    """(tiles, 2): the pixels by which its events are off at tau = 1."""
    drift_shares: np.ndarray
    """The share of a drift that is put down to the tile itself."""
    precisions: np.ndarray
    """(tiles, 2, 2): those of the drifts."""
    weights: np.ndarray
    usual_drift: float
    structured: bool
    """Whether the events line up better than noise would."""

    @property
    def information(self) -> np.ndarray:
        return (self.precisions[:, 0, 0] + self.precisions[:, 1, 1]) * self.weights


def read_tiles(
    sums: np.ndarray,
    t: np.ndarray,
    reach: float,
    epipolar_lines: np.ndarray,
    tolerance: float,
    credit: np.ndarray | None,
) -> Tiles | None:
    """From the sums of each knot, at the times `t`. `reach` (px) limits the drift that a tile can claim.

    `epipolar_lines` are the directions in which a tile's depth moves its events; zero where that is not free.
    `tolerance` scales the largest drift that can be usual. The noise and the usual drift are those of the tiles that
    have `credit`: outliers would else raise the very scale that they are judged by.

    Something that moves too fast to show a drift makes its tiles restless and blurred. So does a rough trajectory,
    which has no `credit` yet; there, neither counts.
    """
    index, counts, gradients, curvatures, tau, drifts, halves, scatter = _read(
        sums, (t - t.mean()) / (np.ptp(t) / 2), reach
    )
    if len(index) < _FEWEST_TILES:
        return None
    totals, traces = sums.sum(axis=0), curvatures[:, 0, 0] + curvatures[:, 1, 1]
    say = np.ones(len(index)) if credit is None else credit[index]
    noise = _noise(scatter, counts.sum(axis=1) * traces * say)
    curvatures, gradients = curvatures / noise, gradients / noise
    moments = counts.sum(axis=1) / 3
    from_noise, lines = noise / (moments * traces), epipolar_lines[index]
    steady = 1.0 if credit is None else _steadiness(scatter / noise, totals[index], quantile(traces, 0.5))
    usual, along, across, parts = _usual_drift(curvatures, drifts, from_noise, lines, steady * say)
    expected = min(usual, (tolerance * _MOST_DRIFT) ** 2) * parts + from_noise
    weights = steady * (1 + across / expected / _OUTLIER + along / _DEPTH_OUTLIER**2) ** -2.0
    shares = usual / (usual + from_noise)
    precisions = curvatures * (moments * (1 - shares))[:, None, None]
    return Tiles(
        index,
        counts,
        gradients,
        curvatures,
        noise,
        halves,
        tau,
        drifts,
        shares,
        precisions,
        weights,
        usual**0.5,
        _is_structured(totals),
    )


def _steadiness(scatter: np.ndarray, totals: np.ndarray, typical: float) -> np.ndarray:
    """Near 1 in tiles that are neither restless nor blurred. A curvature is given the benefit of its standard error."""
    curvatures = (totals[:, HXX] + totals[:, HYY] + np.sqrt(totals[:, SQUARES])) / totals[:, COUNT]
    restless, blurred = np.maximum(scatter - 1, 0) / _RESTLESS, _BLURRED * typical / curvatures
    return 1 / ((1 + restless**2) * (1 + blurred**4))


def _noise(scatter: np.ndarray, weights: np.ndarray) -> float:
    """The mean scatter of the tiles, each by what it tells. One that is far above the median counts as less."""
    limited = np.minimum(scatter, 3 * weighted_quantile(scatter, weights, 0.5))
    return max(float(weights @ limited / weights.sum()), _LEAST_NOISE)


def _is_structured(totals: np.ndarray) -> bool:
    curvatures = totals[:, HXX] + totals[:, HYY]
    sharp = (curvatures > _SHARP * np.sqrt(totals[:, SQUARES])) & (totals[:, COUNT] > 0)
    return bool(significance(curvatures) > _AGREEING or sharp.sum() >= _SHARP_POINTS)


@brief
def _read(sums: np.ndarray, tau: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    """The fields of Tiles that each tile gives by itself, and the scatter of its gradients about its drift."""
    knots, tiles = sums.shape[:2]
    index, counts, gradients = (
        np.empty(tiles, np.int64),
        np.empty((tiles, knots)),
        np.empty((tiles, knots, 2)),
    )
    curvatures, times = np.empty((tiles, 2, 2)), np.empty((tiles, knots))
    drifts, halves, scatter = np.empty((tiles, 2)), np.empty(tiles), np.empty(tiles)
    total, kept = np.empty(sums.shape[2]), 0
    for i in range(tiles):
        total[:] = 0
        middle = 0.0
        for k in range(knots):
            middle += tau[k] * sums[k, i, COUNT]
            for row in range(len(total)):
                total[row] += sums[k, i, row]
        n = total[COUNT]
        if n < _FEWEST_EVENTS:
            continue
        # Each direction of the curvature counts as far as it stands above its own noise.
        mean, half = (
            (total[HXX] + total[HYY]) / (2 * n),
            np.hypot((total[HXX] - total[HYY]) / 2, total[HXY]) / n,
        )
        error = _SIGNIFICANT * np.sqrt(max(total[SQUARES] / n - 4 * mean * mean, 1e-6) / n)
        strong, weak = mean + half, max(mean - half, 0.0)
        if strong < error / 2 or strong + mean - half <= 0:
            continue
        angle = np.arctan2(2 * total[HXY], total[HXX] - total[HYY]) / 2
        c, s = np.cos(angle), np.sin(angle)
        a = strong**4 / (strong**4 + error**4)
        b = a * weak**2 / (weak**2 + error**2 + (0.2 * strong) ** 2)
        weak = max(weak, 0.1 * strong)
        curvatures[kept, 0, 0] = a * strong * c * c + b * weak * s * s
        curvatures[kept, 1, 1] = a * strong * s * s + b * weak * c * c
        curvatures[kept, 0, 1] = curvatures[kept, 1, 0] = (a * strong - b * weak) * c * s
        moment, across, along, power, filled = 1e-9, 0.0, 0.0, 0.0, 0
        for k in range(knots):
            counts[kept, k] = count = sums[k, i, COUNT]
            times[kept, k] = time = tau[k] - middle / n
            gx, gy = sums[k, i, GX] - total[GX] * count / n, sums[k, i, GY] - total[GY] * count / n
            gradients[kept, k, 0], gradients[kept, k, 1] = c * gx + s * gy, c * gy - s * gx
            moment += count * time * time
            across += time * gradients[kept, k, 0]
            along += time * gradients[kept, k, 1]
            power += gradients[kept, k, 0] ** 2 / max(count, 1.0)
            filled += count > 0
        if filled < 3 or moment < 1e-6:
            continue
        halves[kept] = half = np.sqrt(3 * moment / n)
        for k in range(knots):
            times[kept, k] /= half
        across, along, moment = across / half, along / half, n / 3
        scatter[kept] = (power - across * across / moment) / strong / (filled - 2)
        across, along = across / (moment * strong), along / (moment * weak)
        gain = min(1.0, reach / (np.sqrt(across * across + b / a * along * along) + 1e-12))
        for k in range(knots):
            first, second = a * gain * gradients[kept, k, 0], b * gain * gradients[kept, k, 1]
            gradients[kept, k, 0], gradients[kept, k, 1] = c * first - s * second, s * first + c * second
        drifts[kept, 0], drifts[kept, 1] = gain * (c * across - s * along), gain * (s * across + c * along)
        index[kept] = i
        kept += 1
    return (
        index[:kept],
        counts[:kept],
        gradients[:kept],
        curvatures[:kept],
        times[:kept],
        drifts[:kept],
        halves[:kept],
        scatter[:kept],
    )


@brief
def _usual_drift(
    curvatures: np.ndarray, drifts: np.ndarray, from_noise: np.ndarray, lines: np.ndarray, say: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The variance of the tiles' drifts beyond noise, leaving out what a change of depth takes up.

    Also returns each tile's squared drift along its line and across it, and the share of its curvature across it.
    """
    taken, squares, shares = np.empty(len(drifts)), np.empty(len(drifts)), np.empty(len(drifts))
    for i in range(len(drifts)):
        (a, b), c, (u, v), (x, y) = curvatures[i, 0], curvatures[i, 1, 1], drifts[i], lines[i]
        px, py = a * x + b * y, b * x + c * y
        along = px * x + py * y + 1e-30
        taken[i] = (px * u + py * v) ** 2 / along / (a + c)
        squares[i] = max((a * u * u + 2 * b * u * v + c * v * v) / (a + c) - taken[i], 0.0)
        shares[i] = max(1 - (px * px + py * py) / along / (a + c), 0.0)
    usual = 0.1**2
    for _ in range(8):
        total, count = 0.0, 1e-30
        for i in range(len(drifts)):
            expected = usual * shares[i] + from_noise[i]
            weight = say[i] * shares[i] / expected**2
            total += weight * (1.4 * min(squares[i], 2 * expected) - from_noise[i])
            count += weight * shares[i]
        usual = max(total / count, _LEAST_DRIFT**2)
    return usual, taken, squares, shares
