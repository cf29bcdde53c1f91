"""The fields of a serialised ROS message, read in order.

Event messages are taken apart here because rclpy and rosbags make a Python object of every event.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from ...core.errors import CmaxError
from ...core.events import NS
from .limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_EVENTS


class Head(NamedTuple):
    """What every event message starts with."""

    stamp: int
    frame_id: str
    width: int
    height: int


class Wire:
    def __init__(self, raw: bytes, ros1: bool, what: str = "an event message") -> None:
        self._what = what
        if len(raw) > MAX_MESSAGE_BYTES:
            raise CmaxError(f"{what} has over {MAX_MESSAGE_BYTES} bytes: publish smaller ones")
        self.raw = raw
        self.ros1 = ros1
        self.position = 0
        self.skip(4)  # ROS 1 has the header's seq here, and CDR its encapsulation.
        if not ros1 and bytes(raw[:2]) != b"\0\1":
            raise CmaxError(f"{what} is not little-endian CDR: check the publisher's middleware")

    def head(self) -> Head:
        stamp, frame_id, height, width = self.stamp(), self.string(), self.number("I"), self.number("I")
        return Head(stamp, frame_id, width, height)

    def stamp(self) -> int:
        return self.number("I" if self.ros1 else "i") * NS + self.number("I")

    def doubles(self, count: int) -> tuple[float, ...]:
        if not self.ros1:
            self.position += -(self.position - 4) % 8
        return struct.unpack_from(f"<{count}d", self.raw, self.skip(8 * count))

    def number(self, code: str) -> int:
        size = struct.calcsize(f"<{code}")
        if not self.ros1:
            self.position += -(self.position - 4) % size
        return int(struct.unpack_from(f"<{code}", self.raw, self.skip(size))[0])

    def string(self) -> str:
        start = self.skip(self.number("I"))
        return (
            bytes(self.raw[start : min(self.position, start + 1024)]).rstrip(b"\0").decode(errors="replace")
        )

    def block(self, size: int) -> np.ndarray:
        """The next bytes, without a copy. Always read-only, so that each kernel is compiled once."""
        data = np.frombuffer(self.raw, np.uint8, size, self.skip(size))
        data.flags.writeable = False
        return data

    def skip(self, size: int) -> int:
        start, self.position = self.position, self.position + size
        if self.position > len(self.raw):
            raise CmaxError(
                f"{self._what} is cut short, with {len(self.raw)} of at least {self.position} bytes: "
                "check the publisher and the message type"
            )
        return start


def check_count(count: int) -> int:
    if count > MAX_MESSAGE_EVENTS:
        raise CmaxError(
            f"a message of {count} events is over the limit of {MAX_MESSAGE_EVENTS}: publish smaller ones"
        )
    return count
