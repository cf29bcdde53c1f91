"""The reference image: a span's events, warped to one view, and what it tells each event.

With I the blurred image, an event at x scores log(I(x) + c), where c keeps empty places finite. Its own vote is left
out, so it never attracts itself, and noise has no curvature on average. The gradient of that score pulls the event
towards its edge, and the negative Hessian says how firmly. Both are summed over tiles.

The blur is the bilinear vote, a [1 2 1] filter and a cubic B-spline: a near-Gaussian with σ = 1 px.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.simd import LANES, evens, load, load2, load4, load8, odds, prefetch, store
from .image import clamp
from .view import View

GX, GY, COUNT, HXX, HXY, HYY, SQUARES = range(7)
"""A tile's sums: the gradient, the events, the negative Hessian, and the square of its trace."""
SUMS = 8
_BLOCK = 256
_UNITS = np.eye(SUMS, dtype=np.float32).ravel()
_PAIRS = np.array([1, 0, -1, 1], np.float32)
"""For two neighbouring pixels: all to the left one, and what moves to the right one."""
_OWN_PEAK, _OWN_CURVATURE = 0.152, 0.127
"""What an event adds to the blurred image at its own place, and to its second derivatives."""
_FLOOR = 0.25
"""c, as a share of the density that a typical event lies in."""
_LEAST_MARGIN = 2.5
"""Pixels. Nearer to where the sensor's border has been, edges were in sight for only part of the span."""


