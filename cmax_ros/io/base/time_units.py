"""Telling seconds from microseconds and nanoseconds where a file does not say."""

from __future__ import annotations

import numpy as np

from .options import TIME_UNITS

SLOW = 5e-4
"""With more seconds than this from one event to the next, the unit is probably wrong."""
_EPOCH = (9e8, 4.2e9)
"""Seconds since 1970 that can be the date of a recording."""


def epoch_unit(value: float) -> str | None:
    """The unit in which `value` is a date, if there is one."""
    for unit, power in TIME_UNITS.items():
        if _EPOCH[0] <= value * 10.0 ** (power - 9) <= _EPOCH[1]:
            return unit
    return None


def mean_gap(times: np.ndarray) -> float:
    """The usual time from one event to the next. Bursts, pauses and strays hardly move it."""
    stride = max(len(times) // 16, 1)
    return float(np.median(np.abs(np.diff(times[::stride])))) / stride if len(times) > 1 else 0.0


def unit_of_samples(times: np.ndarray) -> str | None:
    """The unit of the times of poses or IMU readings, which come 4 to 4000 times a second."""
    dated, gap = epoch_unit(float(np.median(times))), mean_gap(times)
    if dated in ("us", "ns") or (dated == "ms" and gap < 250):
        return dated
    if 250 < gap <= 250e3:
        return "us"
    if gap > 250e3:
        return "ns"
    return "s" if gap < 1 or len(times) < 100 else None
