"""How much say each tile has in a fit.

The contrast grows with the square of the events, so a small busy object would outvote a large bare room. Here a
tile's say saturates, which weighs by area. It also falls where the tile's surroundings stay blurred or pull
another way, which makes outliers of moving objects, depth edges and noise.
"""

import numpy as np

from ..kernels.grids import box_sum
from ..kernels.jit import brief

GX, GY, HXX, HXY, HYY, BOUND, AX, AY, VALUE = range(9)
"""Rows of the tiles' sums. BOUND is what HXX + HYY would be if all events were aligned."""
_OTHER_WAY, _LEAST_PULL = 4.0, 0.05
"""A tile's agreement halves where it pulls by this many times the usual distance, or these pixels if that is more."""
_BLURRED = 0.5
"""It also halves at this share of the usual sharpness."""


@brief
def weigh(sums: np.ndarray, shrink: int) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums, and how well each tile's surroundings agree with the warp (0 to 1)."""
    shape, flat = sums.shape[1:], sums.reshape(len(sums), -1)
    own = np.empty(shape, np.float32)
    trace, xx, yy = own.ravel(), flat[HXX], flat[HYY]
    for t in range(len(trace)):
        trace[t] = xx[t] + yy[t]
    bend, bound = box_sum(own, 1).ravel(), box_sum(sums[BOUND], 1).ravel()
    gx, gy = box_sum(sums[GX], 1).ravel(), box_sum(sums[GY], 1).ravel()
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-12)
    sharp, offset = np.empty(len(trace), np.float32), np.empty(len(trace), np.float32)
    area, strength, sharpness, distance = tiny, zero, zero, zero
    for t in range(len(trace)):
        most = abs(bound[t]) + tiny
        sharp[t] = s = min(max(bend[t] / most, zero), one)
        offset[t] = np.sqrt(gx[t] * gx[t] + gy[t] * gy[t]) / (max(bend[t], zero) + np.float32(0.1) * most)
        say = s * s * min(most, one)
        area, strength = area + say, strength + say * np.sqrt(most)
        sharpness, distance = sharpness + say * s, distance + say * np.sqrt(offset[t])
    typical = (strength / area) ** 2 + tiny
    near = max(np.float32(_OTHER_WAY) * (distance / area) ** 2, np.float32(_LEAST_PULL * shrink))
    sharp_enough = np.float32(_BLURRED) * sharpness / area + tiny
    weights, agreement = np.empty(len(trace), np.float32), np.empty(shape, np.float32)
    agrees, weighted = agreement.ravel(), np.empty_like(sums)
    for t in range(len(trace)):
        s, d = sharp[t] / sharp_enough, offset[t] / near
        s, d = s * s * s * s, d * d
        agrees[t] = s / ((one + s) * (one + d))
        weights[t] = agrees[t] * typical / (typical + abs(bound[t]))
    for k in range(len(sums)):
        source, target = flat[k], weighted[k].ravel()
        for t in range(len(trace)):
            target[t] = source[t] * weights[t]
    return weighted, agreement
