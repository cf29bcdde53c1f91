"""Align a new slice to the reference image. This only has to bring it within reach of the next refinement."""

from __future__ import annotations

import numpy as np

from ..contrast.reference import COUNT, GX, GY, HXX, HYY, SQUARES, SUMS, gather
from ..kernels.jit import kernel
from ..kernels.small import solve
from ..warps.rigid import warp

_MOST_STEPS, _SETTLED = 5, 0.15
"""A step of fewer pixels is the last."""
_LONGEST_STEP = 1.2
_MOST_EVENTS = 1000


@kernel
def align(
    events: np.ndarray,
    count: int,
    pose: np.ndarray,
    previous: np.ndarray,
    interval: float,
    lead: np.ndarray,
    precision: np.ndarray,
    fields: np.ndarray,
    lens: np.ndarray,
    image: np.ndarray,
    constants: np.ndarray,
    index: np.ndarray,
    jacobians: np.ndarray,
    curvatures: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float, float]:
    """Gauss-Newton on `pose`, in place, with a prior of this `precision` at where it starts.

    The last four arguments describe the tiles that count. Returns the curvature that the events found there, what
    the image's own events find, and the variance of the first.
    """
    count = min(count, _MOST_EVENTS)
    warped, sums = np.empty((3, count), np.float32), np.empty((*fields.shape[1:], SUMS), np.float32)
    flat, predicted, rate = sums.reshape(-1, SUMS), pose.copy(), np.empty(6)
    matrix, force = np.empty((6, 6)), np.empty(6)
    found = expected = variance = 0.0
    for _ in range(_MOST_STEPS):
        for a in range(6):
            rate[a], force[a] = (pose[a] - previous[a]) / interval, precision[a] * (predicted[a] - pose[a])
        sums[:], matrix[:] = 0, 0
        warp(events, count, pose, rate, lead, fields, lens, warped, 0)
        gather(warped, 0, count, image, constants, 0.0, lens[3], sums)
        found = expected = variance = total = 0.0
        for i in range(len(index)):
            tile, j, h, weight = flat[index[i]], jacobians[i], curvatures[i], weights[i]
            n = weight * tile[COUNT]
            found, variance = found + weight * (tile[HXX] + tile[HYY]), variance + weight**2 * tile[SQUARES]
            expected += n * (h[0, 0] + h[1, 1])
            for a in range(6 if n else 0):
                force[a] += weight * (j[0, a] * tile[GX] + j[1, a] * tile[GY])
                x, y = (
                    n * (h[0, 0] * j[0, a] + h[0, 1] * j[1, a]),
                    n * (h[1, 0] * j[0, a] + h[1, 1] * j[1, a]),
                )
                for b in range(6):
                    matrix[a, b] += x * j[0, b] + y * j[1, b]
        step = solve(matrix, precision, force)
        for a, b in np.ndindex(6, 6):
            total += step[a] * matrix[a, b] * step[b]
        length = np.sqrt(2 * total / (expected + 1e-30))
        for a in range(6):
            pose[a] += step[a] * min(1.0, _LONGEST_STEP / (length + 1e-12))
        if not length > _SETTLED:
            break
    return found, expected, variance
