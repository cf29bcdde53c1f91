"""The refractory and the background-noise filter, which share the time of each pixel's last event."""

import numpy as np

from ...events import NS
from ...kernels.jit import kernel
from ...settings import Settings
from .admission import NEVER


def make_state(pixels: int, settings: Settings) -> tuple[np.ndarray, int, int]:
    """The times, with a border of one pixel, and the two periods (ns); a period of zero means off."""
    refractory = round(settings.refractory_period * NS) * settings.refractory_filter
    support = round(settings.noise_period * NS) * settings.noise_filter
    return np.full(pixels if refractory or support else 0, NEVER), refractory, support


@kernel
def mark(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    keep: np.ndarray,
    pitch: int,
    last: np.ndarray,
    refractory: int,
    support: int,
) -> tuple[int, int]:
    too_soon = alone = 0
    for i in range(len(t) if len(last) else 0):
        if not keep[i]:
            continue
        pixel = (y[i] + 1) * pitch + x[i] + 1
        if refractory and t[i] - last[pixel] < refractory:
            keep[i] = False
            too_soon += 1
            continue
        last[pixel] = t[i]
        if support:
            newest = max(last[pixel - 1], last[pixel + 1])
            for row in (pixel - pitch, pixel + pitch):
                newest = max(newest, last[row - 1], last[row], last[row + 1])
            keep[i] = newest >= t[i] - support
            alone += not keep[i]
    return too_soon, alone
