"""PointCloud2: structured arrays in and out, and windows on the wire."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ...core.errors import CmaxError
from ...core.events import Events, check_size
from ...core.stream.windows import Window
from ...io.ros.messages import stamp_of
from .convert import header

try:
    from sensor_msgs_py import point_cloud2
except ImportError:  # The PyPI wheels of ROS 2 lack it.
    point_cloud2 = None

_DATATYPES = {
    "|u1": PointField.UINT8,
    "<u2": PointField.UINT16,
    "<u4": PointField.UINT32,
    "<f4": PointField.FLOAT32,
}
_POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "contrast", "sigma")])
_EVENT = np.dtype(
    [("x", "<u2"), ("y", "<u2"), ("t", "<u4"), ("sensor_width", "<u2"), ("sensor_height", "<u2")]
    + [(name, "u1") for name in ("p", "fresh", "run", "lost")]
)


def _fields(dtype: Any) -> list[PointField]:
    return [
        PointField(name=name, offset=offset, datatype=_DATATYPES[kind.str], count=1)
        for name, (kind, offset) in dtype.fields.items()
    ]


def make_cloud(head: Header, points: np.ndarray) -> PointCloud2:
    fields, step = _fields(points.dtype), points.dtype.itemsize
    if point_cloud2:
        return point_cloud2.create_cloud(head, fields, points)
    data = array.array("B", points.tobytes())
    return PointCloud2(
        header=head,
        height=1,
        width=len(points),
        fields=fields,
        point_step=step,
        row_step=len(data),
        data=data,
    )


def read_cloud(cloud: PointCloud2, dtype: np.dtype) -> np.ndarray:
    count = cloud.width * cloud.height
    if cloud.fields != _fields(dtype) or cloud.point_step != dtype.itemsize or cloud.is_bigendian:
        raise CmaxError(
            "a cloud on cmax/windows has other fields than a window: only cmax_windows may publish there"
        )
    if not count or len(cloud.data) < count * dtype.itemsize:
        raise CmaxError("a cloud on cmax/windows is empty or cut short: check its publisher")
    return point_cloud2.read_points(cloud) if point_cloud2 else np.frombuffer(cloud.data, dtype, count)


def points_cloud(head: Header, points: np.ndarray) -> PointCloud2:
    """`points` is (n, 5): x, y, z, contrast and sigma."""
    return make_cloud(head, np.ascontiguousarray(points, "<f4").view(_POINT).ravel())


def cloud_points(cloud: PointCloud2) -> np.ndarray:
    return np.ascontiguousarray(read_cloud(cloud, _POINT)).view("<f4").reshape(-1, _POINT.itemsize // 4)


def window_cloud(window: Window, frame_id: str) -> PointCloud2:
    events, points = window.events, np.empty(len(window.events), _EVENT)
    first = int(events.t.min())
    points["x"], points["y"], points["t"], points["p"] = events.x, events.y, events.t - first, events.p
    points["sensor_width"], points["sensor_height"] = window.size
    points["fresh"], points["run"], points["lost"] = 1, window.run % 256, min(events.lost, 255)
    points["fresh"][: window.repeated] = 0
    return make_cloud(header(first + events.offset, frame_id), points)


def cloud_window(cloud: PointCloud2) -> Window:
    points = read_cloud(cloud, _EVENT)
    first = points[0]
    size = check_size(first["sensor_width"], first["sensor_height"])
    t = points["t"].astype(np.int64) + stamp_of(cloud)
    events = Events(t, points["x"], points["y"], points["p"], lost=int(first["lost"]))
    if events.x.max() >= size[0] or events.y.max() >= size[1]:
        raise CmaxError("a cloud on cmax/windows has events outside its sensor: check its publisher")
    return Window(events, size, int(np.sum(points["fresh"] == 0)), int(first["run"]))
