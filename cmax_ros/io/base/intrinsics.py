"""A calibration as a file gives it, which may be without the sensor's size."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import Size, check_size
from ...core.poses import ImuMounting

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    """That of the events, which tells the camera of a rig."""

    name: str
    has_siblings: bool = False
    must_match: bool = True


@dataclass(frozen=True)
class Intrinsics:
    pinhole: tuple[float, float, float, float]
    """fx, fy, cx, cy."""
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    size: Size | None = None
    imu: ImuMounting | None = field(default=None, compare=False)
    origin: str = field(default="", compare=False)
    """Which camera of which file it is, and why that one."""
    full: Intrinsics | None = field(default=None, compare=False)
    """Before a region of interest and binning. Event cameras often keep their addresses in spite of those."""

    @staticmethod
    def of(matrix: Sequence[Any], model: str | None, distortion: Sequence[Any], size: Any) -> Intrinsics:
        """From fx, fy, cx, cy or a row-major 3x3 matrix. A size of 0x0 counts as none."""
        k = [float(value) for value in matrix]
        if len(k) == 9:
            if k[2] == k[5] == 0 and k[6] and k[7]:  # MATLAB stores the transpose.
                k = k[0::3] + k[1::3] + k[2::3]
            if abs(k[1]) > 1e-3 * abs(k[0]):
                _log.warning("the camera matrix has a skew of %g, which is ignored", k[1])
            k = [k[0], k[4], k[2], k[5]]
        if len(k) != 4:
            raise CmaxError(f"the camera matrix has {len(k)} numbers: give fx fy cx cy, or all nine")
        coefficients = tuple(float(value) for value in distortion)
        if not model:
            model = "rational_polynomial" if any(coefficients[5:]) else "plumb_bob"
        width, height = (0, 0) if size is None else (int(float(side)) for side in size)
        stated = check_size(width, height) if width or height else None
        return Intrinsics((k[0], k[1], k[2], k[3]), model.strip(), coefficients, stated)

    @staticmethod
    def of_info(message: Any) -> Intrinsics:
        """From a CameraInfo of ROS 1 or 2."""
        k, d = (message.k, message.d) if hasattr(message, "k") else (message.K, message.D)
        width, height = int(message.width), int(message.height)
        found = Intrinsics.of(k, message.distortion_model, d, (width, height))
        if width and found.pinhole == (width, width, width / 2, height / 2) and not any(found.distortion):
            _log.warning(
                "the CameraInfo has fx = fy = width, a centred principal point and no distortion, which "
                "dv-ros2 invents for an uncalibrated camera: calibrate it, or the results will be off scale"
            )
        if not (roi := getattr(message, "roi", None)):
            return found
        return found.reduced(
            (roi.x_offset, roi.y_offset, roi.width, roi.height), (message.binning_x, message.binning_y)
        )

    def reduced(self, roi: Sequence[int], binning: Sequence[int]) -> Intrinsics:
        """With CameraInfo's region (x, y, width, height) and binning, in which zeros mean none."""
        if self.size is None:
            return self
        (x, y), (width, height) = map(int, roi[:2]), map(int, roi[2:] if all(roi[2:]) else self.size)
        (fx, fy, cx, cy), (across, down) = self.pinhole, (max(int(step), 1) for step in binning)
        if (size := (width // across, height // down)) == self.size or min(size) < 1:
            return self
        centre = (cx - x + 0.5) / across - 0.5, (cy - y + 0.5) / down - 0.5
        return replace(self, pinhole=(fx / across, fy / down, *centre), size=size, full=self)

    def for_sensor(self, size: Size | None) -> Intrinsics:
        return self.full if self.full and self.full.size == size else self

    def camera(self, size: Size | None) -> Camera:
        """`size` fills in a missing size, and must agree with a stated one."""
        if (chosen := self.for_sensor(size)) is not self:
            return chosen.camera(size)
        known = self.size or size
        if known is None:
            raise CmaxError("the calibration gives no image size: add a line 'width height' to it")
        camera = Camera(*known, *self.pinhole, self.model, self.distortion)
        camera.check_fits(size or known)
        # With no size stated, only the principal point shows that a file belongs to another sensor.
        x, y = camera.cx / camera.width - 0.5, camera.cy / camera.height - 0.5
        if self.size is None and (max(abs(x), abs(y)) > 0.35 or (min(abs(x), abs(y)) > 0.2 and x * y > 0)):
            raise CmaxError(
                f"the calibration's centre ({camera.cx:g}, {camera.cy:g}) suits a sensor of about "
                f"{2 * camera.cx:.0f}x{2 * camera.cy:.0f}, not {camera.width}x{camera.height}: give this camera's "
                "calibration, or confirm the size with a line 'width height' in it"
            )
        return camera


def choose_camera(names: Sequence[str], wanted: str | None, where: object) -> str:
    """The name that `wanted` stands for: itself, camN for the number N, or the Nth. By default the first."""
    if wanted is None:
        if len(names) > 1:
            _log.warning(
                "%s holds the cameras %s; using %s (--camera picks another)",
                where,
                ", ".join(names),
                names[0],
            )
        return names[0]
    wanted = str(wanted)
    for name in names:
        if name.lower() in (wanted.lower(), f"cam{wanted}"):
            return name
    index = {"left": "0", "right": "1"}.get(wanted.lower(), wanted.removeprefix("cam"))
    if index.isdecimal() and int(index) < len(names):
        return names[int(index)]
    raise CmaxError(f"{where} has no camera {wanted!r}: give --camera with one of {', '.join(names)}")
