"""A box filter that kernels can call."""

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
