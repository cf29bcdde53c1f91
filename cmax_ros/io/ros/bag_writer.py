"""ROS 2 bags of dvs_msgs, with the calibration, poses and IMU readings beside the events."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import NS, Events, Size
from ...core.poses import Imu, Poses
from ..base.guard import require
from .event_array import encode_event_array

_FRAME = "camera"
_TYPES = {
    "/events": "dvs_msgs/msg/EventArray",
    "/camera_info": "sensor_msgs/msg/CameraInfo",
    "/pose": "geometry_msgs/msg/PoseStamped",
    "/imu": "sensor_msgs/msg/Imu",
}
_DEFINITIONS = {
    "dvs_msgs/msg/Event": "uint16 x\nuint16 y\nbuiltin_interfaces/Time ts\nbool polarity",
    "dvs_msgs/msg/EventArray": "std_msgs/Header header\nuint32 height\nuint32 width\ndvs_msgs/Event[] events",
}
_PERIOD = NS // 100
_MESSAGE_EVENTS = 16384
"""A message ends after a period or this many events, so that the bag plays as a camera streams."""
_Record = tuple[int, str, bytes]


def write_bag(
    path: Path,
    chunks: Iterable[Events],
    size: Size,
    camera: Camera | None,
    poses: Poses | None,
    imu: Imu | None,
) -> None:
    rosbag2 = require("rosbags.rosbag2", "bags")
    messages = _Messages()
    streams = [messages.events(chunks, size, camera)]
    streams += [messages.poses(poses)] if poses is not None else []
    streams += [messages.imu(imu)] if imu is not None else []
    connections: dict[str, Any] = {}
    latest = -1
    with rosbag2.Writer(path, version=8) as writer:
        for t, topic, data in heapq.merge(*streams, key=lambda record: record[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, _TYPES[topic], typestore=messages.store)
            # Bags are read in the order of these times, so they rise even where the events' times do not.
            latest = max(t, latest + 1)
            writer.write(connections[topic], latest, data)


class _Messages:
    def __init__(self) -> None:
        typesys = require("rosbags.typesys", "bags")
        self.store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
        for name, definition in _DEFINITIONS.items():
            self.store.register(typesys.get_types_from_msg(definition, name))

    def events(self, chunks: Iterable[Events], size: Size, camera: Camera | None) -> Iterator[_Record]:
        described = None
        for chunk in chunks:
            start = 0
            while start < len(chunk):
                t = chunk.t[start : start + _MESSAGE_EVENTS]
                count = int(np.argmax(t >= t[0] + _PERIOD)) or len(t)
                middle = int(t[count // 2])
                now = min(int(t[count - 1]), middle + _PERIOD)
                if camera is not None and (described is None or abs(now - described) >= NS // 10):
                    described = now
                    yield self._record(now, "/camera_info", self._info(now, camera))
                yield now, "/events", encode_event_array(chunk[start : start + count], size, _FRAME)
                start += count

    def poses(self, poses: Poses) -> Iterator[_Record]:
        for t, position, quaternion in zip(poses.t.tolist(), poses.position, poses.quaternion, strict=True):
            pose = self._make("Pose", self._make("Point", *position), self._make("Quaternion", *quaternion))
            yield self._record(t, "/pose", self._make("PoseStamped", self._header(t, poses.frame), pose))

    def imu(self, imu: Imu) -> Iterator[_Record]:
        absent, unknown = np.array([-1.0] + [0.0] * 8), np.zeros(9)
        upright = self._make("Quaternion", 0.0, 0.0, 0.0, 1.0)
        for t, omega, acceleration in zip(imu.t.tolist(), imu.omega, imu.acceleration, strict=True):
            readings = self._make("Vector3", *omega), unknown, self._make("Vector3", *acceleration), unknown
            message = self.store.types[_TYPES["/imu"]](self._header(t, _FRAME), upright, absent, *readings)
            yield self._record(t, "/imu", message)

    def _info(self, t: int, camera: Camera) -> Any:
        k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]], float)
        return self.store.types[_TYPES["/camera_info"]](
            header=self._header(t, _FRAME),
            height=camera.height,
            width=camera.width,
            distortion_model=camera.model,
            d=np.array(camera.distortion, float),
            k=k.ravel(),
            r=np.eye(3).ravel(),
            p=np.hstack([k, np.zeros((3, 1))]).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self.store.types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False),
        )

    def _header(self, t: int, frame: str) -> Any:
        if abs(t) >= 2**31 * NS:
            raise CmaxError("a time does not fit the 32-bit seconds of a ROS message: check the time unit")
        stamp = self.store.types["builtin_interfaces/msg/Time"](*divmod(t, NS))
        return self.store.types["std_msgs/msg/Header"](stamp, frame)

    def _make(self, name: str, *fields: Any) -> Any:
        return self.store.types[f"geometry_msgs/msg/{name}"](*fields)

    def _record(self, t: int, topic: str, message: Any) -> _Record:
        return t, topic, bytes(self.store.serialize_cdr(message, _TYPES[topic]))
