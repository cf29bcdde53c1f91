"""dvs_msgs/EventArray and its twins, straight from and to their bytes."""

from __future__ import annotations

import struct

import numpy as np

from ...core.errors import CmaxError
from ...core.events import NS, Events, Size
from ...core.kernels.jit import brief, inline, kernel
from ..base.wire import Wire, check_count


def decode_event_array(wire: Wire) -> Events:
    """The events that follow the head of a message."""
    count = check_count(wire.number("I"))
    data = wire.block(13 * count if wire.ros1 else max(16 * count - 3, 0))
    events = Events.allocate(count)
    if count:
        (_unpack_ros1 if wire.ros1 else _unpack_cdr)(data, events.t, events.x, events.y, events.p)
    return events


def encode_event_array(events: Events, size: Size, frame_id: str) -> bytes:
    """A CDR message, stamped with its first event. Times are written as `t`, without the offset."""
    stamp = int(events.t[0]) if len(events) else 0
    if len(events) and not (events.t.min() >= -(2**31) * NS and events.t.max() < 2**31 * NS):
        raise CmaxError("an event time does not fit the 32-bit seconds of a ROS message: check the time unit")
    name = frame_id.encode() + b"\0"
    head = struct.pack("<4siII", b"\0\1\0\0", *divmod(stamp, NS), len(name)) + name + bytes(-len(name) % 4)
    head += struct.pack("<III", size[1], size[0], len(events))
    body = np.empty(4 * len(events), np.uint32)
    _pack(events.t, events.x, events.y, events.p, body)
    return b"".join((head, body.view(np.uint8)[:-3].data))


@inline
def _u16(data: np.ndarray, i: int) -> int:
    # Unsigned indices need no wrap-around check, which lets the compiler merge the loads.
    at = np.uint64(i)
    return np.uint16(data[at] | data[at + np.uint64(1)] << 8)  # type: ignore[return-value]


@inline
def _u32(data: np.ndarray, i: int) -> int:
    at, one = np.uint64(i), np.uint64(1)
    low = data[at] | data[at + one] << 8
    return np.uint32(low | data[at + one + one] << 16 | data[at + one + one + one] << 24)  # type: ignore[return-value]


@kernel
def _unpack_ros1(data: np.ndarray, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray) -> None:
    for i in range(len(t)):
        x[i], y[i] = _u16(data, 13 * i), _u16(data, 13 * i + 2)
        t[i] = np.int64(_u32(data, 13 * i + 4)) * NS + np.int64(_u32(data, 13 * i + 8))
        p[i] = data[np.uint64(13 * i + 12)] != 0


@brief
def _unpack_cdr(data: np.ndarray, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray) -> None:
    # From the second event on, x fits into the padding after the polarity, and y takes its place.
    words = data[: len(data) - 1].view(np.uint32)
    x[0], y[0] = _u16(data, 0), _u16(data, 2)
    for i in range(len(t)):
        t[i] = np.int64(np.int32(words[np.uint64(4 * i + 1)])) * NS + np.int64(words[np.uint64(4 * i + 2)])
        p[i] = data[np.uint64(16 * i + 12)] != 0
        if i:
            x[i], y[i] = words[np.uint64(4 * i - 1)] >> 16, words[np.uint64(4 * i)]


@kernel
def _pack(t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, words: np.ndarray) -> None:
    for i in range(len(t)):
        words[4 * i] = np.uint32(y[i] if i else x[0] | y[0] << 16)
        words[4 * i + 1], words[4 * i + 2] = t[i] // NS, t[i] % NS
        words[4 * i + 3] = (p[i] != 0) | x[min(i + 1, len(t) - 1)] << 16
