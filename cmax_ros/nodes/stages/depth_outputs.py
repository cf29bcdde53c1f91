"""The mapper's topics. A message is made only while someone subscribes."""

from __future__ import annotations

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from ...core.depth.keyframe import Keyframe
from ...core.depth.mapper import Mapper
from ..messages import convert
from ..messages.clouds import points_cloud
from ..runtime.outlet import Outlet


class DepthOutputs:
    def __init__(self, node: Node) -> None:
        self.camera_frame, self.world_frame = "camera", "world"
        self._depth = Outlet(node, Image, "cmax/depth", 5)
        self._info = Outlet(node, CameraInfo, "cmax/camera_info", 5)
        self._points = Outlet(node, PointCloud2, "cmax/points", 5)
        self._map = Outlet(node, PointCloud2, "cmax/map", 2)
        self._stamp = self._map_subscribers = 0

    def publish(self, keyframe: Keyframe, mapper: Mapper) -> None:
        self._stamp = keyframe.reference.t
        if self._depth.subscribers:
            head = convert.header(self._stamp, self.camera_frame)
            self._info.publish(convert.camera_info(head, mapper.camera.undistorted(), mapper.camera.size))
            self._depth.publish(convert.image(head, keyframe.depth, "32FC1"))
        if len(keyframe.points):
            if self._points.subscribers:
                self._points.publish(
                    points_cloud(convert.header(self._stamp, self.world_frame), keyframe.points)
                )
            self._publish_map(mapper)

    def greet(self, mapper: Mapper) -> None:
        """Send the map again when its subscribers have changed, so that a new one need not wait for a keyframe."""
        if self._map.subscribers != self._map_subscribers:
            self._publish_map(mapper)

    def _publish_map(self, mapper: Mapper) -> None:
        self._map_subscribers = self._map.subscribers
        if self._map_subscribers and len(mapper.map):
            self._map.publish(
                points_cloud(convert.header(self._stamp, self.world_frame), mapper.map.points())
            )
