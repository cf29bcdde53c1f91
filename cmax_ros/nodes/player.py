"""Publish a stream of events as a live camera would."""

from __future__ import annotations

import array
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo
from sensor_msgs.msg import Imu as ImuMessage

from ..core.camera import Camera
from ..core.errors import CmaxError
from ..core.events import NS, Events, Size
from ..core.poses import Imu, Poses
from ..io.ros.messages import encode_event_array
from .messages import convert
from .runtime.ros import message_class
from .tf_player import TfPlayer

_PERIOD = 4_000_000
"""Nanoseconds of events in one message, as the drivers send them."""
_MOST_PER_MESSAGE = 60_000
_INFO_PERIOD = 0.2
_LAST_TF = NS // 2
"""TF is played this far beyond the last event."""
_NOT_STARTED = (0, 0.0)
_LONGEST_PAUSE = 60.0
"""A longer wait for the next event is a fault in the stamps, and is skipped."""


def event_class() -> Any:
    """dvs_msgs where that package exists, and otherwise event_camera_msgs, which distributions ship."""
    try:
        return message_class("dvs_msgs/msg/EventArray")
    except CmaxError:
        return message_class("event_camera_msgs/msg/EventPacket")


class Player(Node):
    def __init__(
        self,
        size: Size,
        camera: Camera | None,
        frame_id: str = "camera",
        reliable: bool = True,
        namespace: str = "",
    ) -> None:
        super().__init__("cmax_play", namespace=namespace)
        self._size, self._camera, self._frame_id = size, camera, frame_id
        self._sent, self._info_due = 0, 0.0
        kind = event_class()
        self._packet_class = kind if kind.__name__ == "EventPacket" else None
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self._events = self.create_publisher(kind, "events", QoSProfile(depth=200, reliability=reliability))
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._info = self.create_publisher(CameraInfo, "camera_info", latched) if camera else None
        self.origin = _NOT_STARTED
        """An event time, and the monotonic time at which it is due."""
        self._pose: Any = None
        self._imu: Any = None
        self.tf: TfPlayer | None = None

    def advertise(self, poses: bool, imu: bool) -> None:
        self._pose = self.create_publisher(PoseStamped, "pose", 1000) if poses else None
        self._imu = self.create_publisher(ImuMessage, "imu", 200) if imu else None

    def wait_for_subscriber(self, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not self._events.get_subscription_count():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
        time.sleep(0.5)  # The subscriber's side of the match, and its other topics, take a little longer.
        return True

    def play(
        self,
        chunks: Iterable[Events],
        poses: Poses | None,
        imu: Imu | None,
        rate: float = 1.0,
        now: bool = False,
    ) -> None:
        """Stamps are the recording's own, or with `now` moved so that the first is the present time."""
        origin, shift, last, next_pose, next_imu = None, 0, 0, 0, 0
        for events in _messages(chunks):
            last = int(events.t[-3:].min()) + events.offset
            if origin is None:
                if self.origin == _NOT_STARTED:
                    self._lead_in(self.get_clock().now().nanoseconds if now else last)
                shift = self.get_clock().now().nanoseconds - last if now else 0
                next_pose = max(int(np.searchsorted(poses.t, last - _PERIOD)) - 2, 0) if poses else 0
                next_imu = int(np.searchsorted(imu.t, last - _PERIOD)) if imu else 0
                if self.tf:
                    self.tf.begin(last)
            pause = (last - origin[0]) / NS / rate - (time.monotonic() - origin[1]) if origin else 0.0
            if origin is None or not -1.0 < pause * min(rate, 1.0) < _LONGEST_PAUSE:
                origin = self.origin = (last, time.monotonic())
                pause = 0.0
            time.sleep(max(pause, 0.0))
            self._publish_info(last + shift)
            if self.tf:
                self.tf.publish_until(last, shift)
            next_pose = self._publish_poses(poses, next_pose, last, shift)
            next_imu = self._publish_imu(imu, next_imu, last, shift)
            self._publish_events(replace(events, t=events.t + (events.offset + shift), offset=0))
        if self.tf:
            self.tf.publish_until(last + _LAST_TF, shift)
        if poses and next_pose < len(poses):  # The last events need a pose after them.
            self._publish_poses(poses, next_pose, int(poses.t[min(next_pose + 1, len(poses) - 1)]), shift)

    def drain(self) -> None:
        for publisher in filter(None, (self._events, self._pose, self.tf.moving if self.tf else None)):
            publisher.wait_for_all_acked(Duration(seconds=2))

    def _lead_in(self, stamp: int) -> None:
        """Let both sides get ready, or the first events would arrive in a burst and wait."""
        self._publish_info(stamp)
        encode_event_array(Events.allocate(0), self._size, "")  # Loads its kernel.
        time.sleep(_INFO_PERIOD)

    def _publish_events(self, events: Events) -> None:
        if self._packet_class is None:
            self._events.publish(encode_event_array(events, self._size, self._frame_id))
            return
        first, self._sent = int(events.t.min()), self._sent + 1
        t, x, y, p = (
            a.astype("<u8") for a in (events.t - first, events.x, np.minimum(events.y, 0x7FFF), events.p)
        )
        packet = self._packet_class(header=convert.header(int(events.t[0]), self._frame_id), encoding="mono")
        packet.width, packet.height, packet.seq, packet.time_base = *self._size, self._sent, first
        packet.events = array.array(
            "B", (t | x << np.uint64(32) | y << np.uint64(48) | p << np.uint64(63)).tobytes()
        )
        self._events.publish(packet)

    def _publish_info(self, stamp: int) -> None:
        if self._info and time.monotonic() > self._info_due:
            self._info_due = time.monotonic() + _INFO_PERIOD
            self._info.publish(
                convert.camera_info(convert.header(stamp, self._frame_id), self._camera, self._size)
            )

    def _publish_poses(self, poses: Poses | None, index: int, until: int, shift: int) -> int:
        while poses and self._pose and index < len(poses) and poses.t[index] <= until:
            message = PoseStamped(header=convert.header(int(poses.t[index]) + shift, poses.frame))
            convert.set_vector(message.pose.position, poses.position[index])
            convert.set_quaternion(message.pose.orientation, poses.quaternion[index])
            self._pose.publish(message)
            index += 1
        return index

    def _publish_imu(self, imu: Imu | None, index: int, until: int, shift: int) -> int:
        if not (imu and self._imu):
            return index
        stop = max(index, int(np.searchsorted(imu.t, until, side="right")))
        for i in range(index, stop if self._imu.get_subscription_count() else index):
            message = ImuMessage(header=convert.header(int(imu.t[i]) + shift, self._frame_id))
            convert.set_vector(message.angular_velocity, imu.omega[i])
            convert.set_vector(message.linear_acceleration, imu.acceleration[i])
            message.orientation_covariance[0] = -1.0
            self._imu.publish(message)
        return stop


def _messages(chunks: Iterable[Events]) -> Iterator[Events]:
    for chunk in chunks:
        start = 0
        while start < len(chunk):
            t = chunk.t[start : start + _MOST_PER_MESSAGE]
            # Bisection needs no perfect order here: any cut will do, and a good one is enough.
            stop = start + max(1, int(np.searchsorted(t, t[0] + _PERIOD)))
            yield chunk[start:stop]
            start = stop
