"""Calibrations in YAML, JSON and XML: ROS camera_info, Kalibr, DSEC, OpenCV and DV."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ...core.camera import Camera
from ...core.errors import CmaxError
from ..base.guard import one_line
from ..base.intrinsics import Intrinsics, choose_camera
from .markup import load_xml, load_yaml


def parse_tree(text: str, name: str, camera: str | None) -> Intrinsics:
    tree = load_xml(text, name) if text.lstrip().startswith("<") else load_yaml(text, name)
    cameras = dict(_cameras(tree, "camera", 3))
    if not cameras:
        raise CmaxError(f"{name} holds no camera_matrix or intrinsics: give a ROS, Kalibr, DSEC or DV file")
    # DSEC also lists frame cameras and rectified views, which are used only when they are named.
    raw = [
        k for k, v in cameras.items() if v.get("camera_type") != "frame" and v.get("is_rectified") != "true"
    ]
    if len(cameras) == 1:
        (key,) = cameras
    elif camera in cameras:
        key = camera
    else:
        key = choose_camera(raw or list(cameras), camera, name)
    try:
        return intrinsics_in(cameras[key], tree.get("use_fisheye_model", "0") not in ("0", "false"))
    except CmaxError as error:
        raise CmaxError(f"{name}: {error}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise CmaxError(f"{name}: a value is missing or no number ({one_line(error)}); correct it") from error


def intrinsics_in(node: dict[str, Any], fisheye: bool = False) -> Intrinsics:
    projection = str(node.get("camera_model", "pinhole"))
    if projection.lower() != "pinhole":
        raise CmaxError(
            f"the camera model {projection!r} is not supported: calibrate as pinhole, with the lens model "
            "plumb_bob (radtan), rational_polynomial or equidistant"
        )
    size = _numbers(node.get("resolution"))
    if not size and ((width := _first(node, "image_width", "width")) is not None):
        size = _numbers([width, _first(node, "image_height", "height")])
    model = str(node.get("distortion_model") or ("equidistant" if fisheye else ""))
    distortion = _first(node, "distortion_coefficients", "distortion_coeffs", "dist_coeffs", "d")
    if distortion is None and model.lower() not in ("", "none"):
        raise CmaxError(f"the lens model {model} has no distortion coefficients: add them")
    return Intrinsics.of(_numbers(_matrix(node)), model, _numbers(distortion), size or None)


def write_ros_yaml(path: Path, camera: Camera) -> None:
    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    matrices = {
        "camera_matrix": (3, [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]),
        "distortion_coefficients": (1, list(camera.distortion)),
        "rectification_matrix": (3, [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
        "projection_matrix": (3, [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]),
    }
    tree: dict[str, Any] = {"image_width": int(camera.width), "image_height": int(camera.height)}
    tree.update(camera_name="camera", distortion_model=camera.model)
    for key, (rows, data) in matrices.items():
        tree[key] = {"rows": rows, "cols": len(data) // rows, "data": data}
    path.write_text(yaml.safe_dump(tree, sort_keys=False, default_flow_style=None))


def _first(node: dict[str, Any], *keys: str) -> Any:
    lower = {key.lower(): value for key, value in node.items()}
    return next((lower[key] for key in keys if key in lower), None)


def _matrix(node: dict[str, Any]) -> Any:
    value = _first(node, "camera_matrix", "intrinsics", "k")
    return None if isinstance(value, dict) and "data" not in value else value


def _cameras(node: Any, name: str, depth: int) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, dict):
        if _matrix(node) is not None:
            yield name, node
        elif depth:
            for key, child in node.items():
                yield from _cameras(child, key, depth - 1)


def _numbers(value: Any) -> list[float]:
    """The numbers in a matrix node, a list of rows, or a run of text."""
    if isinstance(value, dict):
        return _numbers(value.get("data"))
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item)]
    if value is None:
        return []
    return [float(word.replace(",", ".")) for word in str(value).replace("\u2212", "-").split()]
