"""Every setting, defined once. ROS parameters, flags and the table in the docs are made from this."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import CmaxError
from .events import Size

_REFERENCE_PIXELS = 240 * 180
MAX_WINDOW = 20_000_000


@dataclass(frozen=True)
class Spec:
    """What is known of a setting beside its default. `groups` names the stages that read it."""

    help: str
    groups: tuple[str, ...]
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()


def _setting(default: Any, groups: str, text: str, *limits: float, choices: tuple[str, ...] = ()) -> Any:
    low, high = limits or (None, None)
    return field(default=default, metadata={"spec": Spec(text, tuple(groups.split()), low, high, choices)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings, checked on creation. docs/topics.md describes each."""

    model: str = _setting(
        "rotation",
        "model",
        "What to estimate: angular velocity (rotation); that and the direction of travel (egomotion); "
        "that and the velocity before a plane (homography); or optical flow.",
        choices=("rotation", "egomotion", "homography", "flow"),
    )
    window: int = _setting(
        0,
        "windows pacing",
        "Make one estimate from each so many events. With 0, output_rate sets the pace; for flow, the motion does.",
        0,
        MAX_WINDOW,
    )
    stride: int = _setting(
        0,
        "windows pacing",
        "Events from the start of one window to the next. With 0, windows don't overlap.",
        0,
        10**9,
    )
    max_duration: float = _setting(
        0.0,
        "windows pacing",
        "The longest time that one estimate covers (s). 0 means 0.25 s, or up to 2 s for slow flow.",
        0,
        4,
    )
    max_gap: float = _setting(
        0.1, "windows pacing", "After this long without events (s), the estimator starts again.", 1e-3, 60
    )
    mask: str = _setting(
        "", "windows filters", "An image of the sensor's size. Events at its black pixels are dropped."
    )
    hot_pixel_filter: bool = _setting(
        True, "windows filters", "Drop pixels that fire far more than their neighbours."
    )
    flicker_filter: bool = _setting(True, "windows filters", "Drop events that repeat at 100 or 120 Hz.")
    noise_filter: bool = _setting(
        False, "windows filters", "Drop events with no recent event at a neighbouring pixel."
    )
    noise_period: float = _setting(
        0.02,
        "windows filters",
        "How recently a neighbour must have fired for the noise filter to keep an event (s).",
        1e-5,
        10,
    )
    refractory_filter: bool = _setting(
        False, "windows filters", "Drop events that closely follow one at their pixel."
    )
    refractory_period: float = _setting(
        0.001,
        "windows filters",
        "For how long after an event the refractory filter drops its pixel's events (s).",
        1e-6,
        1,
    )
    polarity: bool = _setting(
        False,
        "estimator",
        "Count darkening events as negative, in the images (whose zero is then grey) and for flow.",
    )
    output_rate: float = _setting(
        100.0,
        "camera_motion",
        "Estimates a second (Hz), if there are enough events. It applies while window and stride are 0.",
        0.1,
        1000,
    )
    min_coverage: float = _setting(
        0.3,
        "camera_motion",
        "Withhold a motion that less than this share of the view follows, since it may be an object's.",
        0,
        1,
    )
    panorama: bool = _setting(
        False,
        "estimator_node",
        "Remove the orientation's drift by matching the events to a panorama. For rotation and egomotion.",
    )
    threads: int = _setting(
        0, "estimator mapper", "Threads for large sensors. 0 means one per core, up to 4.", 0, 64
    )
    min_depth: float = _setting(
        0.0, "mapper", "The nearest depth that is searched (m). With 0, it is found from the scene.", 0, 1e4
    )
    max_depth: float = _setting(
        0.0, "mapper", "The farthest depth that is searched (m). With 0, there is no limit.", 0, 1e6
    )
    keyframe_baseline: float = _setting(
        0.15,
        "mapper",
        "How far the camera moves for each keyframe of the map, as a share of the scene's depth.",
        0.01,
        10,
    )
    voxel_size: float = _setting(
        0.0,
        "mapper",
        "The side of the map's voxels (m). 0 means min_depth / 50, or else about one pixel in the scene.",
        0,
        100,
    )
    max_map_points: int = _setting(500_000, "mapper", "The most points that the map keeps.", 100, 20_000_000)
    camera_in_body: tuple[float, ...] = _setting(
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
        "mapper mounting",
        "Extrinsics: the optical frame's pose in the robot (x y z qx qy qz qw). Leave the default to read TF.",
    )
    pose_time_offset: float = _setting(
        0.0, "mapper", "Seconds to add to the poses' stamps, to put them on the events' clock.", -1e10, 1e10
    )
    mend_poses: bool = _setting(
        True,
        "mapper",
        "Drop bad poses, and correct their jitter, delay or extrinsic rotation if that makes the map sharper.",
    )
    calib: str = _setting(
        "",
        "calibrated_node",
        "A calibration file, as a path or a file:// or package:// URL. It overrides camera_info.",
    )
    calib_camera: str = _setting("", "calibrated_node", "Which camera of that file, by name or index.")
    frame_id: str = _setting(
        "",
        "windows_node",
        "The name of the camera's optical frame. Leave it empty to use the frame of the event messages.",
    )
    world_frame: str = _setting(
        "", "mapper_node", "Read the poses from /tf, relative to this frame, instead of from the topic pose."
    )
    base_frame: str = _setting(
        "",
        "mounting",
        "The robot's frame. Twists and cmax/imu are given in it, and poses with no child frame are taken for its own.",
    )
    view_frame: str = _setting(
        "",
        "estimator_node",
        "A fixed frame for rviz. The node publishes it as a static child of the twists' frame.",
    )
    map_view_frame: str = _setting(
        "", "mapper_node", "A fixed frame for rviz, published as a static child of the map's frame."
    )
    reliability: str = _setting(
        "auto",
        "windows_node",
        "QoS of the event subscription. auto follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    max_latency: float = _setting(
        0.15,
        "node",
        "How long input may wait in the queues (s). An overloaded node first uses fewer events, then drops the oldest.",
        0.01,
        3600,
    )
    queue_megabytes: int = _setting(128, "node", "The most memory that each queue holds (MB).", 1, 65536)
    plane_distance: float = _setting(
        0.0,
        "estimator_node",
        "The distance to the plane (m), if no range is published. With 0, the velocity's scale is a guess.",
        0,
        1e5,
    )
    picture_rate: float = _setting(
        30.0, "estimator_node", "The most images a second on each image topic (Hz).", 0.1, 1e4
    )
    pose_wait: float = _setting(2.0, "mapper_node", "How long events wait for late poses (s).", 0.01, 60)
    map_path: str = _setting("cmax_map.ply", "mapper_node", "The file that ~/save_map writes.")

    def __post_init__(self) -> None:
        for name, spec in SPECS.items():
            object.__setattr__(self, name, _checked(name, getattr(self, name), spec))
        if self.min_depth >= self.max_depth > 0:
            raise CmaxError(
                f"min_depth ({self.min_depth:g}) must be less than max_depth ({self.max_depth:g}): "
                "give the nearest and the farthest distance in the scene"
            )
        if self.panorama and self.model not in ("rotation", "egomotion"):
            raise CmaxError(f"the {self.model} model has no panorama: set model to rotation or egomotion")
        if len(self.camera_in_body) != 7 or not abs(math.hypot(*self.camera_in_body[3:]) - 1) < 0.01:
            raise CmaxError("camera_in_body must be 7 numbers, x y z qx qy qz qw, with a unit quaternion")

    @property
    def has_fixed_windows(self) -> bool:
        return bool(self.window or self.stride)

    @property
    def has_a_budget(self) -> bool:
        """Whether a fast stream is thinned. Flow, and windows of a given length, take all events."""
        return self.model != "flow" and not self.has_fixed_windows

    def usual_events(self, size: Size) -> int:
        """About as many as make a picture, or a search from rest."""
        base = 50_000 if self.model == "homography" else 30_000
        return min(max(1000, round(base * size[0] * size[1] / _REFERENCE_PIXELS)), MAX_WINDOW)

    def window_for(self, size: Size) -> int:
        return self.window or self.usual_events(size)


