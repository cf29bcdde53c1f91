"""One ROS node around one or more stages: parameters, wiring, diagnostics and reset."""

from __future__ import annotations

import gc
import logging
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from ..core.errors import CmaxError
from ..core.settings import ROLES, Settings, names_in
from ..io.mask import read_mask
from .messages.clouds import cloud_window
from .runtime.health import Health
from .runtime.inlet import Inlet
from .runtime.parameters import Parameters
from .runtime.receiver import Receiver
from .stages.calibration import Calibration, read_calib
from .stages.estimator_stage import EstimatorStage
from .stages.frames import Frames
from .stages.mapper_stage import MapperStage
from .stages.stage import Delivery, Stage
from .stages.window_stage import WindowStage


class Host(Node):
    def __init__(self, name: str, roles: tuple[str, ...]) -> None:
        super().__init__(name)
        self._settings = Parameters(
            self,
            names_in(*(group for role in roles for group in ROLES[role])),
            _check_change,
            self._configure,
        )
        settings = self._settings.settings
        self._calibration = Calibration(self)
        self._calibration.configure(settings)
        self._frames = Frames(self)
        self._consumers: list[EstimatorStage | MapperStage] = []
        if "estimator" in roles:
            self._consumers.append(EstimatorStage(self, settings, self._calibration, self._frames))
        if "mapper" in roles:
            self._consumers.append(
                MapperStage(self, settings, self._calibration, self._frames, optional=len(roles) > 1)
            )
        self._stages: list[Stage] = [*self._consumers]
        if "windows" in roles:
            takers = [consumer.take for consumer in self._consumers]
            self._stages.insert(0, source := WindowStage(self, settings, takers, self._calibration))
            if "estimator" in roles:
                source.downstream_pressure = self._consumers[0].worker.pressure
        # The calibration and poses are subscribed to first, so that the first events find them there.
        self.inlets = [self._calibration.inlet, *(i for stage in self._stages[::-1] for i in stage.inlets)]
        if self._consumers:
            self.inlets[:0] = self._frames.inlets
        if "windows" not in roles:
            self.inlets.append(
                Inlet(self, "cmax/windows", ["sensor_msgs/msg/PointCloud2"], self._on_window, depth=400)
            )
            self._consumers[0].source = self.inlets[-1]
        self._receiver = Receiver(self, self.inlets, self._stages[0].health)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._forwarder = _Forwarder(self._stages[0].health)
        logging.getLogger("cmax_ros").addHandler(self._forwarder)

    def compile(self) -> None:
        self.get_logger().info("compiling kernels before subscribing (up to a minute the first time)")
        for stage in self._stages:
            stage.compile()
        gc.freeze()  # Else a full collection walks Numba's objects, and stalls every thread for 100 ms.

    def start(self) -> None:
        for stage in self._stages:
            stage.worker.thread.start()
        self._receiver.thread.start()
        # Simulated time may stand still, or never start, while the node must go on reporting.
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info("ready")

    def close(self) -> None:
        logging.getLogger("cmax_ros").removeHandler(self._forwarder)
        self._receiver.stop()
        for stage in self._stages:
            stage.worker.stop()
        self.destroy_node()

    def _configure(self, settings: Settings) -> None:
        self._calibration.configure(settings)
        for stage in self._stages:
            stage.configure(settings)

    def _report(self) -> None:
        report = DiagnosticArray(status=[stage.status(self._receiver.thread) for stage in self._stages])
        report.header.stamp = self.get_clock().now().to_msg()
        for status in report.status:
            status.hardware_id = self.get_namespace()
        self._diagnostics.publish(report)

    def _on_window(self, cloud: PointCloud2) -> None:
        for consumer in self._consumers:
            try:
                consumer.take(Delivery(cloud_window(cloud), cloud.header.frame_id, time.monotonic()))
            except CmaxError as error:
                consumer.health.refuse(error)

    def _on_reset(self, _: Any, response: Any) -> Any:
        for stage in self._stages:
            stage.reset()
        response.success, response.message = (
            True,
            "cleared events, poses, the warm start, the panorama and the map",
        )
        return response


def _check_change(old: Settings, new: Settings) -> None:
    if (old.calib, old.calib_camera) != (new.calib, new.calib_camera):
        read_calib(new)
    if old.mask != new.mask:
        read_mask(new.mask)


class _Forwarder(logging.Handler):
    """Passes the library's warnings on to the ROS log."""

    def __init__(self, health: Health) -> None:
        super().__init__(logging.WARNING)
        self._health = health

    def emit(self, record: logging.LogRecord) -> None:
        self._health.warn(record.name, record.getMessage())
