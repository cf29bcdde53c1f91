"""The camera's calibration, from a file or from camera_info."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import Size
from ...core.settings import Settings
from ...io.base.intrinsics import Intrinsics, Topic
from ...io.base.text_file import TextFile
from ...io.base.urls import path_of
from ...io.calibration.files import checked_info, read_intrinsics
from ..runtime.health import ERROR, WARN
from ..runtime.inlet import Inlet

_WITHOUT_INFO = (
    "or name a calibration file in the parameter calib. To make one, record ten seconds of turning the camera "
    "and run: cmax calibrate BAG --out camera.yaml"
)


def read_calib(settings: Settings, topic: str = "events") -> Intrinsics | None:
    if not settings.calib:
        return None
    path = path_of(settings.calib)
    if not path.is_file():
        raise CmaxError(f"the calibration file {path} does not exist: correct the parameter calib")
    try:
        return read_intrinsics(TextFile(path), settings.calib_camera or None, Topic(topic, must_match=False))
    except OSError as error:
        raise CmaxError(f"can't read {path} ({error.strerror}): correct the parameter calib") from error


class Calibration:
    """Written by the receiver and the executor, and read by the workers; each attribute is replaced whole."""

    def __init__(self, node: Node) -> None:
        self.inlet = Inlet(node, "camera_info", ["sensor_msgs/msg/CameraInfo"], self._on_info, depth=1)
        self.frame_id, self._topic = "", node.resolve_topic_name("events")
        self._named: tuple[str, str] = ("", "")
        self._file: Intrinsics | None = None
        self._info: Intrinsics | None = None
        self._last_info: Any = None
        self._file_error = self._info_error = self._fit_error = ""

    def configure(self, settings: Settings) -> None:
        if (settings.calib, settings.calib_camera) != self._named:
            self._named, self._file_error, self._fit_error = (settings.calib, settings.calib_camera), "", ""
            try:
                self._file = read_calib(settings, self._topic)
            except CmaxError as error:
                self._file, self._file_error = None, str(error)

    @property
    def size(self) -> Size | None:
        """For events that state none. The full size holds their addresses, whether or not they are reduced."""
        source = self._file or self._info
        return (source.full or source).size if source else None

    def expected(self) -> Camera | None:
        """The calibration at its own size, if it states one and no events have contradicted it."""
        return self.camera(size) if (size := self.size) and not self._fit_error else None

    def camera(self, size: Size) -> Camera | None:
        """The calibration for a sensor of this size, if there is one that fits."""
        source = self._file if self._named[0] else self._info
        try:
            camera = source.camera(size) if source else None
        except CmaxError as error:
            self._fit_error = str(error)
            return None
        self._fit_error = ""
        return camera

    def states(self) -> list[tuple[bytes, str]]:
        if error := self._file_error or self._fit_error:
            return [(ERROR, f"waiting for a calibration: {error}")]
        if self._file or self._info:
            return []
        if self._info_error:
            return [(ERROR, f"waiting for a calibration: on {self.inlet.name}, {self._info_error}")]
        return [(WARN, f"{self.inlet.waiting('camera_info')}; {_WITHOUT_INFO}")]

    def _on_info(self, info: Any) -> None:
        self.frame_id = info.header.frame_id
        sensor = info.width, info.height, info.binning_x, info.binning_y, info.roi
        content = (*sensor, info.distortion_model, bytes(info.k), bytes(info.d))
        if content != self._last_info:
            self._last_info = content
            try:
                self._info, self._info_error = checked_info(info), ""
            except CmaxError as error:
                self._info_error = str(error)
