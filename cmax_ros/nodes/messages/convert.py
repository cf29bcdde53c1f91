"""Core types as ROS messages."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import NS, Size


def header(stamp: int, frame_id: str) -> Header:
    seconds, nanoseconds = divmod(stamp, NS)
    if not -(2**31) <= seconds < 2**31:
        raise CmaxError(f"the time {seconds} s does not fit a ROS stamp: check the events' clock")
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def set_vector(target: Any, values: np.ndarray) -> None:
    target.x, target.y, target.z = values.tolist()


def set_quaternion(target: Any, values: np.ndarray) -> None:
    target.x, target.y, target.z, target.w = values.tolist()


def image(head: Header, pixels: np.ndarray, encoding: str) -> Image:
    data, (height, width) = array.array("B", pixels.tobytes()), pixels.shape[:2]
    return Image(
        header=head, height=height, width=width, encoding=encoding, step=len(data) // height, data=data
    )


def camera_info(head: Header, camera: Camera | None, size: Size) -> CameraInfo:
    """With no camera, K is all zero, which says "uncalibrated"."""
    info = CameraInfo(header=head, width=size[0], height=size[1])
    if camera:
        matrix = np.array([[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0]], float)
        info.distortion_model, info.d = camera.model, list(camera.distortion)
        info.k, info.r, info.p = matrix[:, :3].ravel(), np.eye(3).ravel(), matrix.ravel()
    return info
