"""The EventPacket encodings in which each message stands alone: libcaer, libcaer_cmp and mono."""

from __future__ import annotations

import numpy as np

from ...core.events import OUTSIDE, Events
from ...core.kernels.jit import kernel
from ..base.wire import check_count
from .evt3 import BITS, LOWEST_BIT

_TIME_HIGH, _TIME_LOW, _ADDR_X, _ADDR_Y, _BASE_Y, _VECT_8 = range(6)


def decode_libcaer(words: np.ndarray, time_base: int) -> Events:
    """From pairs of uint32."""
    out = Events.allocate(check_count(len(words) // 2))
    _plain(words, time_base, out.t, out.x, out.y, out.p)
    return out


def decode_mono(words: np.ndarray, time_base: int) -> Events:
    """From pairs of uint32."""
    out = Events.allocate(check_count(len(words) // 2))
    _mono(words, time_base, out.t, out.x, out.y, out.p)
    return out


def decode_libcaer_cmp(words: np.ndarray, time_base: int) -> tuple[Events, int]:
    """The events in uint16 words, and how many words are undefined."""
    count, bad = _survey(words)
    out = Events.allocate(check_count(count))
    _compressed(words, time_base, out.t, out.x, out.y, out.p)
    return out, bad


@kernel
def _plain(words: np.ndarray, base: int, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray) -> None:
    previous = 0
    for i in range(len(t)):
        data, micro = words[2 * i], np.int64(words[2 * i + 1]) & 0x7FFFFFFF
        # Only a fall through half the range is a wrap: one late event must not add 36 minutes.
        if previous - micro > 1 << 30:
            base += 1000 << 31
        elif i and micro - previous > 1 << 30:
            base -= 1000 << 31
        previous = micro  # type: ignore[assignment]
        t[i], x[i], y[i], p[i] = base + 1000 * micro, data >> 17, data >> 2 & 0x7FFF, data >> 1 & 1


@kernel
def _mono(words: np.ndarray, base: int, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray) -> None:
    for i in range(len(t)):
        data = words[2 * i + 1]
        t[i], x[i], y[i], p[i] = base + np.int64(words[2 * i]), data & 0xFFFF, data >> 16 & 0x7FFF, data >> 31


@kernel
def _survey(words: np.ndarray) -> tuple[int, int]:
    count = bad = 0
    for i in range(len(words)):
        word = np.int32(words[i])
        kind = word >> 12
        count += (kind == _ADDR_Y) + BITS[word & 0xFF * (kind == _VECT_8)]
        bad += int(kind > _VECT_8)
    return count, bad


@kernel
def _compressed(
    words: np.ndarray, base: int, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray
) -> None:
    high = low = polarity = np.int64(0)
    column = row = np.int64(OUTSIDE)
    n, one = np.uint64(0), np.uint64(1)
    for i in range(len(words)):
        kind, value = np.int64(words[i]) >> 12, np.int64(words[i]) & 0xFFF
        if kind == _ADDR_Y:
            t[n], x[n], y[n], p[n] = base + 1000 * (high | low), column, value & 0x7FF, value >> 11
            n += one
        elif kind == _VECT_8:
            mask = value & 0xFF
            while mask:
                t[n], x[n], p[n] = base + 1000 * (high | low), column, polarity
                y[n] = min(row + LOWEST_BIT[mask], OUTSIDE)
                n += one
                mask &= mask - 1
            row += 8
        else:
            high = value << 12 if kind == _TIME_HIGH else high
            low = value if kind == _TIME_LOW else low
            column = value & 0x7FF if kind == _ADDR_X else column
            row = value & 0x7FF if kind == _BASE_Y else row
            polarity = value >> 11 if kind == _BASE_Y else polarity
