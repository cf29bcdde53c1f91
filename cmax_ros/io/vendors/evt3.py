"""Prophesee's EVT 3.0, for packets and files.

Written here because no library decodes it piece by piece with the resynchronisation that lost packets need.
"""

from __future__ import annotations

import numpy as np

from ...core.events import OUTSIDE, Events
from ...core.kernels.jit import kernel
from ..base.wire import check_count

_ADDR_Y, _ADDR_X, _BASE_X, _VECT_12, _VECT_8, _TIME_LOW, _TIME_HIGH = 0, 2, 3, 4, 5, 6, 8
_UNDEFINED = sum(1 << kind for kind in (0x9, 0xB, 0xC))
"""Triggers, IMU data, padding and their continuations are defined, and hold no pixel events."""
_OTHER_ROW = 1
_UNKNOWN = -1
_TICK = 4096_000
"""Nanoseconds per step of TIME_HIGH."""
_TURN = 4096
"""Steps of TIME_HIGH from one wrap to the next."""
_JITTER = 10
"""Sensors let TIME_HIGH fall back by up to this many steps."""
_SECOND = 244
BITS = np.array([bin(mask).count("1") for mask in range(4096)], np.uint8)
LOWEST_BIT = np.array([(mask & -mask).bit_length() - 1 for mask in range(4096)], np.int8)


class Evt3:
    """The state of one stream."""

    def __init__(self) -> None:
        self.bad_words = 0
        self.reset()

    def reset(self) -> None:
        self._high = _UNKNOWN
        """The last TIME_HIGH, with the wraps above its 12 bits."""
        self._stamp = 0
        """The stamp of the last packet with a TIME_HIGH, and its first."""
        self._stamped_high = _UNKNOWN
        self.resynchronise()

    def resynchronise(self) -> None:
        """After a gap, give no events until the time and the addresses have been sent again."""
        self._state = np.array([0, _UNKNOWN, _UNKNOWN, _UNKNOWN, 0], np.int64)

    def decode(self, words: np.ndarray, stamp: int | None = None) -> Events:
        """`stamp` is the packet's time of arrival, which tells a wrap from a restart. Files have none."""
        count, bad, first = _survey(words)
        out = Events.allocate(check_count(count))
        self.bad_words += bad
        anchor = _UNKNOWN
        if stamp is not None and first != _UNKNOWN:
            anchor = self._unwrap(first, stamp)
            if anchor == _UNKNOWN:
                self.reset()
                anchor = first
            self._stamp, self._stamped_high = stamp, anchor
        count, self._high = _decode(words, self._state, self._high, anchor, out.t, out.x, out.y, out.p)
        return out if count == len(out) else out[:count]

    def _unwrap(self, high: int, stamp: int) -> int:
        """The first TIME_HIGH of a packet with its wraps, or _UNKNOWN if the sensor has restarted."""
        if self._high == _UNKNOWN:
            return high
        nearest = self._high + (high - self._high + _JITTER) % _TURN - _JITTER
        timed = 0 < self._stamp < stamp
        if timed:
            expected = self._stamped_high + (stamp - self._stamp) // _TICK
            by_stamp = nearest + max(round((expected - nearest) / _TURN), 0) * _TURN
            if abs(by_stamp - expected) < _SECOND // 2:
                return max(by_stamp, _UNKNOWN)
        wrapped = nearest // _TURN > self._high // _TURN
        if wrapped and nearest - self._high > (_SECOND if timed or stamp < self._stamp else _TURN // 2):
            return _UNKNOWN
        return max(nearest, _UNKNOWN)


@kernel
def _survey(words: np.ndarray) -> tuple[int, int, int]:
    """How many events and undefined words there are, and the first TIME_HIGH."""
    count = bad = 0
    for i in range(len(words)):
        word = words[i]
        kind = np.int32(word) >> 12
        count += (kind == _ADDR_X) + BITS[word & (0xFFF * (kind == _VECT_12) | 0xFF * (kind == _VECT_8))]
        bad += int(_UNDEFINED >> kind & 1)
    for word in words:
        if word >> 12 == _TIME_HIGH:
            return count, bad, np.int64(word & 0xFFF)  # type: ignore[return-value]
    return count, bad, _UNKNOWN


@kernel
def _decode(
    words: np.ndarray,
    state: np.ndarray,
    high: int,
    anchor: int,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
) -> tuple[int, int]:
    has_high, low, row, base, polarity = state[0], state[1], state[2], state[3], state[4]
    now = high * _TICK + low * 1000
    n, one = np.uint64(0), np.uint64(1)
    before = high
    for i in range(len(words)):
        kind, value = np.int64(words[i]) >> 12, np.int64(words[i]) & 0xFFF
        if kind == _ADDR_X:
            if low | row >= 0:
                t[n], x[n], y[n], p[n] = now, value & 0x7FF, row, value >> 11
                n += one
        elif kind == _ADDR_Y:
            row = value & 0x7FF
        elif kind == _OTHER_ROW:  # What follows until the next row is no change of brightness.
            row = _UNKNOWN
        elif kind == _TIME_LOW:
            if has_high:
                low = value
                now = high * _TICK + low * 1000
        elif kind == _BASE_X:
            base, polarity = value & 0x7FF, value >> 11
        elif kind in (_VECT_12, _VECT_8):
            if base >= 0:
                mask = value if kind == _VECT_12 else value & 0xFF
                while mask and low | row >= 0:
                    t[n], x[n], y[n], p[n] = now, min(base + LOWEST_BIT[mask], OUTSIDE), row, polarity
                    n += one
                    mask &= mask - 1
                base += 12 if kind == _VECT_12 else 8
        elif kind == _TIME_HIGH:
            if anchor != _UNKNOWN or high == _UNKNOWN:
                before = high = max(anchor, int(value))
                anchor = _UNKNOWN
            else:
                step = int(value) - high % _TURN
                resumed = (int(value) - before + _JITTER) % _TURN - _JITTER
                if abs(high - before) > _SECOND and resumed <= _JITTER:  # The last one was damaged.
                    high, step = before, max(resumed, -before)
                elif step < -_TURN // 2:
                    step += _TURN
                elif step > _TURN - 2 * _SECOND and high >= _TURN:
                    step -= _TURN
                before, high = high, high + step
            has_high = 1
            now = high * _TICK + low * 1000
    state[0], state[1], state[2], state[3], state[4] = has_high, low, row, base, polarity
    return np.int64(n), high  # type: ignore[return-value]
