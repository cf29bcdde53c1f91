"""The kernels that cast votes.

An event's ray, seen from the reference view, is a straight line in the image on which position is linear in
inverse depth. So an event is reduced to a start and a step once, and each plane then costs one increment.
Votes go to the nearest pixel: the events along an edge dither one another, and the planes are blurred later.
"""

import numpy as np

from ..contrast.image import clamp
from ..contrast.placing import look_up
from ..kernels.jit import inline, kernel
from ..kernels.simd import LANES, at_least, at_most, load, prefetch, store, store_cells
from ..kernels.threads import Threads

_BLOCK, _CHUNK = 1024, 32_768
_BAND_SHIFT = 4


@kernel
def trace(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    rays: np.ndarray,
    knots: np.ndarray,
    start: int,
    span: int,
    lines: np.ndarray,
    at: int,
) -> None:
    """Each event's pixel at infinite depth, and its motion per unit of inverse depth."""
    last = len(knots) - 1
    gain, top = np.float32(last / max(span, 1)), np.float32(last - 0.001)
    height, width, _ = rays.shape
    table = rays.ravel()
    us = lines[0]
    vs = lines[1]
    dus = lines[2]
    dvs = lines[3]
    rx, ry, places = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
    for first in range(0, len(t), _BLOCK):
        ts = t[first : first + _BLOCK]
        xs = x[first:]
        ys = y[first:]
        for i in range(len(ts)):
            places[i] = clamp(np.float32(ts[i] - start) * gain, top)
        look_up(xs[: len(ts)], ys, table.view(np.uint64), width, height, rx, ry)
        for i in range(0, len(ts), LANES):
            # A vector of consecutive events is so brief that the pose's slope at one of them serves for all.
            k = np.uint32(places[min(i + LANES // 2, len(ts) - 1)])
            share = load(places, i) - np.float32(k)
            a = load(rx, i)
            b = load(ry, i)
            (u, du), (v, dv), (w, dw) = (
                _row(knots, k, 0, share, a, b),
                _row(knots, k, 1, share, a, b),
                _row(knots, k, 2, share, a, b),
            )
            inverse = 1 / at_least(w, 1e-6)  # Rays that point backwards land far outside.
            u, v, to = u * inverse, v * inverse, at + first + i
            store(us, to, u)
            store(vs, to, v)
            store(dus, to, du - dw * u)
            store(dvs, to, dv - dw * v)


@inline
def _row(knots: np.ndarray, k: int, r: int, share: float, x: float, y: float) -> tuple[float, float]:
    """One coordinate of the ray's direction and of the camera's centre, between knots k and k + 1."""
    later = np.uint32(k + 1)
    before = x * knots[k, r, 0] + y * knots[k, r, 1] + knots[k, r, 2]
    after = x * knots[later, r, 0] + y * knots[later, r, 1] + knots[later, r, 2]
    return before + share * (after - before), knots[k, r, 3] + share * (knots[later, r, 3] - knots[k, r, 3])


def sort_by_row(lines: np.ndarray, count: int, inverse_depth: float, height: int, threads: Threads) -> None:
    """Group events into bands of rows, so that their votes fall on a part of a plane that fits the cache."""
    order = _order_by_row(lines[1, :count], lines[3], inverse_depth, height)
    threads.run(lambda a, b: _rearrange(lines[a:b], order), threads.split(len(lines), cost=count / 2))


@kernel
def _order_by_row(v: np.ndarray, dv: np.ndarray, inverse_depth: float, height: int) -> np.ndarray:
    depth, top = np.float32(inverse_depth), np.float32(height - 1)
    order = np.empty(len(v), np.uint32)
    starts = np.zeros((height >> _BAND_SHIFT) + 2, np.uint32)
    for i in range(len(v)):
        order[i] = np.int32(clamp(v[i] + depth * dv[i], top)) >> _BAND_SHIFT
    for band in order:
        starts[band + 1] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for i in range(len(v)):
        band = order[i]
        order[i] = starts[band]
        starts[band] += 1
    return order


@kernel
def _rearrange(lines: np.ndarray, order: np.ndarray) -> None:
    for k in range(len(lines)):
        source = lines[k, : len(order)].copy()
        target = lines[k]
        for i in range(len(order)):
            target[order[i]] = source[i]


@kernel
def cast(lines: np.ndarray, count: int, inverse_depths: np.ndarray, votes: np.ndarray) -> None:
    """A chunk of events stays in the cache while it votes on every plane."""
    _, height, width = votes.shape
    u, v, du, dv = lines[0], lines[1], lines[2], lines[3]
    cells = np.empty(_BLOCK, np.uint32)
    flat = votes.ravel()
    bottom = np.float32(height - 1)
    size = -(-count // (-(-count // _CHUNK) * LANES)) * LANES
    for first in range(0, count, size):
        last = min(first + size, count)
        for k in range(len(votes)):
            plane = flat[k * height * width :]
            depth = np.float32(inverse_depths[k])
            # Scattered increments wait for memory one by one, so fetch the next plane's rows in order meanwhile.
            low = bottom
            high = np.float32(0)
            for i in range(first, last, (last - first) // 64 + 1):
                y = clamp(v[i] + dv[i] * depth, bottom)
                low = min(low, y)
                high = max(high, y)
            ahead, pace = (height + int(low)) * width, (high - low + 1) * width / (last - first)
            for start in range(first, last, _BLOCK):
                stop = min(start + _BLOCK, last)
                for i in range(start, stop, LANES):
                    row = at_most(at_least(load(v, i) + load(dv, i) * depth, 0), bottom)
                    column = at_most(at_least(load(u, i) + load(du, i) * depth, 0), width - 1)
                    store_cells(cells, i - start, row, column, width)
                for cell in range(
                    int((start - first) * pace), int((stop - first) * pace) if pace < 32 else 0, 32
                ):
                    prefetch(plane, ahead + cell)
                for i in range(stop - start):
                    plane[cells[i]] += 1
