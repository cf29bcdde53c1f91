"""ROS 1 and ROS 2 bags: events, CameraInfo, poses and IMU readings."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events
from ...core.poses import Imu, Poses
from ..base.beside import bag_parts
from ..base.guard import reading, refuse_lfs_pointer, require
from ..base.intrinsics import Intrinsics, Topic
from ..base.limits import MAX_HEADER_BYTES, MAX_SAMPLES
from ..base.options import ReadOptions
from ..base.source import Source
from .bag_frames import BagFrames, enclosing, namespace_of
from .bag_storage import BagFile
from .event_cloud import CLOUD_TYPE
from .messages import EVENT_TYPES, POSE_TYPES, EventDecoder, pose_from_message, stamp_of
from .tf import TF_TYPES

_INFO_TYPES = ("sensor_msgs/msg/CameraInfo",)
_IMU_TYPES = ("sensor_msgs/msg/Imu",)
_LOOK_AHEAD = 1000
"""Messages that are searched for the first usable one."""


class BagSource(Source):
    """A folder is read through the files in it, so a missing or faulty metadata.yaml does no harm."""

    def __init__(self, path: Path, options: ReadOptions, poses_only: bool = False) -> None:
        super().__init__(path, options)
        parts = bag_parts(path) if path.is_dir() else [path]
        if not parts:
            raise CmaxError(f"{path} holds no .db3 or .mcap file: name a bag or a file")
        self.inputs = parts + [file for file in [path / "metadata.yaml"] if path.is_dir() and file.exists()]
        refuse_lfs_pointer(parts[0])
        self._files = self._open(parts)
        self._note_missing(parts)
        self._ros1 = self._files[0].ros1
        self.format = "ros1 bag" if self._ros1 else "ros2 bag"
        self._types = {topic: kind for file in self._files for topic, (kind, _) in file.topics.items()}
        self._topic, self._has_siblings = "", False
        self._calibration_hint = ""
        self._imu_offset = 0
        if not poses_only:
            self._topic = self._event_topic()
            self.details = {"topic": self._topic, "type": self._types[self._topic]}
            self.topic = Topic(self._topic, self._has_siblings)
            self._read_first_events()

    def chunks(self) -> Iterator[Events]:
        decoder = EventDecoder(self._types[self._topic], self._ros1)
        total = sum(file.topics.get(self._topic, ("", 0))[1] for file in self._files)
        errors, first_error = 0, None
        for index, data in enumerate(self._raw(self._topic)):
            self.progress = min(index / total, 1.0)
            try:
                yield decoder.decode(data)
            except CmaxError as error:
                errors, first_error = errors + 1, first_error or error
        self.details.update(bad_messages=errors, bad_words=decoder.bad_words)
        if errors:
            self.warn(f"{errors} messages were skipped, the first because {first_error}")
        if decoder.lost_packets:
            self.warn(f"{decoder.lost_packets} packets are missing; the recorder did not keep up")
        if decoder.bad_words:
            self.warn(f"{decoder.bad_words} words of no defined type were skipped")

    def intrinsics(self) -> Intrinsics | None:
        topic = self._choose(_INFO_TYPES, self.options.info_topic, "--info-topic")
        if topic is None:
            return None
        if not self.options.info_topic and namespace_of(topic) != namespace_of(self._topic):
            self.warn(f"using {topic} for {self._topic}; if that is another camera's, give --calib")
        for message in islice(self._messages(topic), _LOOK_AHEAD):
            if (message.K if self._ros1 else message.k)[0] != 0:
                return replace(Intrinsics.of_info(message), origin=f"{topic} of the bag")
        self._calibration_hint = f" (the CameraInfo on {topic} is all zero, which means uncalibrated)"
        return None

    def frames(self) -> BagFrames:
        topics, wanted = self._of_type(TF_TYPES), self.options.tf_topic
        named = self._named(wanted, topics, "--tf-topic") if wanted else None
        return BagFrames(topics, self._raw, self._ros1, self._topic, named)

    def poses(self) -> Poses | None:
        frames = self.frames()
        camera, world = self.options.frame_id or self.frame_id or "camera", self.options.world_frame
        if (
            world
            and not self.options.pose_topic
            and (self._of_type(TF_TYPES) or not self._of_type(POSE_TYPES))
        ):
            try:
                poses = frames.poses(world, camera, self.options.base_frame or "base_link")
            except CmaxError as error:
                if (recorded := self._recorded_poses()) is None or recorded.frame != world:
                    raise CmaxError(f"{self.path}: {error}; check --world-frame and --frame-id") from error
                return frames.mounted(recorded, camera)
            self.details["pose_topic"] = next((t for t in frames.topics if not t.endswith("_static")), "/tf")
            return poses
        recorded = self._recorded_poses()
        return recorded and frames.mounted(recorded, camera)

    def _recorded_poses(self) -> Poses | None:
        topic = self._choose(POSE_TYPES, self.options.pose_topic, "--pose-topic")
        if topic is None:
            return None
        times, values, frame, body = array("q"), array("d"), "", ""
        for message in self._messages(topic):
            t, position, quaternion, frame = pose_from_message(message)
            body = getattr(message, "child_frame_id", "") or self.options.base_frame or ""
            times.append(t)
            values.extend([*position, *quaternion])
        table = np.array(values).reshape(-1, 7)
        self.details["pose_topic"] = topic
        return Poses(np.array(times, np.int64), table[:, :3], table[:, 3:], frame or "world", body)

    def imu(self) -> Imu | None:
        topic = self._choose(_IMU_TYPES, self.options.imu_topic, "--imu-topic")
        if topic is None:
            return None
        times, values = array("q"), array("d")
        for message in self._messages(topic):
            w, a = message.angular_velocity, message.linear_acceleration
            times.append(stamp_of(message))
            self.details["imu_frame"] = message.header.frame_id
            values.extend([w.x, w.y, w.z, a.x, a.y, a.z])
        table = np.array(values).reshape(-1, 6)
        self.details["imu_topic"] = topic
        offset = self._imu_offset if namespace_of(topic) == namespace_of(self._topic) else 0
        return Imu(np.array(times, np.int64) + offset, table[:, :3], table[:, 3:])

    def calibration_hint(self) -> str:
        return self._calibration_hint or self._hint(_INFO_TYPES, "--info-topic")

    def pose_hint(self) -> str:
        if self._of_type(TF_TYPES) and not self._of_type(POSE_TYPES):
            return " chosen (give --world-frame to take them from /tf)"
        return self._hint(POSE_TYPES, "--pose-topic")

    def _open(self, parts: list[Path]) -> list[BagFile]:
        files = [BagFile(part, self.warn_cut) for part in parts[: max(len(parts) - 1, 1)]]
        if len(parts) > 1:
            try:
                files.append(BagFile(parts[-1], self.warn_cut))
            except CmaxError:  # The recorder stopped before it had put anything in its last file.
                self.warn_cut()
        return files

    def _note_missing(self, parts: list[Path]) -> None:
        if (
            self.path.is_file()
            and self.path in (split := bag_parts(self.path.parent))
            and self.path.suffix == ".bag"
        ):
            self.warn(
                f"this is one of {len(split)} files of a split recording; name their folder to read all"
            )
        for part in parts:
            journal = part.with_name(f"{part.name}-wal")
            if journal.is_file() and journal.stat().st_size:
                self.warn(f"the last messages are still in {journal.name}; open the .db3 once with sqlite3")
        if (metadata := self.path / "metadata.yaml") in self.inputs:
            with reading(metadata, "text"), open(metadata, errors="replace") as file:
                listed = re.findall(
                    r"(?m)^ *- (?:.*/)?([^:\n/]+\.(?:db3|mcap))(?:\.zstd)?$", file.read(MAX_HEADER_BYTES)
                )
            present = {part.name.removesuffix(".zstd") for part in parts}
            if missing := [name for name in listed if name not in present]:
                self.warn(f"metadata.yaml lists {', '.join(missing[:5])}, which the folder lacks")

    def _event_topic(self) -> str:
        fitting = [
            t for t in self._of_type(EVENT_TYPES) if self._types[t] != CLOUD_TYPE or self._holds_events(t)
        ]
        self._has_siblings = len(fitting) > 1
        if self.options.topic:
            return self._named(self.options.topic, fitting, "--topic")
        if not fitting:
            raise CmaxError(
                f"{self.path} has no EventArray or EventPacket messages; it has {self._listing()}: "
                "record the camera's events topic"
            )
        fitting = [topic for topic in fitting if self.options.camera in topic.split("/")] or fitting
        if len(fitting) > 1:
            raise CmaxError(
                f"{self.path} has several topics of events: give --topic with one of {', '.join(fitting)}"
            )
        return fitting[0]

    def _holds_events(self, topic: str) -> bool:
        return b"pol" in next(self._raw(topic), b"")[:256]

    def _read_first_events(self) -> None:
        decoder = EventDecoder(self._types[self._topic], self._ros1)
        failure, decoded = None, False
        for data in islice(self._raw(self._topic), _LOOK_AHEAD):
            try:
                events = decoder.decode(data)
            except CmaxError as error:
                failure = failure or error
                continue
            self.size, self.frame_id, decoded = decoder.size or self.size, decoder.frame_id, True
            if decoder.encoding:
                self.details["encoding"] = decoder.encoding
            if len(events):
                # libcaer_driver stamps its IMU on the sensor's clock, and its event packets on the host's.
                self._imu_offset = events.offset if decoder.encoding.startswith("libcaer") else 0
                return
        if failure and not decoded:
            raise CmaxError(f"{self.path}, topic {self._topic}: {failure}")

    def _choose(self, types: Sequence[str], wanted: str | None, flag: str) -> str | None:
        """The topic that is named, the only one, or the only one beside the events."""
        fitting = self._of_type(types)
        if wanted:
            return self._named(wanted, fitting, flag)
        near = [topic for topic in fitting if namespace_of(topic) == namespace_of(self._topic)]
        if types is POSE_TYPES and not near:  # A robot's odometry lies above its camera's namespace.
            robot = enclosing([space for space in map(namespace_of, fitting) if space], self._topic)
            near = [topic for topic in fitting if namespace_of(topic) == robot]
        if len(fitting) == 1 or len(near) == 1:
            return (near or fitting)[0]
        if fitting:
            self.undecided[flag] = fitting
        return None

    def _named(self, wanted: str, fitting: list[str], flag: str) -> str:
        for topic in fitting:
            if topic.strip("/") == wanted.strip("/"):
                return topic
        cure = (
            f"use one of {', '.join(fitting)}"
            if fitting
            else f"none has a fitting type among {self._listing()}"
        )
        raise CmaxError(f"{self.path} has no topic for {flag} {wanted}: {cure}")

    def _hint(self, types: Sequence[str], flag: str) -> str:
        if fitting := self._of_type(types):
            return f" chosen (give {flag} with one of {', '.join(fitting)})"
        return f" (no {', '.join(name.rpartition('/')[2] for name in types)} among {self._listing()})"

    def _of_type(self, types: Sequence[str]) -> list[str]:
        return sorted(topic for topic, kind in self._types.items() if kind in types)

    def _listing(self) -> str:
        topics = [f"{topic} [{kind.rpartition('/')[2]}]" for topic, kind in sorted(self._types.items())]
        return ", ".join(topics[:30] + ["..."] * (len(topics) > 30)) or "no messages"

    def _raw(self, topic: str) -> Iterator[bytes]:
        for file in self._files:
            yield from file.messages(topic)

    def _messages(self, topic: str) -> Iterator[Any]:
        deserialize = self._store.deserialize_ros1 if self._ros1 else self._store.deserialize_cdr
        for index, data in enumerate(self._raw(topic)):
            if index == MAX_SAMPLES:
                raise CmaxError(f"{topic} in {self.path} has more than {MAX_SAMPLES} messages: split the bag")
            with reading(f"message {index + 1} of {topic} in {self.path}", self._types[topic]):
                message = deserialize(data, self._types[topic])
            yield message

    @cached_property
    def _store(self) -> Any:
        typesys = require("rosbags.typesys", "bags")
        return typesys.get_typestore(typesys.Stores.ROS1_NOETIC if self._ros1 else typesys.Stores.ROS2_HUMBLE)
