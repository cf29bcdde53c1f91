"""An image of events over the whole sphere, on the six faces of a cube, which has no poles."""

from __future__ import annotations

import numpy as np

from ...contrast.image import clamp
from ...contrast.view import View
from ...kernels.jit import inline, kernel

_BLOCK = 16
_MOST_SIDE = 2048
_MATURE = 30.0
"""A block that holds this many windows' worth of events takes no more, so that it can't drift."""
_TOTAL, _VARIANCE = range(2)


class Sphere:
    """Blocks of cells keep their sum, and the variance (rad²) of the orientation that first wrote to them."""

    def __init__(self, view: View) -> None:
        self._view, self._to_rays = view, np.linalg.inv(view.matrix)
        blocks = min(max(round(2 * view.matrix[0, 0] / _BLOCK), 2), _MOST_SIDE // _BLOCK)
        self.side = blocks * _BLOCK
        self._cells = np.zeros((6, self.side, self.side), np.float32)
        self._blocks = np.zeros((2, 6, blocks, blocks), np.float32)
        self._usual = 0.0
        """What one window adds to a block."""

    def __bool__(self) -> bool:
        return bool(self._usual > 0)

    def clear(self) -> None:
        if self:
            self._cells, self._blocks, self._usual = (
                np.zeros(self._cells.shape, np.float32),
                self._blocks * 0,
                0.0,
            )

    def add(self, x: np.ndarray, y: np.ndarray, rotation: np.ndarray, variance: float) -> None:
        """Events at (x, y) of a view that has this orientation."""
        in_view = self._view.spread * 12 * (self.side / 2 / self._view.matrix[0, 0] / _BLOCK) ** 2
        self._usual = max(self._usual, len(x) / max(in_view, 1.0))
        matrix = (rotation @ self._to_rays).astype(np.float32)
        _add(x, y, matrix, self._cells, self._blocks, _MATURE * self._usual, variance)

    def edges(self, rotation: np.ndarray, forget: bool = False) -> tuple[np.ndarray, float]:
        """Rows x, y and weight of the cells that stand out in such a view, and their variance. `forget` erases them."""
        matrix, view = (self._view.matrix @ rotation.T).astype(np.float32), self._view
        return _edges(self._cells, self._blocks, matrix, view.width, view.height, 2 * self._usual + 1, forget)

    def picture(self, width: int = 0) -> np.ndarray:
        """mono8, equirectangular, with the first view at its centre. By default as fine as the cells."""
        width = width or min(4 * self.side, 4096)
        return _unrolled(self._cells, self._blocks[_TOTAL], width, 2 * self._usual + 1)


@inline
def _on_the_cube(a: float, b: float, c: float, side: int) -> tuple[int, float, float]:
    """The face that a direction meets, and the column and row there."""
    if abs(a) >= abs(b) and abs(a) >= abs(c):
        face, out, u, v = 0, a, b, c
    elif abs(b) >= abs(c):
        face, out, u, v = 2, b, c, a
    else:
        face, out, u, v = 4, c, a, b
    half, top = np.float32(side / 2), np.float32(side - 1.001)
    gain, middle = half / abs(out), half - np.float32(0.5)
    return face + (out < 0), clamp(u * gain + middle, top), clamp(v * gain + middle, top)


@kernel
def _add(
    x: np.ndarray,
    y: np.ndarray,
    m: np.ndarray,
    cells: np.ndarray,
    blocks: np.ndarray,
    most: float,
    variance: float,
) -> None:
    totals, one = blocks[_TOTAL], np.float32(1)
    full = (
        totals >= most
    )  # Decided beforehand, or a block would get only the early events of its last window.
    for i in range(len(x)):
        a, b = m[0, 0] * x[i] + m[0, 1] * y[i] + m[0, 2], m[1, 0] * x[i] + m[1, 1] * y[i] + m[1, 2]
        face, u, v = _on_the_cube(a, b, m[2, 0] * x[i] + m[2, 1] * y[i] + m[2, 2], cells.shape[1])
        column, row = np.uint32(u), np.uint32(v)
        block = np.uint32(face), np.uint32(row // _BLOCK), np.uint32(column // _BLOCK)
        if x[i] >= 0 and not full[block]:
            if totals[block] == 0:
                blocks[_VARIANCE][block] = variance
            totals[block] += one
            right, down = u - np.float32(column), v - np.float32(row)
            beside, below = np.uint32(column + 1), np.uint32(row + 1)
            cells[block[0], row, column] += (one - right) * (one - down)
            cells[block[0], row, beside] += right * (one - down)
            cells[block[0], below, column] += (one - right) * down
            cells[block[0], below, beside] += right * down


@inline
def _project(m: np.ndarray, face: int, u: float, v: float) -> tuple[float, float, float]:
    """Of the direction through a face, where u and v run from -1 to 1."""
    out, first, second = face // 2, (face // 2 + 1) % 3, (face // 2 + 2) % 3
    sign = np.float32(1 - 2 * (face % 2))
    depth = m[2, out] * sign + m[2, first] * u + m[2, second] * v
    x, y = (
        m[0, out] * sign + m[0, first] * u + m[0, second] * v,
        m[1, out] * sign + m[1, first] * u + m[1, second] * v,
    )
    return x / depth, y / depth, depth


@kernel
def _edges(
    cells: np.ndarray, blocks: np.ndarray, m: np.ndarray, width: int, height: int, usual: float, forget: bool
) -> tuple[np.ndarray, float]:
    side, found, count, variance, weight = (
        cells.shape[1],
        np.empty((3, width * height), np.float32),
        0,
        0.0,
        1e-9,
    )
    gain, picked = np.float32(2 / side), np.empty(_BLOCK * _BLOCK + 1, np.uint32)
    for face, row, column in np.ndindex(blocks.shape[1:]):
        total, top, left = blocks[_TOTAL, face, row, column], row * _BLOCK, column * _BLOCK
        x, y, depth = (
            _project(m, face, (left + _BLOCK / 2) * gain - 1, (top + _BLOCK / 2) * gain - 1)
            if total
            else (0, 0, 0)
        )
        if not (depth > 0 and 0 <= x < width and 0 <= y < height) or count + len(picked) > found.shape[1]:
            continue
        mean, share, n = (
            total / np.float32(_BLOCK * _BLOCK),
            np.float32(usual / (usual + total)),
            np.uint32(0),
        )
        for j in range(_BLOCK):
            line = cells[face, top + j, left:]
            for i in range(_BLOCK):  # Without a branch, which would be mispredicted.
                picked[n] = j * _BLOCK + i
                n += np.uint32(line[i] > mean)
        for k in picked[:n]:
            j, i = top + k // _BLOCK, left + k % _BLOCK
            u, v = np.float32(i + 0.5) * gain - np.float32(1), np.float32(j + 0.5) * gain - np.float32(1)
            found[0, count], found[1, count], _ = _project(m, face, u, v)
            found[2, count], count = (cells[face, j, i] - mean) * share, count + 1
        own = (
            blocks[_VARIANCE, face, row, column] + 1e-9
        )  # The surest blocks pull hardest, being the fullest.
        variance, weight = variance + total, weight + total / own
        if forget:
            cells[face, top : top + _BLOCK, left : left + _BLOCK], blocks[_TOTAL, face, row, column] = 0, 0
    return found[:, :count], variance / weight


@kernel
def _unrolled(cells: np.ndarray, totals: np.ndarray, width: int, usual: float) -> np.ndarray:
    picture, angles = (
        np.zeros((width // 2, width), np.uint8),
        (np.arange(width) + 0.5) * (2 * np.pi / width) - np.pi,
    )
    sines, cosines, last = (
        np.sin(angles).astype(np.float32),
        np.cos(angles).astype(np.float32),
        totals.shape[1] - 1.001,
    )
    for y in range(width // 2):
        down, around = (
            np.float32(-np.cos((y + 0.5) * 2 * np.pi / width)),
            np.float32(np.sin((y + 0.5) * 2 * np.pi / width)),
        )
        for x in range(width):
            face, u, v = _on_the_cube(around * sines[x], down, around * cosines[x], cells.shape[1])
            if totals[face, int(v) // _BLOCK, int(u) // _BLOCK]:
                level = (
                    _between(totals[face], clamp(u / _BLOCK - 0.5, last), clamp(v / _BLOCK - 0.5, last))
                    + usual
                )
                picture[y, x] = min(255 * _between(cells[face], u, v) * _BLOCK**2 / (6 * level), 255)
    return picture


@inline
def _between(image: np.ndarray, u: float, v: float) -> float:
    column, row = int(u), int(v)
    top = image[row, column] + (u - column) * (image[row, column + 1] - image[row, column])
    low = image[row + 1, column] + (u - column) * (image[row + 1, column + 1] - image[row + 1, column])
    return top + (v - row) * (low - top)
