"""Calibrations in YAML, JSON and XML: finding the cameras in one, and choosing among them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from ...core.camera import Camera
from ...core.errors import CmaxError
from ..base.guard import one_line
from ..base.intrinsics import Intrinsics, Topic, choose_camera
from ..base.text_layout import words
from .keys import intrinsics_in, is_camera, is_fisheye
from .markup import load_xml, load_yaml


def parse_tree(text: str, name: str, camera: str | None, topic: Topic | None = None) -> Intrinsics:
    tree = load_xml(text, name) if text.lstrip().startswith("<") else load_yaml(text, name)
    cameras: dict[str, dict[str, Any]] = {}
    for key, node in _cameras(tree, "camera", 4):
        cameras[f"cam{len(cameras)}" if key in cameras else key] = node
    if not cameras:
        raise CmaxError(f"{name} holds no camera_matrix or intrinsics: give a calibration in a known layout")
    key, why = _choose(cameras, camera, topic, name)
    try:
        found = intrinsics_in(cameras[key], is_fisheye(tree) if isinstance(tree, dict) else False)
    except CmaxError as error:
        raise CmaxError(f"{name}: {error}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise CmaxError(f"{name}: a value is missing or no number ({one_line(error)}); correct it") from error
    return replace(found, origin=f"{key} of {name}, {why}")


def _choose(
    cameras: dict[str, dict[str, Any]], wanted: str | None, topic: Topic | None, name: str
) -> tuple[str, str]:
    # DSEC also lists frame cameras and rectified views, which are used only when they are named.
    raw = [
        k for k, v in cameras.items() if v.get("camera_type") != "frame" and v.get("is_rectified") != "true"
    ]
    raw = [k for k in raw if cameras[k].get("label") != "standard"] or list(cameras)
    if len(cameras) == 1:
        return next(iter(cameras)), "its only camera"
    if wanted is not None:
        labelled = [
            k for k, v in cameras.items() if wanted in (k, v.get("label"), v.get("name"), v.get("position"))
        ]
        return labelled[0] if labelled else choose_camera(raw, wanted, name), "as --camera says"
    if topic is None or len(raw) == 1:
        return choose_camera(raw, None, name), "the first"
    if matching := _matching(topic.name, {key: cameras[key] for key in raw}):
        return matching, f"which matches {topic.name}"
    if topic.must_match and (topic.has_siblings or any("rostopic" in cameras[key] for key in raw)):
        listed = ", ".join(f"{key} ({cameras[key].get('rostopic', 'no rostopic')})" for key in raw)
        raise CmaxError(f"no camera in {name} matches {topic.name}: give --camera with one of {listed}")
    return choose_camera(raw, None, name), "the first"


def _matching(topic: str, cameras: dict[str, dict[str, Any]]) -> str | None:
    """The one camera in the topic's namespace; failing that, the one that alone shares a word with it."""
    spaces = {key: str(node.get("rostopic", "")).strip("/") for key, node in cameras.items()}
    space, own = topic.strip("/").rpartition("/")[0], set(words(topic))
    terms = {key: set(words(f"{spaces[key]} {node.get('position', '')}")) for key, node in cameras.items()}
    shared = set.intersection(*terms.values()) | {"event", "events", "camera", "cam"}
    for fitting in (
        [key for key in cameras if space and spaces[key].startswith(f"{space}/")],
        [key for key in cameras if (terms[key] - shared) & own],
    ):
        if len(fitting) == 1:
            return fitting[0]
    sides = own & {"left", "right"}
    return (
        choose_camera(list(cameras), sides.pop(), "")
        if len(sides) == 1 and not any(spaces.values())
        else None
    )


def write_ros_yaml(path: Path, camera: Camera, notes: Sequence[str] = ()) -> None:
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
    text = yaml.safe_dump(tree, sort_keys=False, default_flow_style=None)
    path.write_text("".join(f"# {note}\n" for note in notes) + text, encoding="utf-8")


def _cameras(node: Any, name: str, depth: int) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, dict):
        if isinstance(listed := node.get("intrinsics"), list) and listed and isinstance(listed[0], dict):
            sizes = node.get("resolution")  # Basalt lists them apart.
            for index, camera in enumerate(entry for entry in listed if isinstance(entry, dict)):
                yield (
                    f"cam{index}",
                    camera | ({"resolution": sizes[index : index + 1]} if isinstance(sizes, list) else {}),
                )
        elif is_camera(node):
            yield name, node
        elif stereo := [key for key in node if re.fullmatch(r"(?i)(m|k|camera_?matrix)_?[12]", str(key))]:
            for digit in sorted(key[-1] for key in stereo):
                own = {
                    re.sub(r"^[mM]$", "k", key[:-1].rstrip("_")): value
                    for key, value in node.items()
                    if key[-1:] == digit
                }
                yield (
                    f"cam{int(digit) - 1}",
                    {key: value for key, value in node.items() if key[-1:] not in "12"} | own,
                )
        elif depth:
            for key, child in node.items():
                yield from _cameras(child, name if key == "camera" else str(key), depth - 1)
    elif isinstance(node, list) and depth:
        for index, child in enumerate(node):
            yield from _cameras(child, f"cam{index}", depth - 1)
