"""Pixels that the user has masked."""

import numpy as np

from ...errors import CmaxError
from ...events import Size
from ...kernels.jit import kernel


def make_state(mask: np.ndarray | None, size: Size) -> np.ndarray:
    """`mask` is True where events are kept. No pixels means off."""
    if mask is None:
        return np.zeros(0, np.bool_)
    if mask.shape != (size[1], size[0]):
        raise CmaxError(
            "the mask is {}x{} pixels, but the sensor is {}x{}: give an image of the sensor's size".format(
                *mask.shape[::-1], *size
            )
        )
    return mask.astype(np.bool_).ravel()


@kernel
def apply(events: tuple[np.ndarray, ...], start: int, stop: int, width: int, kept: np.ndarray) -> int:
    """Close up the events start..stop, since no other filter may see those that are masked. Returns their new end."""
    if not len(kept):
        return stop
    t, x, y, p = events
    end = start
    for i in range(start, stop):
        t[end], x[end], y[end], p[end] = t[i], x[i], y[i], p[i]
        end += kept[np.uint32(y[i] * width + x[i])]
    return end
