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
        "The motion to estimate.",
        choices=("rotation", "egomotion", "homography", "flow"),
    )
    window: int = _setting(
        0,
        "windows pacing",
        "Events in a window, each of which gives one estimate. 0 follows output_rate, or for flow the motion.",
        0,
        MAX_WINDOW,
    )
    stride: int = _setting(
        0, "windows pacing", "Events from one window to the next. 0 is the window.", 0, 10**9
    )
    max_duration: float = _setting(
        0.0,
        "windows pacing",
        "The longest that an estimate lasts (s). 0 is 0.25, or up to 2 for slow flow.",
        0,
        4,
    )
    max_gap: float = _setting(0.1, "windows pacing", "A silence this long ends a window (s).", 1e-3, 60)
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
        0.02, "windows filters", "What the noise filter counts as recent (s).", 1e-5, 10
    )
    refractory_filter: bool = _setting(
        False, "windows filters", "Drop events that closely follow one at their pixel."
    )
    refractory_period: float = _setting(
        0.001, "windows filters", "How long a pixel then stays deaf (s).", 1e-6, 1
    )
    polarity: bool = _setting(
        False, "estimator", "Sum signed events in pictures, which are then grey-centred, and for flow."
    )
    output_rate: float = _setting(
        100.0,
        "camera_motion",
        "Estimates a second, where the events allow and window and stride are 0.",
        0.1,
        1000,
    )
    min_coverage: float = _setting(
        0.3,
        "camera_motion",
        "Least share of the view that the aligned events must span. Less may be a moving object.",
        0,
        1,
    )
    panorama: bool = _setting(
        False, "estimator_node", "Hold the orientation to a panorama. For rotation and egomotion."
    )
    threads: int = _setting(
        0, "estimator mapper", "Threads for large sensors. 0 is one per core, up to 4.", 0, 64
    )
    min_depth: float = _setting(
        0.0, "mapper", "The nearest depth that is searched (m). 0 follows the scene.", 0, 1e4
    )
    max_depth: float = _setting(
        0.0, "mapper", "The farthest depth that is searched (m). 0 is as far as can be told.", 0, 1e6
    )
    keyframe_baseline: float = _setting(
        0.15, "mapper", "Travel per keyframe, as a share of the scene's depth.", 0.01, 10
    )
    voxel_size: float = _setting(
        0.0, "mapper", "Side of the map's cells (m). 0 is min_depth / 50, or follows the scene.", 0, 100
    )
    max_map_points: int = _setting(500_000, "mapper", "Most cells that the map keeps.", 100, 20_000_000)
    camera_in_body: tuple[float, ...] = _setting(
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
        "mapper mounting",
        "The optical frame's pose in the poses' body and in base_frame: x y z qx qy qz qw. The identity asks TF.",
    )
    pose_time_offset: float = _setting(0.0, "mapper", "Added to the poses' stamps (s).", -1e10, 1e10)
    mend_poses: bool = _setting(
        True,
        "mapper",
        "Repair bad pose samples, and correct jitter, a delay or a tilt if the map gets sharper.",
    )
    calib: str = _setting(
        "",
        "calibrated_node",
        "A calibration file, as a path or a file:// or package:// URL. It overrides camera_info.",
    )
    calib_camera: str = _setting("", "calibrated_node", "Which camera of that file, by name or index.")
    frame_id: str = _setting("", "windows_node", "The optical frame's name. Empty takes the events' own.")
    world_frame: str = _setting(
        "", "mapper_node", "Take the poses from /tf, in this frame, instead of from pose."
    )
    base_frame: str = _setting("", "mounting", "Give twists and the IMU message in this frame.")
    view_frame: str = _setting(
        "", "estimator_node", "Publish a static frame of this name below the twists', for rviz."
    )
    map_view_frame: str = _setting("", "mapper_node", "The same below the map's frame.")
    reliability: str = _setting(
        "auto",
        "windows_node",
        "QoS of the event subscription. auto follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    max_latency: float = _setting(
        0.15, "node", "Longest wait in the queues (s). Events are thinned first, then dropped.", 0.01, 3600
    )
    queue_megabytes: int = _setting(128, "node", "Most memory that each queue holds (MB).", 1, 65536)
    plane_distance: float = _setting(
        0.0, "estimator_node", "Distance to the plane where no range is published (m). 0 guesses 1 m.", 0, 1e5
    )
    picture_rate: float = _setting(30.0, "estimator_node", "Most pictures a second on each topic.", 0.1, 1e4)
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