SPECS: dict[str, Spec] = {f.name: f.metadata["spec"] for f in fields(Settings)}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in fields(Settings)}
ROLES = {
    "windows": ("model", "windows", "windows_node", "node"),
    "estimator": (
        "model",
        "pacing",
        "mounting",
        "estimator",
        "camera_motion",
        "estimator_node",
        "calibrated_node",
        "node",
    ),
    "mapper": ("mapper", "mounting", "mapper_node", "calibrated_node", "node"),
}
"""The groups that each node reads."""


def names_in(*groups: str) -> list[str]:
    return [name for name, spec in SPECS.items() if set(groups) & set(spec.groups)]


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool) and math.isfinite(value)


def _checked(name: str, value: Any, spec: Spec) -> Any:
    kind = type(DEFAULTS[name])
    if kind is tuple:
        if not hasattr(value, "__iter__") or not all(map(_is_number, value)):
            raise CmaxError(f"{name} is {value!r}: give a list of finite numbers")
        return tuple(map(float, value))
    if spec.low is not None and spec.high is not None:
        if not (_is_number(value) and kind(value) == value and spec.low <= value <= spec.high):
            what = "a whole number" if kind is int else "a number"
            raise CmaxError(f"{name} is {value!r}: give {what} from {spec.low:g} to {spec.high:g}")
        return kind(value)
    if not isinstance(value, kind) or (spec.choices and value not in spec.choices):
        wanted = " or ".join(spec.choices) or ("true or false" if kind is bool else "a string")
        raise CmaxError(f"{name} is {value!r}: give {wanted}")
    return value
