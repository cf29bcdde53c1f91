"""Prophesee's EVT 2.1, for packets and files: 64-bit words, each with up to 32 pixels of a row."""

from __future__ import annotations

import numpy as np

from ...core.events import Events
from ...core.kernels.jit import inline, kernel
from ..base.wire import check_count
from .records import signed, wrap

_TIME_HIGH = 8
_DEFINED = sum(1 << kind for kind in (0x0, 0x1, 0x8, 0xA, 0xE, 0xF))


class Evt21:
    """The state of one stream. `legacy` sensors, such as the IMX636, send the upper half of a word first."""

    def __init__(self, legacy: bool | None = None) -> None:
        self._legacy, self.bad_words = legacy, 0
        self.reset()

    def reset(self) -> None:
        self._high, self._timed = -1, False

    def resynchronise(self) -> None:
        """After a gap, give no events until the time has been sent again."""
        self._timed = False

    def decode(self, halves: np.ndarray) -> Events:
        """`halves` are uint32, two to a word."""
        head = int(not (self._is_legacy(halves) if self._legacy is None else self._legacy))
        out = Events.allocate(check_count(_count(halves, head)))
        count, self._high, self._timed, bad = _decode(
            halves, head, self._high, self._timed, out.t, out.x, out.y, out.p
        )
        self.bad_words += bad
        return out[:count]

    def _is_legacy(self, halves: np.ndarray) -> bool:
        """Nothing in a packet says so. But the half with the type is the one whose other bits change with time."""
        first, second = (
            (np.mean(half >> 28 <= 1) + np.mean((half & half - 1) != 0) for half in halves.reshape(-1, 2).T)
            if len(halves)
            else (0, 0)
        )
        if len(halves) >= 64 and abs(first - second) > 0.1:
            self._legacy = bool(first > second)
        return bool(first > second)


@inline
def _ones(mask: int) -> int:
    mask -= mask >> 1 & 0x55555555
    mask = (mask & 0x33333333) + (mask >> 2 & 0x33333333)
    return ((mask + (mask >> 4) & 0x0F0F0F0F) * 0x01010101 & 0xFFFFFFFF) >> 24


@kernel
def _count(halves: np.ndarray, head: int) -> int:
    count = 0
    for i in range(len(halves) // 2):
        count += _ones(signed(halves[2 * i + 1 - head])) * (halves[2 * i + head] >> 28 <= 1)
    return count


@kernel
def _decode(
    halves: np.ndarray,
    head: int,
    high: int,
    timed: bool,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
) -> tuple[int, int, bool, int]:
    """`high` is the time in units of 64 µs, or -1 before the first one."""
    n = bad = 0
    for i in range(len(halves) // 2):
        word, mask = signed(halves[2 * i + head]), signed(halves[2 * i + 1 - head])
        kind = word >> 28
        if kind <= 1:
            while mask and timed:
                lowest = mask & -mask
                t[n], x[n] = 1000 * (high << 6 | word >> 22 & 0x3F), (word >> 11 & 0x7FF) + _ones(lowest - 1)
                y[n], p[n] = word & 0x7FF, kind
                n, mask = n + 1, mask ^ lowest
        elif kind == _TIME_HIGH:
            counter, previous, timed = word & 0xFFFFFFF, high & 0xFFFFFFF, True
            high = (
                counter if high < 0 else max(high + counter - previous + wrap(counter, previous, 28), counter)
            )
        else:
            bad += 1 - (_DEFINED >> kind & 1)
    return n, high, timed, bad
