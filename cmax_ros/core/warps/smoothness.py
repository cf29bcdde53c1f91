"""The Newton step of a dense flow field, with a robust smoothness prior between neighbouring tiles."""

import numpy as np

from ..contrast.weights import BOUND, GX, HXX, HXY, HYY
from ..kernels.grids import box_sum
from ..kernels.jit import inline, kernel

_SMOOTHNESS = 2.0
"""The weight of the prior, relative to the curvature of an average tile."""
_EDGE = 0.05
"""A jump between tiles beyond this many pixels per half window is a depth edge, where the prior weighs less."""
_DAMPING = 0.1
"""Share of a tile's greatest possible curvature that is added to its step, so flat directions stay put."""
_SWEEPS = 12
_SLOPE_RADIUS = 4


def smooth_step(sums: np.ndarray, displacements: np.ndarray, shrink: int, trust_radius: float) -> np.ndarray:
    """`displacements` (2, rows, columns) and the step are in pixels per half window."""
    bound = np.abs(sums[BOUND])
    typical = float(np.sqrt(bound).sum() / max(np.count_nonzero(bound), 1)) ** 2 + 1e-20
    support = bound / (bound + np.float32(typical))
    across, down = (_links(displacements, support, way, _EDGE * shrink, _SLOPE_RADIUS) for way in (0, 1))
    system = _assemble(sums, 1 / (_SMOOTHNESS * shrink**2 * typical), *across, *down)
    return _relax(system, trust_radius)


@kernel
def _links(
    displacements: np.ndarray, support: np.ndarray, down: int, edge: float, radius: int
) -> tuple[np.ndarray, np.ndarray]:
    """For the link from each tile to the next, rightwards or downwards: its weight, and its residual.

    The residual is measured from the slope of the flow around the link, so rotation and zoom cost nothing.
    """
    _, rows, columns = displacements.shape
    residuals, weights = np.zeros((2, rows, columns), np.float32), np.zeros((rows, columns), np.float32)
    weighted = np.zeros((3, rows, columns), np.float32)
    right = 1 - down
    limit = np.float32(edge * edge)
    for _ in range(3):  # Each round finds the slope from the inliers of the round before.
        sum_u, sum_v, total = (
            box_sum(weighted[0], radius),
            box_sum(weighted[1], radius),
            box_sum(weighted[2], radius),
        )
        for y in range(rows - down):
            for x in range(columns - right):
                du, dv = (
                    displacements[0, y + down, x + right] - displacements[0, y, x],
                    displacements[1, y + down, x + right] - displacements[1, y, x],
                )
                share = np.float32(1) / (total[y, x] + np.float32(1e-3))
                u, v = du - sum_u[y, x] * share, dv - sum_v[y, x] * share
                inlier = limit / (limit + u * u + v * v)
                residuals[0, y, x] = u
                residuals[1, y, x] = v
                weights[y, x] = np.sqrt(inlier)
                weight = inlier * support[y, x]
                weighted[0, y, x] = weight * du
                weighted[1, y, x] = weight * dv
                weighted[2, y, x] = weight
    return weights, residuals


@kernel
def _assemble(
    sums: np.ndarray,
    gain: float,
    across: np.ndarray,
    across_residuals: np.ndarray,
    down: np.ndarray,
    down_residuals: np.ndarray,
) -> np.ndarray:
    """The system (gain·H + prior's Hessian)·step = gain·g - prior's gradient."""
    rows, columns = across.shape
    # Per tile: the inverse of its 2×2 block, its gradient, and its links to the left, right, top and bottom.
    system = np.zeros((rows, columns, 9), np.float32)
    for y, x in np.ndindex(rows, columns):
        a, b, c = sums[HXX, y, x], sums[HXY, y, x], sums[HYY, y, x]
        lowest = (a + c) / 2 - np.sqrt((a - c) ** 2 / 4 + b * b)
        left, top = across[y, x - 1], down[y - 1, x]  # Index -1 is a last link, which is zero.
        links = left + across[y, x] + top + down[y, x]
        diagonal = (max(-lowest, 0.0) + _DAMPING * abs(sums[BOUND, y, x])) * gain + links + 1e-3
        a, b, c = a * gain + diagonal, b * gain, c * gain + diagonal
        cell = system[y, x]
        cell[0], cell[1], cell[2] = c / (a * c - b * b), -b / (a * c - b * b), a / (a * c - b * b)
        cell[5] = left
        cell[6] = across[y, x]
        cell[7] = top
        cell[8] = down[y, x]
        for axis in range(2):
            gradient = across[y, x] * across_residuals[axis, y, x] - left * across_residuals[axis, y, x - 1]
            gradient += down[y, x] * down_residuals[axis, y, x] - top * down_residuals[axis, y - 1, x]
            cell[3 + axis] = sums[GX + axis, y, x] * gain + gradient
    return system


@kernel
def _relax(system: np.ndarray, trust_radius: float) -> np.ndarray:
    """Solve it by over-relaxed Gauss-Seidel sweeps, and shorten each tile's step to `trust_radius`."""
    rows, columns, _ = system.shape
    u, v = np.zeros((rows + 2, columns + 2), np.float32), np.zeros((rows + 2, columns + 2), np.float32)
    relax = np.float32(1.5)
    for sweep in range(2 * _SWEEPS):  # Red and black tiles in turn.
        for y in range(rows):
            for x in range((y + sweep) & 1, columns, 2):
                s = system[y, x]
                fx, fy = s[3] + _coupling(s, u, y, x), s[4] + _coupling(s, v, y, x)
                u[y + 1, x + 1] += relax * (s[0] * fx + s[1] * fy - u[y + 1, x + 1])
                v[y + 1, x + 1] += relax * (s[1] * fx + s[2] * fy - v[y + 1, x + 1])
    step = np.zeros((2, rows, columns), np.float32)
    for y, x in np.ndindex(rows, columns):
        dx = u[y + 1, x + 1]
        dy = v[y + 1, x + 1]
        shorten = trust_radius / max(np.sqrt(dx * dx + dy * dy), trust_radius)
        step[0, y, x], step[1, y, x] = dx * shorten, dy * shorten
    return step


@inline
def _coupling(s: np.ndarray, step: np.ndarray, y: int, x: int) -> float:
    """What the four neighbours' steps add to the gradient of tile (y, x). `step` has a border of one tile."""
    return (
        s[5] * step[y + 1, x] + s[6] * step[y + 1, x + 2] + s[7] * step[y, x + 1] + s[8] * step[y + 2, x + 1]
    )
