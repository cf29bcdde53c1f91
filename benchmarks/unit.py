"""The splat: the cost of adding one event bilinearly to a float32 image in a plain Numba loop."""

import time
from functools import cache

import numba
import numpy as np


@numba.njit
def _splat(x: np.ndarray, y: np.ndarray, image: np.ndarray) -> None:
    one = np.float32(1)
    for i in range(len(x)):
        column, row = int(x[i]), int(y[i])
        right, down = x[i] - np.float32(column), y[i] - np.float32(row)
        image[row, column] += (one - right) * (one - down)
        image[row, column + 1] += right * (one - down)
        image[row + 1, column] += (one - right) * down
        image[row + 1, column + 1] += right * down


@cache
def splat_seconds() -> float:
    """Per event, for 30,000 events on 240×180 pixels: the fastest of 20,000 runs.

    Neighbours on a shared machine slow a typical run, which would flatter every cost that is given in splats.
    """
    random, image, times = np.random.default_rng(0), np.zeros((181, 241), np.float32), []
    x, y = random.random(30_000, np.float32) * 239, random.random(30_000, np.float32) * 179
    for _ in range(20_000):
        start = time.perf_counter()
        _splat(x, y, image)
        times.append(time.perf_counter() - start)
    return min(times) / len(x)
