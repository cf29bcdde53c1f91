"""A recording in any format, with the calibration, poses and IMU readings that belong to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.camera import Camera
from ..core.errors import CmaxError
from ..core.events import Events, Size
from ..core.poses import Imu, Poses
from . import detect
from .base import beside
from .base.intrinsics import Intrinsics
from .base.options import ReadOptions
from .base.sensor_size import PREFIX, infer_size
from .base.text_file import TextFile
from .calibration.files import read_intrinsics
from .chunking import rechunk
from .span import Span
from .zipped import unpacked

if TYPE_CHECKING:
    from .ros.bag_frames import BagFrames

__all__ = ["ReadOptions", "Recording", "open_recording"]


class Recording:
    """Events are on the sensor's clock. Poses and IMU readings are on the clock of `t + offset`.

    What an option names comes first, then what the recording holds, then the files beside it.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self._options = options
        self._span = Span(options.start, options.end)
        for flag, named in (("--calib", options.calib), ("--poses", options.poses)):
            if named is not None and not named.exists():
                raise CmaxError(f"{named} does not exist: check the path given as {flag}")
        main = detect.locate(path)
        outside = [main, main.resolve().parent] if main.is_dir() else [main.parent]
        inside = unpacked(main, self) if detect.kind_of(main) == "zip" else None
        self._source = detect.open_source(detect.locate(inside) if inside else main, options)
        self.format = self._source.format
        folders = [inside, *outside] if inside else outside
        self._calib_file = options.calib or beside.find(folders, beside.CALIBRATION)
        self._pose_file = options.poses or beside.find(folders, beside.POSES)
        self._imu_file = beside.find(folders, beside.IMU)
        self.inputs = [
            *([main] if inside else self._source.inputs),
            *filter(None, (self._calib_file, self._pose_file, self._imu_file)),
        ]
        """Every file that may be read."""
        stated = options.size or self._source.size
        self.size_inferred = stated is None
        self.size: Size = stated or self._infer_size()

    @property
    def progress(self) -> float:
        """The share of the recording that `events` has read, from 0 to 1."""
        return self._source.progress

    @property
    def details(self) -> dict[str, str | int]:
        """How the recording was understood: its topic, columns, time unit and the like."""
        return dict(self._source.details)

    def events(self) -> Iterator[Events]:
        """The events as stored, from the start, in chunks that are never empty."""
        self._source.progress, found = 0.0, False
        for events in self._span.select(rechunk(self._source.chunks())):
            found = True
            if self.size_inferred:
                self._check_inferred_size(events)
            if self._options.flip_x:
                np.subtract(self.size[0] - 1, events.x, out=events.x, where=events.x < self.size[0])
            yield events
        self._source.progress = 1.0
        if not found:
            raise CmaxError(f"{self.path} holds no events: check that the camera was streaming")

    def camera(self) -> Camera | None:
        if self._intrinsics is None:
            return None
        intrinsics = self._intrinsics.for_sensor(self.size)
        camera = intrinsics.camera(intrinsics.size or self.size)
        if self.size_inferred and camera.size != self.size:
            raise CmaxError(
                f"the calibration is for {camera.width}x{camera.height} pixels but the events suggest "
                f"{self.size[0]}x{self.size[1]}: give this camera's calibration (or --size, if they mislead)"
            )
        camera.check_fits(self.size)
        return camera

    @property
    def camera_origin(self) -> str:
        """Which camera of which file `camera` gives, and why."""
        return self._intrinsics.origin or "the recording's own" if self._intrinsics else ""

    def imu_of_camera(self) -> Imu | None:
        """The readings in the camera's axes and on its clock, if the calibration says how; else as they are."""
        imu = self.imu()
        mounting = self._intrinsics.imu if imu is not None and self._intrinsics else None
        return mounting.apply(imu) if imu is not None and mounting else imu

    def poses(self) -> Poses | None:
        return self._poses

    def imu(self) -> Imu | None:
        return self._imu

    def frames(self) -> BagFrames | None:
        """The TF topics, if it is a bag."""
        return getattr(self._source, "frames", lambda: None)()

    @property
    def frame_id(self) -> str:
        """The optical frame's name; empty if nothing gives one."""
        return self._options.frame_id or self._source.frame_id

    @property
    def topic(self) -> str | None:
        return self._source.topic.name if self._source.topic else None

    def require_camera(self) -> Camera:
        if (camera := self.camera()) is None:
            raise CmaxError(
                f"{self.path} has no calibration{self._source.calibration_hint()}: give a file with --calib, "
                "or put calib.txt (fx fy cx cy k1 k2 p1 p2 k3) beside the events. cmax calibrate makes one"
            )
        return camera

    def require_poses(self) -> Poses:
        if (poses := self.poses()) is None:
            raise CmaxError(
                f"{self.path} has no poses{self._source.pose_hint()}: give a file with --poses, "
                "or put groundtruth.txt (t px py pz qx qy qz qw) beside the events"
            )
        return poses

    def warn_undecided(self) -> None:
        """Say where `camera`, `poses` or `imu` passed over a bag's topics because several fit."""
        for flag, topics in self._source.undecided.items():
            self._source.warn(f"none of {', '.join(topics)} was read; pick one with {flag}")

    @cached_property
    def _intrinsics(self) -> Intrinsics | None:
        own = None if self._options.calib else self._source.intrinsics()
        if own is None and self._calib_file:
            return read_intrinsics(TextFile(self._calib_file), self._options.camera, self._source.topic)
        return own

    @cached_property
    def _poses(self) -> Poses | None:
        own = None if self._options.poses else self._source.poses()
        options = replace(self._options, frame_id=self.frame_id)
        return read_poses(self._pose_file, options) if own is None and self._pose_file else own

    @cached_property
    def _imu(self) -> Imu | None:
        from .text.tables import read_imu

        own = self._source.imu()
        if own is None and self._imu_file:
            return read_imu(TextFile(self._imu_file), self._options.pose_time_unit)
        return own

    def _infer_size(self) -> Size:
        try:
            intrinsics = self._intrinsics
        except CmaxError:
            intrinsics = None  # camera() reports it, to those who need a calibration.
        parts, count = [], 0
        for events in self._source.chunks():
            parts.append(events[:PREFIX])
            count += len(events)
            if count >= PREFIX:
                break
        return infer_size(Events.concatenate(parts), intrinsics)

    def _check_inferred_size(self, events: Events) -> None:
        width, height = self.size
        if events.x.max() >= width or events.y.max() >= height:
            beyond = len(np.unique(events.x[events.x >= width])) + len(
                np.unique(events.y[events.y >= height])
            )
            if beyond > 16:
                self._source.warn(f"events lie outside the inferred size of {width}x{height}; give --size")


def open_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    """Open a file, a bag, or a folder laid out as the Event Camera Dataset."""
    return Recording(Path(path), options or ReadOptions())


def read_poses(path: Path, options: ReadOptions) -> Poses:
    """The poses in a text file, a bag, an .npz or an HDF5 file."""
    from .text import tables as text_tables

    kind = detect.kind_of(path)
    if kind == "text":
        return text_tables.read_poses(TextFile(path), options.pose_time_unit)
    if kind == "bag":
        from .ros.bag import BagSource

        bag = BagSource(path, options, poses_only=True)
        poses, hint = bag.poses(), bag.pose_hint()
    elif kind == "hdf5":
        from .arrays.hdf5 import read_hdf5_poses

        poses, hint = read_hdf5_poses(path, options.camera), ""
    else:
        poses, hint = detect.open_source(path, ReadOptions()).poses(), ""
    if poses is None:
        raise CmaxError(f"{path} has no poses{hint}: give another file as --poses")
    return poses
