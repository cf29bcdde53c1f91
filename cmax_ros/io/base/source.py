"""What the reader of each format provides."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from ...core.events import Events, Size
from ...core.poses import Imu, Poses
from .intrinsics import Intrinsics, Topic
from .options import ReadOptions


class Source(ABC):
    """One file or bag. It tells only what it states itself; `Recording` finds or infers the rest."""

    format: str

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.size: Size | None = None
        self.frame_id = ""
        """Of the events, where the file names one."""
        self.topic: Topic | None = None
        self.inputs = [path]
        self.progress = 0.0
        self.details: dict[str, str | int] = {}
        """How the file was understood, such as the topic or the time unit that was chosen."""
        self.undecided: dict[str, list[str]] = {}
        """Topics that were left unread because several fit, by the flag that picks one."""
        self._warned: set[str] = set()

    @abstractmethod
    def chunks(self) -> Iterator[Events]:
        """All events from the start, in runs of any length that own their memory."""

    def intrinsics(self) -> Intrinsics | None:
        return None

    def poses(self) -> Poses | None:
        return None

    def imu(self) -> Imu | None:
        return None

    def calibration_hint(self) -> str:
        """What to add to the message that there is no calibration."""
        return ""

    def pose_hint(self) -> str:
        """What to add to the message that there are no poses."""
        return ""

    def warn(self, text: str) -> None:
        """Warn once, however often the file is read."""
        if text not in self._warned:
            self._warned.add(text)
            logging.getLogger(type(self).__module__).warning("%s: %s", self.path, text)

    def warn_cut(self) -> None:
        self.warn("the file is cut short or damaged; everything before that point was read")
