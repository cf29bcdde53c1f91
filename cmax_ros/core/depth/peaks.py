"""Score each pixel on each plane by the contrast of its patch, and find the peaks along depth."""

from __future__ import annotations

import numpy as np

from ..kernels.jit import aligned_zeros, inline, kernel
from ..kernels.simd import LANES, at_least, at_most, load, store
from .dsi import BORDER, Dsi

BEST, PLANE, BEFORE, AFTER, SECOND_PEAK, MEAN, CENTRE, DENSITY = range(8)
"""Rows of `find_peaks`: the greatest contrast and its plane; the contrast one plane before and after; the
second highest peak; the mean over all planes; and on the best plane, the pixel's votes and its patch's mean."""
_PREVIOUS, _EARLIER, _ROWS = 8, 9, 10
_STRIP = 24
"""Image rows that go through all planes together, so that their running peaks stay in the cache."""


def find_peaks(dsi: Dsi) -> np.ndarray:
    """An array of shape (8, height, width)."""
    height, width = dsi.camera.height, dsi.camera.width
    peaks = np.empty((8, height, width), np.float32)
    votes = dsi.votes

    def part(a: int, b: int) -> None:
        for top in range(a, b, _STRIP):
            _strip(votes, top, min(_STRIP, b - top), _scratch(width), peaks, np.empty((0, 0, 0), "f4"))

    dsi.threads.run(part, dsi.threads.split(height, cost=votes.size / height / 4))
    return peaks


def contrast_curve(dsi: Dsi, x: int, y: int) -> np.ndarray:
    """The contrast of one pixel's patch on each plane."""
    width = dsi.camera.width
    scores = np.empty((len(dsi.votes), 1, width), np.float32)
    _strip(dsi.votes, y, 1, _scratch(width), np.empty((8, y + 1, width), np.float32), scores)
    return scores[:, 0, x]


def _scratch(width: int) -> np.ndarray:
    pitch = -(-(width + 2 * BORDER) // LANES) * LANES
    return aligned_zeros((_ROWS + 4) * (_STRIP + 2 * BORDER) * pitch).reshape(_ROWS + 4, -1)


@inline
def _five(source: np.ndarray, at: int, step: int) -> float:
    ends = load(source, at) + load(source, at + 4 * step)
    inner = load(source, at + step) + load(source, at + 3 * step)
    return (ends + inner * 4 + load(source, at + 2 * step) * 6) * (1 / 16)


@inline
def _three(source: np.ndarray, at: int) -> float:
    return load(source, at) + load(source, at + 2) + load(source, at + 1) * 2


@inline
def _where(choose: float, a: float, b: float) -> float:
    return choose * a + (1 - choose) * b


@inline
def _exceeds(a: float, b: float) -> float:
    return at_most(at_least((a - b) * 1e30, 0), 1)


@inline
def _fetch(votes: np.ndarray, k: int, top: int, rows: int, width: int, pitch: int, raw: np.ndarray) -> None:
    planes = len(votes)
    for row in range(rows + 6):
        source = votes[min(k, planes - 1), top + row + BORDER - 3, BORDER - 3 :]
        target = raw[row * pitch :]
        for x in range(width + 6):
            target[x] = source[x] if k < planes else 0


@inline
def _blur_and_sum_across(scratch: np.ndarray, rows: int, pitch: int) -> None:
    raw, blurred, sums, squares = scratch[_ROWS], scratch[_ROWS + 1], scratch[_ROWS + 2], scratch[_ROWS + 3]
    for i in range(0, (rows + 4) * pitch, LANES):
        store(
            blurred,
            i,
            (_three(raw, i) + _three(raw, i + 2 * pitch) + _three(raw, i + pitch) * 2) * (1 / 16),
        )
    for i in range(0, (rows + 4) * pitch, LANES):
        a, b, c = load(blurred, i), load(blurred, i + 1), load(blurred, i + 2)
        d, e = load(blurred, i + 3), load(blurred, i + 4)
        store(sums, i, (a + e + (b + d) * 4 + c * 6) * (1 / 16))
        store(squares, i, (a * a + e * e + (b * b + d * d) * 4 + c * c * 6) * (1 / 16))


@inline
def _follow_peaks(scratch: np.ndarray, rows: int, pitch: int, k: int, planes: int) -> None:
    blurred, sums, squares = scratch[_ROWS + 1], scratch[_ROWS + 2], scratch[_ROWS + 3]
    best, plane, before, after = scratch[BEST], scratch[PLANE], scratch[BEFORE], scratch[AFTER]
    second_peak, mean, centre, density = (
        scratch[SECOND_PEAK],
        scratch[MEAN],
        scratch[CENTRE],
        scratch[DENSITY],
    )
    previous, earlier = scratch[_PREVIOUS], scratch[_EARLIER]
    for i in range(0, rows * pitch, LANES):
        level = _five(sums, i, pitch)
        now = at_least(_five(squares, i, pitch) - level * level, 0)
        last, older, record = load(previous, i), load(earlier, i), load(best, i)
        peak = last * _exceeds(last, now) * (1 - _exceeds(older, last))  # Zero unless the last was a peak.
        wins = _exceeds(peak, record)
        store(second_peak, i, at_least(load(second_peak, i), at_most(peak, record)))
        store(best, i, at_least(peak, record))
        store(plane, i, _where(wins, np.float32(k - 1), load(plane, i)))
        store(before, i, _where(wins, older, load(before, i)))
        store(after, i, _where(wins, now, load(after, i)))
        leads = _exceeds(now, at_least(last, record))
        store(centre, i, _where(leads, load(blurred, i + 2 * pitch + 2), load(centre, i)))
        store(density, i, _where(leads, level, load(density, i)))
        store(mean, i, load(mean, i) + now * (1 / planes))
        store(earlier, i, last)
        store(previous, i, now)


@kernel
def _strip(
    votes: np.ndarray, top: int, rows: int, scratch: np.ndarray, peaks: np.ndarray, scores: np.ndarray
) -> None:
    """The contrast is the variance of the blurred votes, weighted by a Gaussian of 1 px around the pixel."""
    planes = len(votes)
    width = peaks.shape[2]
    pitch = scratch.shape[1] // (_STRIP + 2 * BORDER)
    for k in range(planes + 1):  # The last round, with no votes, closes a peak on the last plane.
        _fetch(votes, k, top, rows, width, pitch, scratch[_ROWS])
        _blur_and_sum_across(scratch, rows, pitch)
        _follow_peaks(scratch, rows, pitch, k, planes)
        if k < len(scores):
            for x in range(width):
                scores[k, 0, x] = scratch[_PREVIOUS, x]
    for which, row in np.ndindex(len(peaks), rows):
        source = scratch[which, row * pitch :]
        target = peaks[which, top + row]
        for x in range(width):
            target[x] = source[x]
