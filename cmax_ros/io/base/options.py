"""What a user can say about a recording that its files do not."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...core.errors import CmaxError
from ...core.events import Size, check_size
from .urls import path_of

TIME_UNITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
"""Units of time, and the power of ten that turns each into nanoseconds."""


@dataclass(frozen=True)
class ReadOptions:
    calib: Path | None = None
    """A calibration file or its URL, which overrides the one in or beside the recording."""
    camera: str | None = None
    """A name or an index, in a calibration or an HDF5 or AEDAT 4 file that holds several cameras."""
    poses: Path | None = None
    """A text file, bag or HDF5 file with poses, which overrides those in or beside the recording."""
    topic: str | None = None
    pose_topic: str | None = None
    info_topic: str | None = None
    imu_topic: str | None = None
    size: Size | None = None
    start: float | str | None = None
    """Seconds on the sensor's clock. A string with a leading + counts from the first event."""
    end: float | str | None = None
    """As `start`. An event at exactly this time is left out."""
    time_unit: str | None = None
    """Of the events in a text, .npz or HDF5 file."""
    pose_time_unit: str | None = None
    """Of the poses and IMU readings in text files."""
    columns: str | None = None
    """The columns of a text file, such as "x,y,p,t". Any other name, such as "_", skips a column."""
    flip_x: bool = False
    """Mirror the events left to right."""
    frame_id: str | None = None
    """The optical frame's name in a bag's TF tree, instead of that in the events' headers."""
    world_frame: str | None = None
    """Take the poses from the bag's TF tree, in this frame."""
    tf_topic: str | None = None
    """Which TF tree of a bag; its static topic lies beside it."""
    base_frame: str | None = None
    """The frame whose poses a bag's messages are, where they name none."""

    def __post_init__(self) -> None:
        for name in ("calib", "poses"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, path_of(getattr(self, name)))
        if self.size is not None:
            object.__setattr__(self, "size", check_size(*self.size))
        for unit in (self.time_unit, self.pose_time_unit):
            if unit is not None and unit not in TIME_UNITS:
                raise CmaxError(f"unknown time unit {unit!r}: use one of {', '.join(TIME_UNITS)}")
