"""A budget of events a second. Accuracy stops improving long before a sensor's rate does, so the rest goes at once.

Time is cut into periods. In each, every cell of the sensor keeps a share of its events. A hash of their serial numbers
picks them, so the choice beats with no order of readout. The shares follow from the period before: busy cells are cut
down to one level, and quiet ones keep everything.
"""

import numpy as np

from ...events import NS, Size
from ...kernels.jit import kernel
from .admission import count_before

_RATE, _AT_PIXELS = 3e6, 640 * 480
"""Events a second, up to this many pixels; beyond, it grows with their square root. The estimator would do with half,
but the filter for transients needs most of a pixel's events."""
_PERIOD = 1 << 24
"""Nanoseconds: more than a cycle of the mains light."""
_CELLS = 16
"""At most this many lie along each side."""
_ALL = 1 << 16
_END, _SERIAL, _SHIFT, _BUDGET, _USUAL = range(5)


def make_state(size: Size, on: bool) -> tuple[np.ndarray, np.ndarray]:
    """The period's constants; and for each cell its share of _ALL, and the events that it has kept."""
    budget = _RATE * max(size[0] * size[1] / _AT_PIXELS, 1) ** 0.5 * _PERIOD / NS
    shift = max((max(size) - 1) // _CELLS, 1).bit_length()
    cells = np.zeros((2, _CELLS * _CELLS * on), np.int32)
    cells[0] = _ALL
    return np.array([-(2**62), 0, shift, round(budget), round(budget)]), cells


def set_share(period: np.ndarray, share: float) -> None:
    """Of the usual budget, from the next period on."""
    period[_BUDGET] = round(period[_USUAL] * share)


@kernel
def apply(
    events: tuple[np.ndarray, ...], start: int, stop: int, period: np.ndarray, cells: np.ndarray
) -> int:
    """Close up the events start..stop that are kept. Returns their new end."""
    if not cells.shape[1]:
        return stop
    t, x, y, p = events
    places, kept = np.empty(stop - start, np.uint32), np.empty(stop - start + 1, np.uint32)
    shares, counts, end = cells[0], cells[1], start
    while start < stop:
        if t[start] >= period[_END]:
            _begin(t[start], period, shares, counts)
        length = count_before(t[start:stop], period[_END])
        xs, ys, shift, serial = (
            x[start : start + length],
            y[start:],
            np.uint32(period[_SHIFT]),
            np.uint32(period[_SERIAL]),
        )
        for i in range(length):  # The hash above, and the cell below.
            mixed = np.uint32(np.uint32(serial + i) * np.uint32(0x9E3779B1))
            mixed = np.uint32(np.uint32(mixed ^ mixed >> 15) * np.uint32(0x85EBCA6B))
            places[i] = mixed & np.uint32(0xFFFF0000) | (ys[i] >> shift) * _CELLS + (xs[i] >> shift)
        count = np.uint32(0)
        for i in range(length):  # Without a branch, which would be mispredicted.
            kept[count] = i
            count += np.uint32(places[i] >> 16 < shares[places[i] & np.uint32(0xFF)])
        for k in range(np.int64(count)):
            counts[places[kept[k]] & np.uint32(0xFF)] += 1
        for k in range(np.int64(count) if end < start or count < length else 0):
            to, of = np.uint64(end + k), np.uint64(start + kept[k])
            t[to], x[to], y[to], p[to] = t[of], x[of], y[of], p[of]
        period[_SERIAL] = (period[_SERIAL] + length) % 2**32
        start, end = start + length, end + int(np.int64(count))
    return end


@kernel
def _begin(now: int, period: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> None:
    follows = now < period[_END] + _PERIOD
    fired = counts * (follows * _ALL / shares)
    level, left = np.inf, float(period[_BUDGET])
    for rank, count in enumerate(np.sort(fired)):
        if count * (len(fired) - rank) > left:
            level = left / (len(fired) - rank)
            break
        left -= count
    for cell in range(len(fired)):
        shares[cell], counts[cell] = _ALL if fired[cell] <= level else max(_ALL * level / fired[cell], 16), 0
    period[_END] = (period[_END] if follows else now) + _PERIOD
