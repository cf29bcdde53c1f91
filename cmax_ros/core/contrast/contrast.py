"""The contrast of the image of warped events, with its gradient and curvature, tile by tile.

Let A, B and C be the blurred images of b, b·τ and b·τ². Moving the events of a tile by -τ·u changes the
contrast ΣA² by u·g - ½·uᵀHu, where

    g = Σ (A ∇B - B ∇A)        H = Σ (∇A ∇Cᵀ + ∇C ∇Aᵀ - 2 ∇B ∇Bᵀ).

Both are sums over pairs of events that vanish when the two have the same time. So an event never attracts
itself (which would favour whole-pixel positions), and noise has no curvature on average. This form of g
leaves out the term Σ A·B·div u, the reward for shrinking the image that causes event collapse.
A motion model only has to say what flow u each of its parameters causes in each tile. Likewise, Σ (A ∇C - C ∇A)
is the gradient for a move by -τ²·u, which gives the acceleration within the window.

The blur is the bilinear vote followed by [1 3 3 1]/8: a near-Gaussian with σ = 0.96 px.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.jit import aligned_zeros, inline, kernel
from ..kernels.simd import LANES, at_least, at_most, evens, fill, load, odds, store
from ..kernels.threads import Threads
from .image import CHANNELS, splat
from .placing import Placed
from .view import View
from .weights import VALUE, weigh

_SUMS = 9
_RAMP = np.arange(LANES, dtype=np.float32)
# The kernel's filters are unnormalised: smoothing gains 64, and a derivative 32.
_GAINS = np.array(
    [1 / 2048] * 2 + [2 / 1024, 1 / 1024, 2 / 1024, 2 / 1024] + [1 / 2048] * 2 + [1 / 4096], np.float32
)
_PIXELS_PER_BAND = 100_000
"""Less work than this does not repay waking a thread."""


class Contrast:
    """The contrast on a view shrunk `shrink` times. Flows and positions are in the view's own pixels."""

    def __init__(self, view: View, shrink: int, tile: int, threads: Threads) -> None:
        self.shrink, self._tile, self._threads = shrink, tile, threads
        self._width = -(-(view.width // shrink + 3) // LANES) * LANES
        self.shape = rows, columns = -(-(view.height // shrink + 1) // tile), self._width // tile
        self.sums = np.zeros((_SUMS, rows, columns), np.float32)
        self._weighed: tuple[np.ndarray, np.ndarray] | None = None
        # Results lie on pixel corners, half a pixel right of and below the pixel that they are named after.
        self.x, self.y = ((np.arange(n) * tile + tile / 2) * shrink for n in (columns, rows))
        left, right, top, bottom = view.outline
        at_rows, at_columns = ((np.arange(n) + 0.5) * shrink for n in (rows * tile, self._width))
        self._sides = np.array([np.interp(at_rows, *side) / shrink - 0.5 for side in (left, right)], "f4")
        self._ends = np.array([np.interp(at_columns, *end) / shrink - 0.5 for end in (top, bottom)], "f4")
        self._widest_margin = min(view.width, view.height) / shrink / 8
        self._gains = _GAINS / np.array([shrink] * 2 + [shrink**2] * 4 + [shrink] * 2 + [1], np.float32)
        bands = max(1, min(threads.count, rows * tile * self._width // _PIXELS_PER_BAND))
        cuts = [rows * i // bands for i in range(bands + 1)]
        self._bands = [
            (
                first,
                last,
                aligned_zeros(((last - first) * tile + 5) * self._width * CHANNELS),
                aligned_zeros((tile + 3) * 3 * (self._width + LANES) + LANES),
                aligned_zeros(_SUMS * self._width + 2 * LANES),
            )
            for first, last in zip(cuts, cuts[1:], strict=False)
        ]

    def measure(self, x: np.ndarray, y: np.ndarray, events: Placed, travel: float) -> None:
        """Fill `sums` from events warped to (x, y).

        What lies within `travel` pixels of the sensor's border was in sight for only part of the window.
        The border itself stands still and would pull towards zero motion, so that strip is left out.
        """
        margin = min(travel / self.shrink, self._widest_margin) + 1.0

        def band(first: int, last: int, image: np.ndarray, ring: np.ndarray, line: np.ndarray) -> None:
            splat(
                x, y, events.tau, events.weight, 1 / self.shrink, first * self._tile - 2, self._width, image
            )
            _measure(
                image,
                first,
                last,
                self._tile,
                self._sides,
                self._ends,
                margin,
                ring,
                line,
                self._gains,
                self.sums,
            )

        self._threads.run(band, self._bands)
        self._weighed = None

    @staticmethod
    def on_grid(sums: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Rows of sums on a grid of another shape. Each level pads its own differently."""
        if sums.shape[1:] == shape and sums.dtype == np.float32:
            return sums
        placed = np.zeros((len(sums), *shape), np.float32)
        rows, columns = min(sums.shape[1], shape[0]), min(sums.shape[2], shape[1])
        placed[:, :rows, :columns] = sums[:, :rows, :columns]
        return placed

    @property
    def weighted(self) -> np.ndarray:
        """The sums, each tile's times its say."""
        return self._weigh()[0]

    @property
    def agreement(self) -> np.ndarray:
        """How well the events around each tile are aligned: 0 to 1."""
        return self._weigh()[1]

    def _weigh(self) -> tuple[np.ndarray, np.ndarray]:
        self._weighed = self._weighed or weigh(self.sums, self.shrink)
        return self._weighed

    @property
    def value(self) -> float:
        """ΣA². The image's mean hardly moves with the warp, so this is its variance up to constants."""
        return float(self.sums[VALUE].sum())


@inline
def _unpack_row(image: np.ndarray, source: int, ring: np.ndarray, target: int, width: int) -> None:
    """Move a row into three planes of the ring, and leave zeros for the next image."""
    zero = fill(0)
    for x in range(0, width, LANES):
        at = source + CHANNELS * x
        a, b = load(image, at), load(image, at + LANES)
        c, d = load(image, at + 2 * LANES), load(image, at + 3 * LANES)
        for k in range(CHANNELS):
            store(image, at + k * LANES, zero)
        first, second = evens(a, b), evens(c, d)
        store(ring, target + x, evens(first, second))
        store(ring, target + x + (width + LANES), evens(odds(a, b), odds(c, d)))
        store(ring, target + x + 2 * (width + LANES), odds(first, second))


@inline
def _across(ring: np.ndarray, at: int) -> Any:
    """A row smoothed and differentiated along x."""
    a, b, c, d = load(ring, at - 1), load(ring, at), load(ring, at + 1), load(ring, at + 2)
    return (a + d) + (b + c) * 3, (c + d) - (a + b)


@inline
def _down(r0: Any, r1: Any, r2: Any, r3: Any) -> Any:
    """From four rows of `_across`: the blurred value, and its derivatives along x and y."""
    value = (r0[0] + r3[0]) + (r1[0] + r2[0]) * 3
    return value, (r0[1] + r3[1]) + (r1[1] + r2[1]) * 3, (r2[0] + r3[0]) - (r0[0] + r1[0])


@inline
def _three(ring: np.ndarray, at: int, plane: int) -> Any:
    return _across(ring, at), _across(ring, at + plane), _across(ring, at + 2 * plane)


@inline
def _add_columns(line: np.ndarray, width: int, tile: int, sums: np.ndarray, tile_row: int) -> None:
    length = _SUMS * width
    while length * tile > _SUMS * width:  # Add neighbours until one number is left per tile.
        length //= 2
        for x in range(0, length, LANES):
            a, b = load(line, 2 * x), load(line, 2 * x + LANES)
            store(line, x, evens(a, b) + odds(a, b))
    columns = sums.shape[2]
    for k in range(_SUMS):
        source, target = line[k * columns :], sums[k, tile_row]
        for x in range(columns):
            target[x] = source[x]


@kernel
def _measure(
    image: np.ndarray,
    first: int,
    last: int,
    tile: int,
    sides: np.ndarray,
    ends: np.ndarray,
    margin: float,
    ring: np.ndarray,
    line: np.ndarray,
    gains: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One pass over tile rows first..last. Only tile + 3 rows are unpacked at a time, to stay in the cache."""
    width = ends.shape[1]
    plane, pitch, ramp = width + LANES, CHANNELS * width, load(_RAMP, 0)
    tops, bottoms, inset = ends[0], ends[1], np.float32(margin)
    slots = np.empty(tile + 3, np.int64)
    for tile_row in range(first, last):
        top = (tile_row - first) * tile
        for k in range(tile + 3):
            slots[k] = LANES + (top + k) % (tile + 3) * 3 * plane
            if k >= 3 or tile_row == first:
                _unpack_row(image, (top + k + 1) * pitch, ring, slots[k], width)
        for x in range(0, width, LANES):
            r0, r1 = _three(ring, slots[0] + x, plane), _three(ring, slots[1] + x, plane)
            r2 = _three(ring, slots[2] + x, plane)
            gx = gy = hxx = hxy = hyy = bound = qx = qy = value = fill(0)
            for k in range(tile):
                r3 = _three(ring, slots[k + 3] + x, plane)
                a, ax, ay = _down(r0[0], r1[0], r2[0], r3[0])
                b, bx, by = _down(r0[1], r1[1], r2[1], r3[1])
                c, cx, cy = _down(r0[2], r1[2], r2[2], r3[2])
                r0, r1, r2 = r1, r2, r3
                y = np.uint32(tile_row * tile + k)
                sideways = at_most(ramp + (np.float32(x) - sides[0, y]), (sides[1, y] - np.float32(x)) - ramp)
                upright = at_most(np.float32(y) - load(tops, x), load(bottoms, x) - np.float32(y))
                keep = at_most(at_least(at_most(sideways, upright) - inset, 0), 1)
                value = value + a * a
                a, ax, ay, kept_bx, kept_by = a * keep, ax * keep, ay * keep, bx * keep, by * keep
                gx, gy = gx + a * bx - b * ax, gy + a * by - b * ay
                qx, qy = qx + a * cx - c * ax, qy + a * cy - c * ay
                xx, yy = ax * cx, ay * cy
                hxx, hyy, bound = hxx + xx - kept_bx * bx, hyy + yy - kept_by * by, bound + (xx + yy)
                hxy = hxy + ax * cy + ay * cx - kept_bx * (by + by)
            for k, column_sums in enumerate((gx, gy, hxx, hxy, hyy, bound, qx, qy, value)):
                store(line, k * width + x, column_sums * gains[k])
        _add_columns(line, width, tile, sums, tile_row)
    image[:pitch] = 0
    image[len(image) - pitch :] = 0
