"""Filters for small grids, that kernels can call."""

import numpy as np

from .jit import brief


@brief
def box_sum(image: np.ndarray, radius: int) -> np.ndarray:
    """The sum over a square of side 2·radius + 1 around each element of a float32 image."""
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


@brief
def refined(field: np.ndarray, times: int) -> np.ndarray:
    """A float32 grid, interpolated bilinearly at the centres of times × times parts of each of its cells."""
    rows, columns = field.shape
    lines = np.empty((rows, (columns - 1) * times), np.float32)
    for row, column, k in np.ndindex(rows, columns - 1, times):
        left = field[row, column]
        lines[row, column * times + k] = left + np.float32((k + 0.5) / times) * (
            field[row, column + 1] - left
        )
    table = np.empty(((rows - 1) * times, lines.shape[1]), np.float32)
    for row, k in np.ndindex(rows - 1, times):
        above, below, target = lines[row], lines[row + 1], table[row * times + k]
        down = np.float32((k + 0.5) / times)
        for x in range(len(target)):
            target[x] = above[x] + down * (below[x] - above[x])
    return table
