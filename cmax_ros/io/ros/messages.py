"""ROS messages to core types and back, without ROS."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.events import NS, Events, Size, check_size
from ..base.limits import MAX_TIME
from ..base.wire import Wire
from ..vendors.evt3 import Evt3
from ..vendors.evt21 import Evt21
from ..vendors.libcaer import decode_libcaer, decode_libcaer_cmp, decode_mono
from .clock import ClockOffset, first_time
from .event_array import decode_event_array, encode_event_array
from .event_cloud import CLOUD_TYPE, decode_event_cloud

__all__ = ["EVENT_TYPES", "POSE_TYPES", "EventDecoder", "encode_event_array", "pose_from_message", "warm_up"]

ARRAY_TYPES = (
    "dvs_msgs/msg/EventArray",
    "prophesee_event_msgs/msg/EventArray",
    "dv_ros2_msgs/msg/EventArray",
)
PACKET_TYPES = ("event_camera_msgs/msg/EventPacket", "event_array_msgs/msg/EventArray")
EVENT_TYPES = (*ARRAY_TYPES, *PACKET_TYPES, CLOUD_TYPE)
POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TransformStamped",
)
_WORD_BYTES = {"evt3": 2, "evt21": 8, "libcaer": 8, "libcaer_cmp": 2, "mono": 8, "trigger": 8}
_REAL_STAMP = 5 * NS
"""Drivers of EventArray leave the stamp at zero, or write the date's seconds into its nanoseconds."""
_OTHER_CLOCK = 3 * NS


class EventDecoder:
    """Decodes the serialised messages of one topic, in order."""

    def __init__(self, type_name: str, ros1: bool = False) -> None:
        name = type_name if "/msg/" in type_name else type_name.replace("/", "/msg/")
        if name not in EVENT_TYPES:
            raise CmaxError(f"{type_name} holds no events: use a topic of type {', '.join(EVENT_TYPES)}")
        self._packets = name in PACKET_TYPES
        self._ros1 = ros1
        self._cloud, self._evt3, self._evt21 = name == CLOUD_TYPE, Evt3(), Evt21()
        self._clock = ClockOffset()
        self._seq: int | None = None
        self._bad_words = 0
        self.size: Size | None = None
        self.frame_id = ""
        self.encoding = ""
        """Of the last EventPacket."""
        self.lost_packets = 0

    @property
    def bad_words(self) -> int:
        """Words of no defined type, which were skipped."""
        return self._bad_words + self._evt3.bad_words + self._evt21.bad_words

    def reset(self) -> None:
        """Forget the stream so far. The counters run on."""
        self._evt3.reset()
        self._evt21.reset()
        self._clock.reset()
        self._seq = None

    def decode(self, raw: bytes) -> Events:
        """Raises CmaxError for a bad message, and takes the next as if that one had been lost."""
        wire = Wire(raw, self._ros1)
        head = wire.head()
        if self._cloud:
            self.frame_id = head.frame_id
            return decode_event_cloud(wire)
        size = check_size(head.width, head.height) if head.width or head.height else None
        events = self._packet(wire, head.stamp) if self._packets else self._array(wire, head.stamp)
        self.size, self.frame_id = size, head.frame_id
        return events

    def _array(self, wire: Wire, stamp: int) -> Events:
        events = decode_event_array(wire)
        if len(events) and stamp >= _REAL_STAMP:
            first, last = first_time(events.t), first_time(events.t[::-1])
            margin = _OTHER_CLOCK - NS if self._clock.offset else _OTHER_CLOCK
            if first - margin <= stamp <= last + margin or stamp in (events.t[0], events.t[-1]):
                self._clock.reset()
            else:
                self._clock.update(stamp, first)
        return replace(events, offset=self._clock.offset) if self._clock.offset else events

    def _packet(self, wire: Wire, stamp: int) -> Events:
        seq, time_base, encoding = wire.number("Q"), wire.number("Q"), wire.string()
        big_endian, data = wire.number("B"), wire.block(wire.number("I"))
        if encoding not in _WORD_BYTES:
            raise CmaxError(
                f"unknown event encoding {encoding[:40]!r}: use evt3, evt21, libcaer, libcaer_cmp or mono"
            )
        if len(data) % _WORD_BYTES[encoding]:
            raise CmaxError(
                f"a packet of {encoding} is cut short in the middle of a word: check the publisher"
            )
        if time_base > MAX_TIME and not encoding.startswith("evt"):
            raise CmaxError(f"a packet has the impossible time_base {time_base}: check the publisher")
        if big_endian:
            data = data.view("u4" if encoding == "libcaer" else f"u{_WORD_BYTES[encoding]}").byteswap()
            data.flags.writeable = False

        if self._seq is not None and (seq < self._seq or (encoding == "evt3") != (self.encoding == "evt3")):
            self.reset()
        lost = 0 if self._seq is None else max(seq - self._seq - 1, 0)
        if lost:
            self._evt3.resynchronise()
            self._evt21.resynchronise()
        events = self._payload(encoding, data, time_base, stamp)
        self._seq, self.encoding = seq, encoding
        self.lost_packets += lost
        if len(events) and stamp:
            self._clock.update(stamp, first_time(events.t))
        return replace(events, offset=self._clock.offset, lost=lost)

    def _payload(self, encoding: str, data: np.ndarray, time_base: int, stamp: int) -> Events:
        if encoding == "evt3":
            return self._evt3.decode(data.view(np.uint16), stamp)
        if encoding == "evt21":
            return self._evt21.decode(data.view(np.uint32))
        if encoding == "libcaer_cmp":
            events, bad = decode_libcaer_cmp(data.view(np.uint16), time_base)
            self._bad_words += bad
            return events
        if encoding == "trigger":
            return Events.allocate(0)
        return (decode_libcaer if encoding == "libcaer" else decode_mono)(data.view(np.uint32), time_base)


def warm_up() -> None:
    """Compile everything that a live stream can need."""
    zeros = np.frombuffer(bytes(8), np.uint8)
    for encoding in _WORD_BYTES:
        EventDecoder(PACKET_TYPES[0])._payload(encoding, zeros, 0, 0)
    event = decode_mono(zeros.view(np.uint32), 0)
    EventDecoder(ARRAY_TYPES[0]).decode(encode_event_array(event, (1, 1), ""))


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * NS + int(stamp.nanosec)


def pose_from_message(message: Any) -> tuple[int, np.ndarray, np.ndarray, str]:
    """The stamp, position, quaternion (x, y, z, w) and frame of a message of one of POSE_TYPES."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    position, quaternion = np.array([p.x, p.y, p.z], float), np.array([q.x, q.y, q.z, q.w], float)
    return stamp_of(message), position, quaternion, message.header.frame_id
