"""Dense flow: θ is a flow vector at the centre of every tile, interpolated bilinearly in between."""

from __future__ import annotations

import numpy as np

from ..contrast.contrast import Contrast
from ..contrast.image import clamp
from ..contrast.placing import Placed
from ..contrast.solver import TILE
from ..contrast.view import View
from ..kernels.grids import refined
from ..kernels.jit import brief, kernel
from ..kernels.simd import prefetch
from ..kernels.threads import Threads
from . import homography
from .projective import ProjectiveWarp
from .smoothness import smooth_step

_FINE = 4
"""Events look their flow up in a table that is this many times finer than the tiles."""
_BLOCK = 1024


class FieldWarp:
    """θ has the shape (2, rows, columns), in pixels per second."""

    def __init__(self, view: View, threads: Threads) -> None:
        self.shape = (2, -(-view.height // TILE), -(-view.width // TILE))
        self._threads = threads
        self.whole = ProjectiveWarp(view, homography.GENERATORS, threads)
        x, y = np.meshgrid(*((np.arange(n) + 0.5) * TILE for n in self.shape[:0:-1]))
        self._planar = self.whole.flows_at(x.ravel(), y.ravel()).reshape(self.whole.size, -1).astype(float)

    def speed(self, theta: np.ndarray) -> float:
        return float(np.sqrt(2 * np.vdot(theta, theta) / theta.size))

    def distance(self, theta: np.ndarray, step: np.ndarray) -> float:
        return self.speed(step)

    def move(self, events: Placed, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        pairs = _pairs((theta * events.scale).astype(np.float32))

        def part(a: int, b: int) -> None:
            _move(events.x[a:b], events.y[a:b], events.tau[a:b], pairs, x[a:b], y[a:b])

        self._threads.run(part, self._threads.split(len(x)))

    def of_homography(self, rates: np.ndarray) -> np.ndarray:
        return (rates @ self._planar).reshape(self.shape)

    def tiles(self, contrast: Contrast) -> np.ndarray:
        """The contrast's sums on θ's grid."""
        return contrast.on_grid(contrast.sums, self.shape[1:])

    def step(self, contrast: Contrast, events: Placed, theta: np.ndarray, trust_radius: float) -> np.ndarray:
        displacements = (theta * events.scale).astype(np.float32)
        return smooth_step(self.tiles(contrast), displacements, contrast.shrink, trust_radius) / events.scale


class ShiftedField:
    """A field that changes only by a homography, as it mostly does when the camera's turning changes."""

    def __init__(self, field: FieldWarp) -> None:
        self._field = field
        self.move, self.speed, self.distance = field.move, field.speed, field.distance

    def step(self, contrast: Contrast, events: Placed, theta: np.ndarray, trust_radius: float) -> np.ndarray:
        return self._field.of_homography(self._field.whole.step(contrast, events, theta, trust_radius)[0])


@brief
def _pairs(field: np.ndarray) -> np.ndarray:
    """A finer table of the flow, with both components in one uint64."""
    across, down = refined(field[0], _FINE), refined(field[1], _FINE)
    table = np.empty((*across.shape, 2), np.float32)
    both, u, v = table.ravel(), across.ravel(), down.ravel()
    for i in range(len(u)):
        both[2 * i], both[2 * i + 1] = u[i], v[i]
    return table


@kernel
def _move(
    x: np.ndarray, y: np.ndarray, tau: np.ndarray, table: np.ndarray, out_x: np.ndarray, out_y: np.ndarray
) -> None:
    flat = table.ravel().view(np.uint64)
    pitch = np.int32(table.shape[1])
    gain, half = np.float32(_FINE / TILE), np.float32(_FINE / 2)
    x_top, y_top = np.float32(table.shape[1] - 1), np.float32(table.shape[0] - 1)
    cells, pairs = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint64)
    for start in range(0, len(x), _BLOCK):
        xs = x[start : start + _BLOCK]
        ys = y[start:]
        ts = tau[start:]
        us = out_x[start:]
        vs = out_y[start:]
        for i in range(len(xs)):
            cells[i] = np.int32(clamp(ys[i] * gain - half, y_top)) * pitch + np.int32(
                clamp(xs[i] * gain - half, x_top)
            )
        for i in range(len(xs)):
            prefetch(flat, cells[i])  # Keeps the loop from becoming gathers, which are slower.
            pairs[i] = flat[cells[i]]
        flow = pairs.view(np.float32)
        for i in range(len(xs)):
            us[i], vs[i] = xs[i] - ts[i] * flow[2 * i], ys[i] - ts[i] * flow[2 * i + 1]
