"""What is wrong with a stream of raw events: pixels that don't fire, stamps that are coarse or bunched, and flicker."""

from __future__ import annotations

import numpy as np

from ..events import NS, Events, Size
from ..kernels.jit import kernel
from .flicker import Flicker

_CELLS = 16
"""Along each side of the sensor."""
_EVENTS_A_ROW = 20
"""A block has this many events for each row of the sensor."""
_EVENTS_A_PIXEL = 2
"""With fewer on average, pixels may just not have had a reason to fire."""
_LEAST_DEAD = 0.05
_BUSY_ROW, _WIDEST_BAND = 12, 16
"""Up to the second number of empty rows have dropped out if the rows on both sides have the first number of events."""
_DROPPED_ROWS, _OFTEN = 0.1, 0.3
"""A block is hit if this share of its rows has dropped out. A fault is named if this share of the blocks shows it."""
_SHORTEST_GAP, _GAP_EVENTS = NS // 10_000, 15
"""A gap between stamps lasts this long (ns), and would hold this many events at the block's mean rate."""


class StreamCheck:
    def __init__(self, size: Size) -> None:
        self.size, self._block = size, max(_EVENTS_A_ROW * size[1], 1000)
        self._rows, self._columns = np.zeros(size[1], np.int64), np.zeros(size[0], np.int64)
        self._cells = np.zeros((min(_CELLS, size[1]), min(_CELLS, size[0])), np.int64)
        self._waiting, self._flicker = Events.allocate(0), Flicker()
        self._blocks = self._with_dropouts = self._coarse = self._bunched = self._flickering = 0
        self._gap = self._period = 0.0

    def add(self, events: Events) -> None:
        events = Events.concatenate([self._waiting, events])
        whole = len(events) // self._block * self._block
        for start in range(0, whole, self._block):
            self._add_block(events[start : start + self._block])
        self._waiting = events[whole:]

    def _add_block(self, events: Events) -> None:
        rows = np.zeros_like(self._rows)
        _count(events.x, events.y, rows, self._columns, self._cells)
        self._rows += rows
        self._blocks += 1
        self._with_dropouts += _dropped_rows(rows) > _DROPPED_ROWS * len(rows)
        self._flicker.add(events)
        if self._flicker.period:
            self._flickering, self._period = self._flickering + 1, self._flicker.period
        steps, duration = np.diff(events.t), int(events.t[-1] - events.t[0])
        gaps = steps[steps >= max(_SHORTEST_GAP, _GAP_EVENTS * duration // len(events))]
        if 2 * gaps.sum() > duration or not duration:
            self._gap = float(np.median(gaps)) / NS if len(gaps) else self._gap
            shared = bool(10 * np.count_nonzero(steps) < len(steps))
            self._coarse, self._bunched = self._coarse + shared, self._bunched + (not shared)

    def findings(self) -> dict[str, str]:
        """A sentence for each fault, by its kind: dead_pixels, dropouts, stamps or flicker."""
        often, found = _OFTEN * self._blocks + 1, {}
        if dead := self._dead_pixels():
            found["dead_pixels"] = dead
        if self._with_dropouts >= often and not _step(self._rows) > 1:
            found["dropouts"] = (
                "bands of rows drop out, as on a saturated sensor: raise its thresholds or limit its event rate"
            )
        if self._flickering >= often:
            found["flicker"] = f"light flickers at {1 / self._period:.0f} Hz"
        gap = f"{1e3 * self._gap:.2g} ms"
        if self._coarse >= often:
            steps = f"in steps of {gap}" if self._gap else "in long steps"
            found["stamps"] = (
                f"stamps come {steps}, which blurs faster motion: check the driver or the conversion"
            )
        elif self._bunched >= often and "flicker" not in found:
            found["stamps"] = f"stamps come in bunches {gap} apart: check that they are the sensor's own"
        return found

    def _dead_pixels(self) -> str:
        rows, columns = np.flatnonzero(self._rows), np.flatnonzero(self._columns)
        if self._rows.sum() < _EVENTS_A_PIXEL * max(len(rows) * len(columns), 1000):
            return ""
        parts, (width, height) = [], self.size
        if (np.ptp(rows) + 1) * (np.ptp(columns) + 1) < (1 - _LEAST_DEAD) * width * height:
            parts.append(f"only x {columns[0]} to {columns[-1]} and y {rows[0]} to {rows[-1]} fire")
        for name, counts, used in (("row", self._rows, rows), ("column", self._columns, columns)):
            if (step := _step(counts)) > 1:
                parts.append(f"only one {name} in {step} fires")
            elif missing := np.ptp(used) + 1 - len(used):
                parts.append(f"{name}s that never fire: {missing}")
        if not parts and (share := np.mean(self._cells == 0)) > _LEAST_DEAD:
            parts.append(f"{100 * share:.0f} % of the sensor never fires")
        return "; ".join(parts)


def _step(counts: np.ndarray) -> int:
    return int(np.gcd.reduce(np.diff(np.flatnonzero(counts))))


def _dropped_rows(counts: np.ndarray) -> int:
    used = np.flatnonzero(counts)
    bands, sides = np.diff(used) - 1, np.minimum(counts[used[:-1]], counts[used[1:]])
    return int(bands[(sides >= _BUSY_ROW) & (bands <= _WIDEST_BAND)].sum())


@kernel
def _count(x: np.ndarray, y: np.ndarray, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> None:
    down, across = (len(cells) << 16) // len(rows), (cells.shape[1] << 16) // len(columns)
    for i in range(len(x)):
        if x[i] < len(columns) and y[i] < len(rows):
            rows[y[i]] += 1
            columns[x[i]] += 1
            cells[y[i] * down >> 16, x[i] * across >> 16] += 1
