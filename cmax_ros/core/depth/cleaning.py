"""Filters on a semi-dense map of plane numbers (larger is nearer), which is NaN where unknown."""

import numpy as np

from ..kernels.jit import kernel

_RADIUS = 5
_LEAST_NEIGHBOURS = 10
_FIT_RADIUS = 10
"""Surfaces are fitted to every second pixel this far around."""
_LOOK_OUT = 24
_FATTENING = 2
"""Pixels by which a patch spreads an occluding edge's depth over what lies behind it."""


@kernel
def median_of_agreeing(planes: np.ndarray, tolerance: float) -> np.ndarray:
    """A 3×3 median of the known pixels, which drops those that most of their neighbours don't agree with."""
    height, width = planes.shape
    out, near = np.full((height, width), np.nan, np.float32), np.empty(9, np.float32)
    limit = np.float32(tolerance)
    for y, x in np.ndindex(height, width):
        own, agreeing, others, count = planes[y, x], 0, 0, 0
        if np.isnan(own):
            continue
        for v in range(max(0, y - _RADIUS), min(height, y + _RADIUS + 1)):
            for value in planes[v, max(0, x - _RADIUS) : x + _RADIUS + 1]:
                agreeing += abs(value - own) <= limit
                others += abs(value - own) > limit
        if agreeing < _LEAST_NEIGHBOURS or agreeing <= 2 * others:
            continue
        for v in range(max(0, y - 1), min(height, y + 2)):
            for value in planes[v, max(0, x - 1) : x + 2]:
                if abs(value - own) <= limit:
                    slot = count
                    while slot and near[slot - 1] > value:
                        near[slot] = near[slot - 1]
                        slot -= 1
                    near[slot] = value
                    count += 1
        out[y, x] = (near[count // 2] + near[(count - 1) // 2]) / 2
    return out


@kernel
def fit_surfaces(planes: np.ndarray, tolerance: float) -> np.ndarray:
    """Replace each pixel by a plane fitted to its agreeing neighbours; inverse depth is linear on a plane."""
    height, width = planes.shape
    out = planes.copy()
    for y, x in np.ndindex(height, width):
        own = planes[y, x]
        if np.isnan(own):
            continue
        n = su = sv = sd = suv = sud = svd = 0.0
        suu = svv = 20.0  # A weak pull towards no slope, which a thin edge leaves open.
        for v in range(-min(_FIT_RADIUS, y // 2 * 2), min(_FIT_RADIUS + 1, height - y), 2):
            for u in range(-min(_FIT_RADIUS, x // 2 * 2), min(_FIT_RADIUS + 1, width - x), 2):
                d = planes[np.uint32(y + v), np.uint32(x + u)] - own
                if abs(d) <= tolerance:
                    n, su, sv, sd = n + 1, su + u, sv + v, sd + d
                    suu, suv, svv, sud, svd = suu + u * u, suv + u * v, svv + v * v, sud + u * d, svd + v * d
        a, b, c = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
        p, q = sud - su * sd / n, svd - sv * sd / n
        out[y, x] = own + (sd - (su * (c * p - b * q) + sv * (a * q - b * p)) / (a * c - b * b)) / n
    return out


@kernel
def trim_silhouettes(planes: np.ndarray, jump: float) -> np.ndarray:
    """Drop the outer pixels of edges whose next neighbour on that side is much farther away."""
    height, width = planes.shape
    out = planes.copy()
    for y, x in np.ndindex(height, width):
        own = planes[y, x]
        if np.isnan(own):
            continue
        for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            for step in range(_FATTENING, _LOOK_OUT):
                v, u = y + dy * step, x + dx * step
                if not (0 <= v < height and 0 <= u < width):
                    break
                if not np.isnan(planes[v, u]):
                    if planes[v, u] < own - jump:
                        out[y, x] = np.nan
                    break
    return out