class Reference:
    """On a view that is shrunk `shrink` times. Positions and sums are in the view's own pixels."""

    def __init__(self, view: View, shrink: int) -> None:
        self.shrink = shrink
        self.image = np.zeros((view.height // shrink + 4, view.width // shrink + 4), np.float32)
        self._votes = np.zeros_like(self.image)
        self.constants = np.array([1 / shrink, 1.0], np.float32)
        """What `gather` needs: the zoom, and c."""

    def build(self, warped: np.ndarray, count: int) -> None:
        _splat(warped, count, self.constants[0], self._votes)
        self.constants[1] = _FLOOR * _blur(self._votes, self.image) + _OWN_PEAK


@kernel
def _splat(warped: np.ndarray, count: int, zoom: float, votes: np.ndarray) -> None:
    flat, pitch, one = votes.ravel(), np.int32(votes.shape[1]), np.float32(1)
    right, bottom = np.float32(votes.shape[1] - 2), np.float32(votes.shape[0] - 2)
    left, slope = load2(_PAIRS, 0), load2(_PAIRS, 2)
    cells, chosen = np.empty(_BLOCK, np.int32), np.empty(_BLOCK + 1, np.uint32)
    across, down = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for start in range(0, count, _BLOCK):
        us, vs, inside = warped[0, start : min(start + _BLOCK, count)], warped[1, start:], np.uint32(0)
        for i in range(len(us)):  # Free of memory hazards, so it vectorises.
            u, v = us[i] * zoom, vs[i] * zoom
            seen = (u >= one) & (u < right) & (v >= one) & (v < bottom)
            column, row = np.int32(clamp(u, right)), np.int32(clamp(v, bottom))
            across[i], down[i] = u - np.float32(column), v - np.float32(row)
            cells[i] = np.int32(row * pitch + column) if seen else np.int32(0)
        for i in range(len(us)):  # Without a branch, which would be mispredicted.
            prefetch(flat, cells[i])
            prefetch(flat, cells[i] + pitch)
            chosen[inside] = i
            inside += np.uint32(cells[i] > 0)
        for i in chosen[:inside]:
            both = left + slope * across[i]
            lower, cell = both * down[i], cells[i]
            store(flat, cell, load2(flat, cell) + (both - lower))
            store(flat, cell + pitch, load2(flat, cell + pitch) + lower)


@kernel
def _blur(votes: np.ndarray, image: np.ndarray) -> float:
    """Also clears the votes. Returns the density that a typical event lies in."""
    height, width = votes.shape
    line, two = np.empty(width, np.float32), np.float32(2)
    total, squares = 1e-9, 0.0
    for y in range(1, height - 1):
        above, here, below, target = votes[y - 1], votes[y], votes[y + 1], image[y, 1:]
        for x in range(width):
            line[x] = above[x] + two * here[x] + below[x]
        above[:] = 0
        first = second = np.float32(0)
        middle, last = line[1:], line[2:]
        for x in range(width - 2):
            target[x] = value = (line[x] + two * middle[x] + last[x]) * np.float32(1 / 16)
            first += value
            second += value * value
        total, squares = total + float(first), squares + float(second)
    votes[height - 2 :] = 0
    return squares / total


@inline
def _spline(f: Any) -> tuple[Any, Any, Any]:
    """The four weights of a cubic B-spline, and of its first and second derivative."""
    e = 1 - f
    first, last = e * e * e * (1 / 6), f * f * f * (1 / 6)
    second, slope = 2 / 3 - f * f * (1 - 0.5 * f), f * (1.5 * f - 2)
    return (
        (first, second, 1 - first - second - last, last),
        (-0.5 * e * e, slope, 0.5 * (e * e - f * f) - slope, 0.5 * f * f),
        (e, 3 * f - 2, 3 * e - 2, f),
    )


@inline
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def _columns(patches: np.ndarray, at: int) -> Any:
    """The four columns of one row of LANES patches, each of which lies in four consecutive floats."""
    a, b = load(patches, at), load(patches, at + LANES)
    c, d = load(patches, at + 2 * LANES), load(patches, at + 3 * LANES)
    even_left, even_right, odd_left, odd_right = evens(a, b), evens(c, d), odds(a, b), odds(c, d)
    return (
        evens(even_left, even_right),
        evens(odd_left, odd_right),
        odds(even_left, even_right),
        odds(odd_left, odd_right),
    )


@inline
def _across(patches: np.ndarray, at: int, weights: Any) -> Any:
    row = _columns(patches, at)
    return _dot(row, weights[0]), _dot(row, weights[1]), _dot(row, weights[2])


@kernel
def _score(patches: np.ndarray, count: int, constants: np.ndarray, own: float, terms: np.ndarray) -> None:
    """The gradient and the negative Hessian of each event's score, from the 4×4 pixels around it."""
    zoom, floor, bend = constants[0], constants[1] - own * _OWN_PEAK, own * _OWN_CURVATURE
    for i in range(0, count, LANES):
        weights, (down, slope_y, bend_y) = _spline(load(terms, i)), _spline(load(terms, _BLOCK + i))
        a, b = _across(patches, 4 * i, weights), _across(patches, 4 * (_BLOCK + i), weights)
        c, d = (
            _across(patches, 4 * (2 * _BLOCK + i), weights),
            _across(patches, 4 * (3 * _BLOCK + i), weights),
        )
        values, slopes, bends = (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]), (a[2], b[2], c[2], d[2])
        inverse = zoom / (_dot(values, down) + floor)
        gx, gy = _dot(slopes, down) * inverse, _dot(values, slope_y) * inverse
        inverse = inverse * zoom
        store(terms, i, gx)
        store(terms, _BLOCK + i, gy)
        store(terms, 2 * _BLOCK + i, gx * gx - (_dot(bends, down) + bend) * inverse)
        store(terms, 3 * _BLOCK + i, gx * gy - _dot(slopes, slope_y) * inverse)
        store(terms, 4 * _BLOCK + i, gy * gy - (_dot(values, bend_y) + bend) * inverse)


@kernel
def gather(
    warped: np.ndarray,
    first: int,
    last: int,
    image: np.ndarray,
    constants: np.ndarray,
    own: float,
    side: float,
    sums: np.ndarray,
) -> None:
    """Add events first..last to `sums`, of shape (rows, columns, SUMS). `own` is 1 if they are in the image, else 0."""
    flat, totals, zoom, one = image.ravel(), sums.ravel(), constants[0], np.float32(1)
    pitch, right, bottom = (
        np.int32(image.shape[1]),
        np.float32(image.shape[1] - 3),
        np.float32(image.shape[0] - 3),
    )
    gain, least = np.float32(1 / side), np.float32(_LEAST_MARGIN) / zoom
    last_row, last_column, columns = (
        np.float32(len(sums) - 1),
        np.float32(sums.shape[1] - 1),
        np.int32(sums.shape[1]),
    )
    corners, places = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32)
    across, down = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    patches, terms = np.zeros(16 * _BLOCK, np.float32), np.zeros(5 * _BLOCK, np.float32)
    chosen, tiles = np.empty(_BLOCK + 1, np.uint32), np.empty(_BLOCK, np.uint32)
    to_gx, to_gy, to_count = load8(_UNITS, GX * SUMS), load8(_UNITS, GY * SUMS), load8(_UNITS, COUNT * SUMS)
    to_xx, to_xy, to_yy = load8(_UNITS, HXX * SUMS), load8(_UNITS, HXY * SUMS), load8(_UNITS, HYY * SUMS)
    to_squares = load8(_UNITS, SQUARES * SUMS)
    for start in range(first, last, _BLOCK):
        us, vs, margins = warped[0, start : min(start + _BLOCK, last)], warped[1, start:], warped[2, start:]
        count = np.uint32(0)
        for i in range(len(us)):  # Free of memory hazards, so it vectorises.
            u, v = us[i] * zoom, vs[i] * zoom
            seen = (margins[i] > least) & (u >= one) & (u < right) & (v >= one) & (v < bottom)
            column, row = np.int32(clamp(u, right)), np.int32(clamp(v, bottom))
            across[i], down[i] = u - np.float32(column), v - np.float32(row)
            corners[i] = np.int32((row - 1) * pitch + column - 1) if seen else np.int32(-1)
            tile_row, tile_column = (
                np.int32(clamp(vs[i] * gain, last_row)),
                np.int32(clamp(us[i] * gain, last_column)),
            )
            places[i] = np.int32((tile_row * columns + tile_column) * SUMS)
        for i in range(len(us)):  # Without a branch, which would be mispredicted.
            for line in range(4):
                prefetch(flat, corners[i] + line * pitch + 2)
            chosen[count] = i
            count += np.uint32(corners[i] >= 0)
        for k in range(np.int64(count)):
            j = chosen[k]
            terms[k], terms[_BLOCK + k], tiles[k] = across[j], down[j], places[j]
            for line in range(4):
                store(patches, 4 * (line * _BLOCK + k), load4(flat, corners[j] + line * pitch))
        _score(patches, np.int64(count), constants, own, terms)
        for k in range(np.int64(count)):
            at, xx, yy = tiles[k], terms[2 * _BLOCK + k], terms[4 * _BLOCK + k]
            gradient = to_count + to_gx * terms[k] + to_gy * terms[_BLOCK + k]
            hessian = (
                to_xx * xx + to_xy * terms[3 * _BLOCK + k] + to_yy * yy + to_squares * ((xx + yy) * (xx + yy))
            )
            store(totals, at, load8(totals, at) + (gradient + hessian))
