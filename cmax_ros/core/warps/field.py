"""Dense flow: θ is a flow vector at the centre of every tile, interpolated bilinearly in between."""

from __future__ import annotations

import numpy as np

from ..contrast import BOUND, GX, GY, HXX, HXY, HYY, Contrast
from ..image import clamp
from ..jit import inline, kernel
from ..solver import TILE
from ..threads import Threads
from ..view import Placed, View

_STIFFNESS = 2.0
"""How hard neighbouring tiles hold together, against the curvature of an average tile."""
_EDGE = 0.05
"""A jump between tiles beyond this many pixels per half window is a depth edge, and pulls less."""
_DAMPING = 0.1
"""Share of a tile's greatest possible curvature that is added to its step, so flat directions stay put."""
_SWEEPS = 12
_SLOPE_RADIUS = 4


class FieldWarp:
    """θ has the shape (2, rows, columns), in pixels per second."""

    def __init__(self, view: View, threads: Threads) -> None:
        self.shape = (2, -(-view.height // TILE), -(-view.width // TILE))
        self._threads = threads

    def speed(self, theta: np.ndarray) -> float:
        return float(np.sqrt(2 * np.vdot(theta, theta) / theta.size))

    def move(self, events: Placed, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        field = np.ascontiguousarray(np.moveaxis(theta * events.scale, 0, -1), np.float32)

        def part(a: int, b: int) -> None:
            _move(events.x[a:b], events.y[a:b], events.tau[a:b], field, x[a:b], y[a:b])

        self._threads.run(part, self._threads.split(len(x)))

    def tiles(self, contrast: Contrast) -> np.ndarray:
        """The contrast's sums on θ's grid."""
        sums = np.zeros((len(contrast.sums), *self.shape[1:]), np.float32)
        rows, columns = np.minimum(contrast.shape, self.shape[1:])
        sums[:, :rows, :columns] = contrast.sums[:, :rows, :columns]
        return sums

    def step(self, contrast: Contrast, theta: np.ndarray, scale: float, reach: float) -> np.ndarray:
        travel = (theta * scale).astype(np.float32)
        shrink = contrast.shrink
        return _newton(self.tiles(contrast), travel, _STIFFNESS * shrink**2, _EDGE * shrink, reach) / scale


@kernel
def _move(
    x: np.ndarray, y: np.ndarray, tau: np.ndarray, field: np.ndarray, out_x: np.ndarray, out_y: np.ndarray
) -> None:
    rows, columns, _ = field.shape
    flat, gain, half = field.ravel(), np.float32(1 / TILE), np.float32(0.5)
    x_top, y_top = np.float32(columns - 1.001), np.float32(rows - 1.001)
    for i in range(len(x)):
        u, v = clamp(x[i] * gain - half, x_top), clamp(y[i] * gain - half, y_top)
        column, row = np.int32(u), np.int32(v)
        right, down = u - np.float32(column), v - np.float32(row)
        above = 2 * (row * columns + column)
        out_x[i] = x[i] - tau[i] * _blend(flat, above, above + 2 * columns, right, down)
        out_y[i] = y[i] - tau[i] * _blend(flat, above + 1, above + 1 + 2 * columns, right, down)


@inline
def _blend(flat: np.ndarray, above: int, below: int, right: float, down: float) -> float:
    a, b = flat[np.uint32(above)], flat[np.uint32(above + 2)]
    c, d = flat[np.uint32(below)], flat[np.uint32(below + 2)]
    top = a + right * (b - a)
    return top + down * (c + right * (d - c) - top)


@kernel
def box_sum(image: np.ndarray, radius: int) -> np.ndarray:
    """The sum over a square of side 2·radius + 1 around each element."""
    rows, columns = image.shape
    tall, out = np.zeros(columns + 2 * radius, np.float32), np.zeros((rows, columns), np.float32)
    middle = tall[radius : radius + columns]
    for row in range(rows):
        middle[:] = 0
        for other in range(max(0, row - radius), min(rows, row + radius + 1)):
            source = image[other]
            for x in range(columns):
                middle[x] += source[x]
        for shift in range(2 * radius + 1):
            source, target = tall[shift:], out[row]
            for x in range(columns):
                target[x] += source[x]
    return out


@kernel
def _springs(
    travel: np.ndarray, support: np.ndarray, down: int, edge: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the link from each tile to the next, rightwards or downwards: its stiffness, and its stretch.

    A link is at rest at the slope of the flow around it, so rotation and zoom cost nothing.
    """
    _, rows, columns = travel.shape
    stretch, weight = np.zeros((2, rows, columns), np.float32), np.zeros((rows, columns), np.float32)
    slope, stiffness = np.zeros((2, rows, columns), np.float32), np.zeros((rows, columns), np.float32)
    right, limit = 1 - down, np.float32(edge * edge)
    for axis, y, x in np.ndindex(2, rows - down, columns - right):
        stretch[axis, y, x] = travel[axis, y + down, x + right] - travel[axis, y, x]
    for refinement in range(3):
        for y in range(rows - down):
            for x in range(columns - right):
                off = (stretch[0, y, x] - slope[0, y, x]) ** 2 + (stretch[1, y, x] - slope[1, y, x]) ** 2
                stiffness[y, x] = limit / (limit + off)
                weight[y, x] = stiffness[y, x] * support[y, x]
        if refinement < 2:
            total = box_sum(weight, _SLOPE_RADIUS) + np.float32(1e-3)
            for axis in range(2):
                slope[axis] = box_sum(weight * stretch[axis], _SLOPE_RADIUS) / total
    return np.sqrt(stiffness), stretch - slope


@kernel
def _newton(sums: np.ndarray, travel: np.ndarray, stiffness: float, edge: float, reach: float) -> np.ndarray:
    """Solve (H + springs)·step = g - spring forces, by over-relaxed Gauss-Seidel sweeps."""
    _, rows, columns = travel.shape
    bound = np.abs(sums[BOUND])
    typical = np.sqrt(bound).sum() ** 2 / max((bound > 0).sum(), 1) ** 2 + 1e-20
    support = (bound / (bound + typical)).astype(np.float32)
    across, across_stretch = _springs(travel, support, 0, edge)
    down, down_stretch = _springs(travel, support, 1, edge)
    # Per tile: the inverse of its 2×2 block, its force, and its links to the left, right, top and bottom.
    system, gain = np.zeros((rows, columns, 9), np.float32), 1 / (stiffness * typical)
    for y, x in np.ndindex(rows, columns):
        a, b, c = sums[HXX, y, x], sums[HXY, y, x], sums[HYY, y, x]
        lowest = (a + c) / 2 - np.sqrt((a - c) ** 2 / 4 + b * b)
        left, top = across[y, x - 1], down[y - 1, x]  # Index -1 is a last link, which is zero.
        links = left + across[y, x] + top + down[y, x]
        diagonal = (max(-lowest, 0.0) + _DAMPING * bound[y, x]) * gain + links + 1e-3
        a, b, c = a * gain + diagonal, b * gain, c * gain + diagonal
        cell = system[y, x]
        cell[0], cell[1], cell[2] = c / (a * c - b * b), -b / (a * c - b * b), a / (a * c - b * b)
        cell[5], cell[6], cell[7], cell[8] = left, across[y, x], top, down[y, x]
        for axis, row in enumerate((GX, GY)):
            force = across[y, x] * across_stretch[axis, y, x] - left * across_stretch[axis, y, x - 1]
            force += down[y, x] * down_stretch[axis, y, x] - top * down_stretch[axis, y - 1, x]
            cell[3 + axis] = sums[row, y, x] * gain + force
    u, v = np.zeros((rows + 2, columns + 2), np.float32), np.zeros((rows + 2, columns + 2), np.float32)
    relax = np.float32(1.5)
    for sweep in range(2 * _SWEEPS):  # Red and black tiles in turn.
        for y in range(rows):
            for x in range((y + sweep) & 1, columns, 2):
                s = system[y, x]
                fx = (
                    s[3]
                    + s[5] * u[y + 1, x]
                    + s[6] * u[y + 1, x + 2]
                    + s[7] * u[y, x + 1]
                    + s[8] * u[y + 2, x + 1]
                )
                fy = (
                    s[4]
                    + s[5] * v[y + 1, x]
                    + s[6] * v[y + 1, x + 2]
                    + s[7] * v[y, x + 1]
                    + s[8] * v[y + 2, x + 1]
                )
                u[y + 1, x + 1] += relax * (s[0] * fx + s[1] * fy - u[y + 1, x + 1])
                v[y + 1, x + 1] += relax * (s[1] * fx + s[2] * fy - v[y + 1, x + 1])
    step = np.zeros((2, rows, columns), np.float32)
    for y, x in np.ndindex(rows, columns):
        dx, dy = u[y + 1, x + 1], v[y + 1, x + 1]
        shorten = reach / max(np.sqrt(dx * dx + dy * dy), reach)
        step[0, y, x], step[1, y, x] = dx * shorten, dy * shorten
    return step
