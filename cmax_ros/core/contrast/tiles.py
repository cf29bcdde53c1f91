"""The tiles as measurements of flow, for models that are fitted to them without a return to the events.

Flows are in pixels per half window, and places are rays (x, y, 1).
"""

from __future__ import annotations

import numpy as np

from ..kernels.jit import brief
from .contrast import Contrast
from .view import View
from .weights import BOUND, GX, GY, HXX, HXY, HYY

X, Y, U, V, XX, XY, YY, NOISE = range(8)
"""Rows of the cells: place, flow, curvature, and the squared pull that its tiles would give with random signs."""
_DAMPING = 0.05
"""Share of a tile's greatest possible curvature that it gets in every direction, so flat ones stay put."""


def rays(view: View, contrast: Contrast) -> np.ndarray:
    """Shape (2, tiles)."""
    places = np.array(np.meshgrid(contrast.x, contrast.y)).reshape(2, -1)
    return ((places - view.matrix[:2, 2:]) / view.matrix[0, 0]).astype(np.float32)


@brief
def quadratics(sums: np.ndarray, reach: float) -> np.ndarray:
    """Rows GX to HYY of shape (tiles,), with each curvature made positive and each pull limited to `reach`."""
    flat = sums.reshape(len(sums), -1)
    out, half, zero = np.empty((5, flat.shape[1]), np.float32), np.float32(0.5), np.float32(0)
    for t in range(flat.shape[1]):
        a, b, c, gx, gy = flat[HXX, t], flat[HXY, t], flat[HYY, t], flat[GX, t], flat[GY, t]
        lowest = (a + c) * half - np.sqrt((a - c) * (a - c) * half * half + b * b)
        lift = max(-lowest, zero) + np.float32(_DAMPING / 2) * abs(flat[BOUND, t]) + np.float32(1e-9)
        a, c = a + lift, c + lift
        x, y = c * gx - b * gy, a * gy - b * gx
        most = np.float32(reach) * max(a * c - b * b, np.float32(1e-18))
        gain = most / max(np.sqrt(x * x + y * y), most)
        out[GX, t], out[GY, t], out[HXX, t], out[HXY, t], out[HYY, t] = gx * gain, gy * gain, a, b, c
    return out


@brief
def pool(tiles: np.ndarray, places: np.ndarray, flow: np.ndarray, columns: int, span: int) -> np.ndarray:
    """Cells of span × span quadratics, which are centred on `flow`. Those with next to no say are left out."""
    rows, across = flow.shape[1] // columns, -(-columns // span)
    sums, total = np.zeros((across * -(-rows // span), YY + 6), np.float32), 0.0
    for row, part in np.ndindex(rows, across):
        cell = sums[row // span * across + part]
        for k in range(row * columns + part * span, row * columns + min(part * span + span, columns)):
            t = np.uint32(k)
            say = tiles[HXX, t] + tiles[HYY, t]
            for axis in range(2):
                cell[X + axis] += say * places[axis, t]
                cell[U + axis] += say * flow[axis, t]
                cell[YY + 1 + axis] += tiles[GX + axis, t]
            for entry in range(3):
                cell[XX + entry] += tiles[HXX + entry, t]
            for entry, (i, j) in enumerate(((GX, GX), (GX, GY), (GY, GY))):
                cell[YY + 3 + entry] += tiles[i, t] * tiles[j, t]
            total += say
    cells, count = np.empty((NOISE + 1, len(sums)), np.float32), 0
    for cell in sums:
        a, b, c, gx, gy = cell[XX], cell[XY], cell[YY], cell[YY + 1], cell[YY + 2]
        if a + c > 0.02 * total / len(sums):
            for k in range(YY + 1):
                cells[k, count] = cell[k] / (a + c) if k < XX else cell[k]
            determinant = max(a * c - b * b, 1e-4 * a * c) + 1e-30
            cells[U, count] += (c * gx - b * gy) / determinant
            cells[V, count] += (a * gy - b * gx) / determinant
            cells[NOISE, count] = (c * cell[YY + 3] - 2 * b * cell[YY + 4] + a * cell[YY + 5]) / determinant
            count += 1
    return cells[:, :count].copy()
