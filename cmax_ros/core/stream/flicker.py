"""The period of a light that flickers.

Such a light makes edges fire early while it brightens, and late while it dims, so the image seems to shake. Slices of
a whole period don't see that. Motion fires both polarities alike, and flicker fires them in turn, so the period is
that of the events' signed rate.
"""

from __future__ import annotations

import numpy as np

from ..events import NS, Events
from ..kernels.jit import brief

_BIN, _BINS = NS // 4000, 512
_FEWEST_BINS, _RENEWED = 100, 256
"""A first answer needs this many bins. Later ones follow after as many new bins as there are, up to the second."""
_HERTZ = np.fft.rfftfreq(8 * _BINS, _BIN / NS)
_LOWEST, _HIGHEST = np.searchsorted(_HERTZ, [75.0, 1500.0])
"""Slower changes may be an edge that vibrates."""
_LEAST_SHARE, _SIGNIFICANCE = 0.1, 5.0
"""The peak of the spectrum has to reach this share of the events, and this many standard deviations of chance."""


class Flicker:
    def __init__(self) -> None:
        self.period = 0.0
        """Seconds; zero while there is none."""
        self._counts = np.zeros((2, _BINS))
        """A ring of bins for each polarity."""
        self._origin: int | None = None
        self._newest, self._due = 0, _FEWEST_BINS

    def add(self, events: Events) -> None:
        if self._origin is None:
            self._origin = int(events.t[0])
        self._newest = _count(events.t, events.p, self._origin, self._newest, self._counts)
        if self._newest >= self._due:
            self._due = self._newest + min(self._newest, _RENEWED)
            self.period = _period(np.roll(self._counts, -self._newest - 1, axis=1))


def _period(counts: np.ndarray) -> float:
    """Stamps that come in steps make both polarities pulse together, so the mean polarity is taken out."""
    off, on = counts
    total = counts.sum() + 1e-9
    spectrum = np.abs(np.fft.rfft(on - off - (on + off) * (on - off).sum() / total, 8 * _BINS))
    peak = _LOWEST + int(spectrum[_LOWEST:_HIGHEST].argmax())
    found = spectrum[peak] > max(_LEAST_SHARE * total, _SIGNIFICANCE * total**0.5, spectrum[_LOWEST])
    return float(1 / _HERTZ[peak]) if found else 0.0


@brief
def _count(t: np.ndarray, p: np.ndarray, origin: int, newest: int, counts: np.ndarray) -> int:
    """Add a sample of the events to the ring, and return the number of its newest bin."""
    step = 1 + len(t) // 2000 | 1
    for i in range(0, len(t), step):
        at = (t[i] - origin) // _BIN
        for fresh in range(max(newest, at - _BINS) + 1, at + 1):
            counts[:, fresh % _BINS] = 0
        newest = max(newest, at)
        counts[int(p[i] != 0), at % _BINS] += 1
    return newest
