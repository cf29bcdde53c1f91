"""AEDAT 4, as iniVation's DV records it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import CmaxError
from ..core.events import Events, check_size
from ..core.poses import Imu
from .aedat2 import GRAVITY
from .columns import to_events, to_nanoseconds
from .guard import reading, require
from .intrinsics import choose_camera
from .limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES
from .options import ReadOptions
from .source import Source

_MAGIC = len(b"#!AER-DAT4.0\r\n")


class Aedat4Source(Source):
    format = "aedat4"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._aedat = require("aedat", "aedat")
        with reading(path, "AEDAT 4"):
            with open(path, "rb") as file:
                header = int.from_bytes(file.read(_MAGIC + 4)[_MAGIC:], "little")
            self._start = _MAGIC + 4 + header
            if header > MAX_HEADER_BYTES or self._start > path.stat().st_size:
                raise ValueError("its header is too long or cut short")
            streams = sorted(self._aedat.Decoder(path).id_to_stream().items())
        cameras = [stream for stream in streams if stream[1]["type"] == "events"]
        if not cameras:
            raise CmaxError(f"{path} has no stream of events: record the camera's events output")
        names = [f"cam{index}" for index in range(len(cameras))]
        index = names.index(choose_camera(names, options.camera, path)) if len(names) > 1 else 0
        self._stream, description = cameras[index]
        self.size = check_size(description["width"], description["height"])
        imus = [key for key, stream in streams if stream["type"] == "imus"]
        self._imu_stream = imus[index] if len(imus) == len(cameras) else None

    def chunks(self) -> Iterator[Events]:
        for packet in self._packets(self._stream):
            records = packet["events"]
            t, x, y = (np.ascontiguousarray(records[name]) for name in "txy")
            yield to_events(t, x, y, records["on"], "us")

    def imu(self) -> Imu | None:
        parts = [] if self._imu_stream is None else [p["imus"] for p in self._packets(self._imu_stream)]
        if not sum(map(len, parts)):
            return None
        samples = np.concatenate(parts)
        omega, acceleration = (
            np.stack([samples[f"{name}_{axis}"] for axis in "xyz"], axis=1).astype(float)
            for name in ("gyroscope", "accelerometer")
        )
        return Imu(to_nanoseconds(samples["t"], "us"), np.radians(omega), GRAVITY * acceleration)

    def _packets(self, stream: int) -> Iterator[dict[str, Any]]:
        # The library tells neither its position nor a packet's size, so the packet heads are read alongside.
        with reading(self.path, "AEDAT 4"), open(self.path, "rb", buffering=0) as file:
            decoder, length, position = self._aedat.Decoder(self.path), self.path.stat().st_size, self._start
            end = _data_end(file.read(self._start)[_MAGIC + 4 :])
            while position < (length if end < 0 else end):
                file.seek(position + 4)
                size = int.from_bytes(file.read(4), "little")
                position += 8 + size
                try:
                    packet = next(decoder) if size <= MAX_MESSAGE_BYTES and position <= length else None
                except Exception:
                    packet = None
                if packet is None:
                    self.warn_cut()
                    return
                self.progress = position / length
                if packet["stream_id"] == stream:
                    yield packet


def _data_end(header: bytes) -> int:
    """Where the packets end: the second field of the header's FlatBuffer, or -1 if it is absent."""

    def number(at: int, size: int) -> int:
        return int.from_bytes(header[at : at + size], "little", signed=True)

    table = number(0, 4)
    fields = table - number(table, 4)
    offset = number(fields + 6, 2) if number(fields, 2) > 6 else 0
    return number(table + offset, 8) if offset else -1
