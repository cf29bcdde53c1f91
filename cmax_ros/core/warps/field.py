"""Dense flow: θ is a flow vector at the centre of every tile, interpolated bilinearly in between."""

from __future__ import annotations

import numpy as np

from ..contrast.contrast import Contrast
from ..contrast.image import clamp
from ..contrast.placing import Placed
from ..contrast.solver import TILE
from ..contrast.view import View
from ..kernels.jit import inline, kernel
from ..kernels.threads import Threads
from .smoothness import smooth_step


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
        return smooth_step(self.tiles(contrast), travel, contrast.shrink, reach) / scale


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
