"""Calibration files of every supported kind, and CameraInfo messages."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import Size
from ..base.intrinsics import Intrinsics, Topic
from ..base.limits import MAX_CALIBRATION_BYTES
from ..base.text_file import TextFile, decode
from .text import parse_text
from .tree import parse_tree

_TREE_KEY = re.compile(
    r"""(?im)^[^#\n]*\b(\w*(matrix|mtx|intrinsic|distortion|_?model)\w*|k|[mk][12](?=:\s*!!)|focal_?length|camera1?\.fx)["']?\s*:|\A\s*\{"""
)


def read_calibration(path: Path | str, size: Size | None = None, camera: str | None = None) -> Camera:
    """Read a file of any layout in docs/formats.md.

    `size` fills in where the file states none, and must agree where it does. `camera` picks one of several.
    """
    intrinsics = read_intrinsics(TextFile(Path(path)), camera)
    try:
        return intrinsics.camera(size)
    except CmaxError as error:
        raise CmaxError(f"{path}: {error}") from error


def checked_info(message: Any) -> Intrinsics:
    """The calibration in a sensor_msgs/CameraInfo of ROS 1 or 2."""
    intrinsics = Intrinsics.of_info(message)
    if intrinsics.size is None:
        raise CmaxError("the CameraInfo is for 0x0 pixels: calibrate the camera and give the file as calib")
    intrinsics.camera(None)
    return intrinsics


def read_intrinsics(file: TextFile, camera: str | None = None, topic: Topic | None = None) -> Intrinsics:
    if not file.path.is_file():
        raise CmaxError(f"the calibration file {file} does not exist: check the path")
    data = b""
    for _, block in file.blocks():
        data += block
        if len(data) > MAX_CALIBRATION_BYTES:
            raise CmaxError(f"{file} has more than {MAX_CALIBRATION_BYTES} bytes: give a calibration file")
    text = decode(data)
    if text.lstrip().startswith("<") or _TREE_KEY.search(text):
        return parse_tree(text, str(file), camera, topic)
    return replace(parse_text(text, str(file)), origin=str(file))
