"""Filters on a semi-dense map of plane numbers (larger is nearer), which is NaN where unknown."""

import numpy as np

from ..kernels.jit import inline, kernel

_RADIUS = 5
_LEAST_NEIGHBOURS = 10
_FIT_RADIUS = 10
"""Surfaces are fitted to every second pixel this far around."""
_LOOK_OUT = 48
_SLOPE = 16
"""Pixels over which a slanted surface may recede by one jump."""
_FATTENING = 2
"""Pixels by which a patch spreads an occluding edge's depth over what lies behind it."""


@kernel
def median_of_agreeing(planes: np.ndarray, tolerance: float) -> np.ndarray:
    """A 3×3 median of the known pixels, which drops those that most of their neighbours don't agree with."""
    height, width = planes.shape
    out = np.full((height, width), np.nan, np.float32)
    near = np.empty(9, np.float32)
    limit = np.float32(tolerance)
    for y, x in np.ndindex(height, width):
        own = planes[y, x]
        agreeing = 0
        others = 0
        count = 0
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
def fit_surfaces(planes: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Replace each pixel by a plane fitted to its agreeing neighbours; inverse depth is linear on a plane.

    Also returns their RMS distance from that plane.
    """
    height, width = planes.shape
    out = planes.copy()
    scatter = np.zeros_like(planes)
    for y, x in np.ndindex(height, width):
        own = planes[y, x]
        if np.isnan(own):
            continue
        n = sdd = su = sv = sd = suv = sud = svd = 0.0
        suu = svv = 20.0  # A weak pull towards no slope, which a thin edge leaves open.
        for v in range(-min(_FIT_RADIUS, y // 2 * 2), min(_FIT_RADIUS + 1, height - y), 2):
            for u in range(-min(_FIT_RADIUS, x // 2 * 2), min(_FIT_RADIUS + 1, width - x), 2):
                d = planes[np.uint32(y + v), np.uint32(x + u)] - own
                if abs(d) <= tolerance:
                    n, su, sv, sd, sdd = n + 1, su + u, sv + v, sd + d, sdd + d * d
                    suu, suv, svv, sud, svd = suu + u * u, suv + u * v, svv + v * v, sud + u * d, svd + v * d
        a, b, c = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
        p, q = sud - su * sd / n, svd - sv * sd / n
        out[y, x] = own + (sd - (su * (c * p - b * q) + sv * (a * q - b * p)) / (a * c - b * b)) / n
        left = sdd - sd * sd / n - (p * (c * p - b * q) + q * (a * q - b * p)) / (a * c - b * b)
        scatter[y, x] = np.sqrt((max(left, 0.0) + (tolerance / 3) ** 2) / max(n - 2, 1))
    return out, scatter


@inline
def _next_along(planes: np.ndarray, y: int, x: int, dy: float, dx: float) -> tuple[float, int]:
    """The first known pixel in a direction, and how far it is."""
    for step in range(_FATTENING, _LOOK_OUT):
        v, u = int(y + dy * step + 0.5), int(x + dx * step + 0.5)
        if not (0 <= v < planes.shape[0] and 0 <= u < planes.shape[1]):
            break
        if not np.isnan(planes[v, u]):
            return planes[v, u], step
    return np.nan, 0


@kernel
def trim_silhouettes(planes: np.ndarray, jump: float) -> np.ndarray:
    """Drop the outer pixels of edges on whose one side the surface does not go on, and something farther lies.

    An edge hides what is just behind it for much of the path, so that is often known only some way off or aside.
    """
    out = planes.copy()
    for y, x in np.ndindex(*planes.shape):
        own = planes[y, x]
        for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            if np.isnan(out[y, x]):
                break
            for aside in (0.0, 0.5, -0.5, 1.0, -1.0):
                other, steps = _next_along(planes, y, x, dy + aside * dx, dx + aside * dy)
                if other < own - jump * max(1, steps / _SLOPE):
                    out[y, x] = np.nan
                    break
                if steps and other < own + jump and (aside == 0 or steps > 2 * _FATTENING):
                    break
    return out
