"""The estimator's topics. A message is made only while someone subscribes."""

from __future__ import annotations

import time

import numpy as np
from geometry_msgs.msg import (
    PoseStamped,
    QuaternionStamped,
    TwistStamped,
    TwistWithCovarianceStamped,
    Vector3Stamped,
)
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, Imu
from std_msgs.msg import Header

from ...core.estimators import Estimate
from ...core.events import Size
from ...core.render import Renderer, fast_speed, flow_colours
from ...core.so3 import quaternion_product
from ..messages import convert
from ..runtime.outlet import Outlet
from .base_frame import Base

_PANORAMA_PERIOD, _PANORAMA_WIDTH = 0.5, 1024
_STILL = np.zeros(3)
_UNMEASURED = 1e6
"""Twists have no way to mark a component as absent, and filters read a variance of zero as certainty."""


class MotionOutputs:
    def __init__(self, node: Node) -> None:
        self._twist = Outlet(node, TwistStamped, "cmax/twist", 200)
        self._twist_cov = Outlet(node, TwistWithCovarianceStamped, "cmax/twist_cov", 200)
        self._imu = Outlet(node, Imu, "cmax/imu", 200)
        self._normal = Outlet(node, Vector3Stamped, "cmax/normal", 200)
        self._heading = Outlet(node, Vector3Stamped, "cmax/heading", 200)
        self._arrow = Outlet(node, PoseStamped, "cmax/heading_arrow", 10)
        self._nearness = Outlet(node, Image, "cmax/nearness", 10)
        self._orientation = Outlet(node, QuaternionStamped, "cmax/orientation", 200)
        self._panorama, self._panorama_due = Outlet(node, Image, "cmax/panorama", 2), 0.0
        self._image = Outlet(node, Image, "cmax/image", 10)
        self._uncorrected = Outlet(node, Image, "cmax/image_uncorrected", 10)
        self._outliers = Outlet(node, Image, "cmax/outliers", 10)
        self._info = Outlet(node, CameraInfo, "cmax/camera_info", 10)
        self._flow = Outlet(node, Image, "cmax/flow", 10)
        self._flow_color = Outlet(node, Image, "cmax/flow_color", 10)
        self._last_twist, self._fastest = TwistStamped(), 0.0

    def publish_motion(
        self, estimate: Estimate, frame_id: str, base: Base | None, distance: float, doubt: float
    ) -> None:
        """`doubt` is the relative standard deviation of `distance`. Without a `base`, no twist goes out."""
        if estimate.omega is None:
            return
        head = convert.header(estimate.t, frame_id)
        if base:
            self._publish_twists(
                estimate,
                head if base.frame == frame_id else convert.header(estimate.t, base.frame),
                base,
                distance,
                doubt,
            )
        if estimate.normal is not None and self._normal.subscribers:
            normal = Vector3Stamped(header=head)
            convert.set_vector(normal.vector, estimate.normal)
            self._normal.publish(normal)
        if estimate.heading is not None:
            self._publish_heading(estimate.heading, head, base)
        if estimate.orientation is not None and self._orientation.subscribers:
            orientation = QuaternionStamped(header=head)
            convert.set_quaternion(orientation.quaternion, estimate.orientation)
            self._orientation.publish(orientation)

    def _publish_twists(
        self, estimate: Estimate, head: Header, base: Base, distance: float, doubt: float
    ) -> None:
        assert estimate.omega is not None and estimate.covariance is not None
        twist, own, velocity = self._last_twist, estimate.covariance, estimate.velocity
        twist.header = head
        convert.set_vector(twist.twist.angular, base.rotation @ estimate.omega)
        linear = _STILL if velocity is None else base.adjoint[:3] @ np.r_[velocity * distance, estimate.omega]
        convert.set_vector(twist.twist.linear, linear)
        self._twist.publish(twist)
        if self._twist_cov.subscribers:
            covariance = np.eye(6) * _UNMEASURED
            if velocity is None:
                covariance[3:, 3:] = base.rotation @ own @ base.rotation.T
            else:
                covariance[3:, 3:], covariance[:3, 3:] = own[:3, :3], own[3:, :3] * distance
                covariance[:3, :3] = (own[3:, 3:] + np.outer(velocity, velocity) * doubt**2) * distance**2
                covariance[3:, :3] = covariance[:3, 3:].T
                covariance = base.adjoint @ covariance @ base.adjoint.T
            message = TwistWithCovarianceStamped(header=head)
            message.twist.twist, message.twist.covariance = twist.twist, covariance.ravel()
            self._twist_cov.publish(message)
        if self._imu.subscribers:
            imu = Imu(header=head, angular_velocity=twist.twist.angular)
            imu.angular_velocity_covariance = (base.rotation @ own[:3, :3] @ base.rotation.T).ravel()
            imu.orientation_covariance[0] = imu.linear_acceleration_covariance[0] = -1.0
            if estimate.orientation_state == "held":  # Of this frame, since the first estimate.
                turned = quaternion_product(base.quaternion, np.asarray(estimate.orientation))
                convert.set_quaternion(
                    imu.orientation, quaternion_product(turned, base.quaternion * [-1, -1, -1, 1])
                )
                imu.orientation_covariance = (
                    base.rotation @ estimate.orientation_covariance @ base.rotation.T
                ).ravel()
            self._imu.publish(imu)

    def _publish_heading(self, heading: np.ndarray, head: Header, base: Base | None) -> None:
        if self._heading.subscribers:
            message = Vector3Stamped(header=head)
            convert.set_vector(message.vector, heading)
            self._heading.publish(message)
        # rviz can't draw a vector, but draws a pose as an arrow along its x axis.
        if base and self._arrow.subscribers:
            heading, head = base.rotation @ heading, Header(stamp=head.stamp, frame_id=base.frame)
            arrow, turn = (
                PoseStamped(header=head),
                np.array([0, -heading[2], heading[1] + 1e-12, 1 + heading[0]]),
            )
            convert.set_quaternion(arrow.pose.orientation, turn / np.linalg.norm(turn))
            self._arrow.publish(arrow)

    def publish_fields(self, estimate: Estimate, frame_id: str) -> None:
        """Images that are measurements, and so go out for every valid window."""
        for topic, field, encoding in (
            (self._nearness, estimate.nearness, "32FC1"),
            (self._flow, estimate.flow, "32FC2"),
        ):
            if field is not None and estimate.valid and topic.subscribers:
                topic.publish(convert.image(convert.header(estimate.t, frame_id), field, encoding))

    def publish_panorama(self, estimate: Estimate, frame_id: str) -> None:
        if estimate.panorama and self._panorama.subscribers and time.monotonic() > self._panorama_due:
            self._panorama_due = time.monotonic() + _PANORAMA_PERIOD
            picture = estimate.panorama.picture(_PANORAMA_WIDTH)
            self._panorama.publish(convert.image(convert.header(estimate.t, frame_id), picture, "mono8"))

    def publish_pictures(self, estimate: Estimate, frame_id: str, renderer: Renderer, size: Size) -> None:
        """The uncorrected image, its camera and the outliers also go out for estimates that are not valid."""
        topics = (self._image, self._uncorrected, self._info, self._flow_color, self._outliers)
        corrected, uncorrected, info, colour, outliers = (topic.subscribers for topic in topics)
        if not (corrected or uncorrected or info or colour or outliers):
            return
        head = convert.header(estimate.t, frame_id)
        if info:
            self._info.publish(convert.camera_info(head, renderer.camera, size))
        if corrected and estimate.valid:
            self._image.publish(convert.image(head, renderer.picture(corrected=True), "mono8"))
        if uncorrected:
            self._uncorrected.publish(convert.image(head, renderer.picture(corrected=False), "mono8"))
        if outliers and (mask := renderer.outliers()) is not None:
            self._outliers.publish(convert.image(head, mask, "mono8"))
        if colour and estimate.flow is not None and estimate.valid:
            self._fastest = max(fast_speed(estimate.flow), 0.95 * self._fastest)
            self._flow_color.publish(convert.image(head, flow_colours(estimate.flow, self._fastest), "rgb8"))
