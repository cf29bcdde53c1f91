"""Where a window's events show a scene, judged without a motion.

Edges that move make neighbouring pixels fire; noise and hot pixels fire alone. So the pairs of neighbours that both
fired are counted, cell by cell, against those that chance would give. It costs a small part of a search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import Events, Size
from ..kernels.jit import kernel

_CELLS = 8
"""Along the longer side of the sensor."""
_SIGNIFICANCE = 5.0
_FEWEST_LINES = 16


@dataclass(frozen=True)
class Activity:
    pairs: np.ndarray
    """For each cell, beyond chance."""
    variance: np.ndarray
    """Of that number, in noise."""
    lasting: float
    """The share of the pairs that link the window's halves: a half if edges hardly move, none if they fly."""

    @staticmethod
    def of(events: Events, size: Size) -> Activity:
        steps = _step(events.x), _step(events.y)
        pairs, variance, linking = _count(events.x, events.y, *size, -(-max(size) // _CELLS), *steps)
        return Activity(pairs, variance, float(linking / max(pairs.sum(), 1.0)))

    @property
    def stirring(self) -> np.ndarray:
        return self.pairs > 3 * np.sqrt(self.variance) + 3

    @property
    def shows_a_scene(self) -> bool:
        everywhere = self.pairs.sum() > _SIGNIFICANCE * np.sqrt(self.variance.sum() + 4)
        return bool(everywhere or (self.pairs > _SIGNIFICANCE * np.sqrt(self.variance + 4)).any())

    @property
    def reaches_the_border(self) -> bool:
        return bool(self.stirring[1:-1, 1:-1].sum() < self.stirring.sum())

    def is_one_patch(self, coverage: float) -> bool:
        """Whether all that stirs spans about this share of the view."""
        if not (stirring := self.stirring).any():
            return False
        places, weights = np.argwhere(stirring), np.sqrt(self.pairs[stirring])
        offsets = places - weights @ places / weights.sum()
        spread = np.linalg.det((offsets.T * weights) @ offsets / weights.sum())
        side = (
            12 * abs(spread) ** 0.5
        ) ** 0.5 - 0.5  # In cells, of which it fills the outer ones only partly.
        return bool(side < (2 * coverage * stirring.size) ** 0.5)


def _step(addresses: np.ndarray) -> int:
    """A sensor that skips lines has its neighbours this far apart."""
    used = np.unique(addresses[:500]).astype(int)
    return int(np.gcd.reduce(np.diff(used))) if len(used) >= _FEWEST_LINES else 1


@kernel
def _count(
    x: np.ndarray, y: np.ndarray, width: int, height: int, side: int, step_x: int, step_y: int
) -> tuple[np.ndarray, np.ndarray, float]:
    fired = np.zeros(
        (height + 1, width + 2), np.uint8
    )  # Bit 0 for the first half of the events, bit 1 for the rest.
    rows, columns = np.arange(height) // step_y, np.arange(width) // step_x + 1
    for i in range(len(x)):
        fired[rows[min(y[i], height - 1)], columns[min(x[i], width - 1)]] |= 1 if 2 * i < len(x) else 2
    shape = -(-height // side), -(-width // side)
    pairs, variance, linking = np.zeros(shape), np.zeros(shape), 0.0
    for row, column in np.ndindex(shape):
        left, right = column * side // step_x, min(column * side + side, width) // step_x
        top, bottom = row * side // step_y, min(row * side + side, height) // step_y
        count = both = early = late = across = 0
        for j in range(top, bottom):
            here, below = fired[j, left + 1 :], fired[j + 1, left:]
            for i in range(right - left):
                a, b, c, d, e = here[i], here[i + 1], below[i], below[i + 1], below[i + 2]
                count, early, late = count + (a != 0), early + (a & 1), late + (a >> 1)
                both += (a != 0) * ((b != 0) + (c != 0) + (d != 0) + (e != 0))
                across += (a & 1) * ((b >> 1) + (c >> 1) + (d >> 1) + (e >> 1))
        area = max((right - left) * (bottom - top), 1)
        share = count / area
        pairs[row, column] = both - 4 * share * max(count - 1, 0)
        variance[row, column] = 4 * area * (share * (1 - share)) ** 2
        linking += 2 * (across - 4 * early * late / area)
    return pairs, variance, linking
