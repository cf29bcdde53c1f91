"""Arrays of any numeric type as events, in one compiled pass each instead of NumPy's three or four."""

from __future__ import annotations

import numpy as np

from ...core.errors import CmaxError
from ...core.events import OUTSIDE, Events
from ...core.kernels.jit import kernel
from .limits import MAX_TIME
from .options import TIME_UNITS


def to_events(t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, unit: str) -> Events:
    """The arrays are taken over: those that have the right width are converted in place."""
    return Events(to_nanoseconds(t, unit), _to_pixels(x), _to_pixels(y), _to_polarity(p))


def to_nanoseconds(t: np.ndarray, unit: str) -> np.ndarray:
    """In place where `t` is contiguous float64 or int64."""
    scale = 10 ** TIME_UNITS[unit]
    t = np.require(t, np.float64 if t.dtype.kind == "f" else np.int64, ["C", "A", "W"])
    if not (_round_times if t.dtype.kind == "f" else _scale_times)(t, scale):
        raise CmaxError(f"a time is NaN or too large to be in {unit}: correct it, or give --time-unit")
    return t.view(np.int64)


def _to_pixels(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.uint16:
        return values
    if values.dtype.kind == "f" and values.itemsize not in (4, 8):
        values = values.astype(np.float64)
    out = np.empty(len(values), np.uint16)
    narrow = _round_pixels if values.dtype.kind == "f" else _narrow_pixels
    narrow(np.require(values, values.dtype.newbyteorder("="), ["C", "A", "W"]), out)
    return out


def _to_polarity(values: np.ndarray) -> np.ndarray:
    return (values > 0).view(np.uint8)


@kernel
def _scale_times(t: np.ndarray, scale: int) -> bool:
    limit, bad = MAX_TIME // scale, 0
    for i in range(len(t)):
        bad |= (t[i] > limit) | (t[i] < -limit)
        t[i] *= scale
    return bad == 0


@kernel
def _round_times(t: np.ndarray, scale: int) -> bool:
    limit, good = MAX_TIME / scale, 0
    for i in range(len(t)):
        good += abs(t[i]) < limit
    if good < len(t):
        return False
    out = t.view(np.int64)
    for i in range(len(t)):
        # Apart, because the product of a date and 1e9 would be rounded to 256 ns.
        whole = np.floor(t[i])
        out[i] = np.int64(whole) * scale + np.int32((t[i] - whole) * scale + 0.5)
    return True


@kernel
def _narrow_pixels(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = values[i] if (values[i] >= 0) & (values[i] < OUTSIDE) else OUTSIDE


@kernel
def _round_pixels(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        value = values[i] + 0.5
        out[i] = np.int32(value if (value >= 0) & (value < OUTSIDE) else OUTSIDE)
