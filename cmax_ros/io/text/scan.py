"""Events to and from lines of text.

Compiled, because NumPy's parser is several times slower and passes times through float64, which holds
seconds since 1970 only to a quarter of a microsecond.
"""

from __future__ import annotations

import numpy as np

from ...core.events import NS, OUTSIDE, Events
from ...core.kernels.jit import inline, kernel
from ..base.limits import MAX_TIME

T, X, Y, P, SKIP = 0, 1, 2, 3, -1
"""What a column holds."""
FINE, NOT_A_NUMBER, TOO_FEW, TOO_MANY, BAD_POLARITY, BAD_TIME, FRACTION = range(7)
"""Why a scan stopped."""

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _COMMA, _MINUS, _DOT, _SLASH, _ZERO = (
    b'\t\n "#%+,-./0'
)
_BANG, _QUERY, _A, _N, _Z = b"!?ANZ"
_POWERS = 10 ** np.arange(19, dtype=np.int64)
_FULL = MAX_TIME // 10


@inline
def _at(data: np.ndarray, i: int) -> int:
    return np.int64(data[np.uint64(i)])  # type: ignore[return-value]


@inline
def _is_spreadsheet_error(data: np.ndarray, i: int) -> bool:
    """Whether the # at `i` starts a value such as #DIV/0! or #N/A rather than a comment."""
    end = i + 1
    while _A <= _at(data, end) <= _Z or _SLASH <= _at(data, end) <= _ZERO:
        end += 1
    absent = end >= i + 4 and (_at(data, i + 1), _at(data, i + 2), _at(data, i + 3)) == (_N, _SLASH, _A)
    return absent or (end > i + 1 and _at(data, end) in (_BANG, _QUERY))


@inline
def _ends_row(data: np.ndarray, i: int) -> bool:
    c = _at(data, i)
    return c in (_NEWLINE, _HASH, _PERCENT) or (c == _SLASH and _at(data, i + 1) == _SLASH)


@inline
def _is_padding(c: int) -> bool:
    return (c == _SPACE) | (c == _TAB) | (c == _QUOTE)


@kernel
def _scale(digits: int, power: int) -> tuple[int, bool]:
    """digits * 10**power, rounded and capped at MAX_TIME, and whether that was a whole number."""
    if digits == 0:
        return 0, True
    if power > 0:
        fits = power <= 18 and digits * float(_POWERS[power]) < MAX_TIME
        return (digits * _POWERS[power] if fits else MAX_TIME), True
    if power < -18:
        return 0, False
    whole, rest = divmod(digits, _POWERS[-power])
    return whole + (2 * rest >= _POWERS[-power]), rest == 0


@kernel
def scan(
    data: np.ndarray,
    separator: int,
    roles: np.ndarray,
    time_power: int,
    round_pixels: bool,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
) -> tuple[int, int, int, int]:
    """Parse lines until one is bad. `data` ends with a newline, and the outputs have room for every line.

    Returns the number of events, where the scan stopped and why, and how many times were rounded.
    """
    i = count = rounded = 0
    while i < len(data):
        start = i
        while _is_padding(_at(data, i)) or _at(data, i) == separator:
            i += 1
        if _at(data, i) == _HASH and _is_spreadsheet_error(data, i):
            return count, start, NOT_A_NUMBER, rounded
        if not _ends_row(data, i):
            i = start
            for column in range(len(roles)):
                quoted = False
                while _is_padding(_at(data, i)):
                    quoted ^= _at(data, i) == _QUOTE
                    i += 1
                role = roles[column]
                if role == SKIP:
                    while _at(data, i) != _NEWLINE:
                        c = _at(data, i)
                        if not quoted and (c == separator or (c == _TAB and separator == _SPACE)):
                            i += 1
                            break
                        quoted ^= c == _QUOTE
                        i += 1
                    continue

                c = _at(data, i)
                negative = c == _MINUS
                if negative or c == _PLUS:
                    i += 1
                digits = power = seen = 0
                marked = False
                while True:
                    c = _at(data, i)
                    if _ZERO <= c <= _ZERO + 9:
                        seen += 1
                        if digits < _FULL:
                            digits = 10 * digits + c - _ZERO
                            power -= marked
                        else:
                            power += not marked
                    elif not marked and (c == _DOT or (c == _COMMA and (quoted or separator != _COMMA))):
                        marked = True
                    else:
                        break
                    i += 1
                if seen == 0:
                    return count, start, TOO_FEW if _ends_row(data, i) else NOT_A_NUMBER, rounded
                if c | 32 == 101:  # e or E
                    sign = _at(data, i + 1)
                    i += 2 if sign in (_MINUS, _PLUS) else 1
                    exponent = seen = 0
                    while _ZERO <= _at(data, i) <= _ZERO + 9 and seen < 3:
                        exponent = 10 * exponent + _at(data, i) - _ZERO
                        seen += 1
                        i += 1
                    if seen == 0:
                        return count, start, NOT_A_NUMBER, rounded
                    power += -exponent if sign == _MINUS else exponent

                end = i
                while _is_padding(_at(data, i)) and not (separator == _SPACE and i > end):
                    i += 1
                if separator != _SPACE and _at(data, i) == separator:
                    i += 1
                elif not ((separator == _SPACE and i > end) or _ends_row(data, i)):
                    return count, start, NOT_A_NUMBER, rounded

                power += time_power if role == T else 0
                whole = True
                if power != 0:
                    digits, whole = _scale(digits, power)
                if role == T:
                    if digits >= MAX_TIME:
                        return count, start, BAD_TIME, rounded
                    t[count] = -digits if negative else digits
                    rounded += not whole
                elif role == P:
                    if digits > 1 or not whole:
                        return count, start, BAD_POLARITY, rounded
                    p[count] = 0 if negative else digits
                elif not (whole or round_pixels):
                    return count, start, FRACTION, rounded
                else:
                    pixel = OUTSIDE if digits > OUTSIDE or (negative and digits > 0) else digits
                    if role == X:
                        x[count] = pixel
                    else:
                        y[count] = pixel
            while _is_padding(_at(data, i)) or _at(data, i) == separator:
                i += 1
            if not _ends_row(data, i):
                return count, start, TOO_MANY, rounded
            count += 1
        while _at(data, i) != _NEWLINE:
            i += 1
        i += 1
    return count, i, FINE, rounded


@kernel
def _put(out: np.ndarray, i: int, value: int | np.int64, width: int, after: int) -> int:
    while width < 18 and value >= _POWERS[width]:
        width += 1
    for k in range(width - 1, -1, -1):
        out[i + k] = _ZERO + value % 10
        value //= 10
    out[i + width] = after
    return i + width + 1


@kernel
def _print(t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, separator: int) -> np.ndarray:
    out = np.empty(40 * len(t), np.uint8)
    i = 0
    for k in range(len(t)):
        if t[k] < 0:
            out[i] = _MINUS
            i += 1
        fields = (abs(t[k]) // NS, abs(t[k]) % NS, np.int64(x[k]), np.int64(y[k]), np.int64(p[k] > 0))
        for column in range(5):
            after = _DOT if column == 0 else _NEWLINE if column == 4 else separator
            i = _put(out, i, fields[column], 9 if column == 1 else 1, after)
    return out[:i]


def print_events(events: Events, separator: str) -> bytes:
    """Lines of `t x y p`, with t in seconds to the nanosecond."""
    return _print(events.t, events.x, events.y, events.p, ord(separator)).tobytes()
