"""AEDAT 4, as iniVation's DV records it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events, check_size
from ...core.poses import Imu
from ..base.columns import to_events, to_nanoseconds
from ..base.guard import reading, require
from ..base.intrinsics import choose_camera
from ..base.limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES
from ..base.options import ReadOptions
from ..base.source import Source
from ..calibration.markup import load_xml
from .aedat2 import GRAVITY

_MAGIC = len(b"#!AER-DAT4.0\r\n")


class Aedat4Source(Source):
    format = "aedat4"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._aedat = require("aedat", "aedat")
        with reading(path, "AEDAT 4"):
            self._start, self._end = _packet_span(path)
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
            while position < (length if self._end < 0 else self._end):
                file.seek(position + 4)
                size = int.from_bytes(file.read(4), "little")
                position += 8 + size
                packet = _next_packet(decoder) if size <= MAX_MESSAGE_BYTES and position <= length else None
                if packet is None:
                    self.warn_cut()
                    return
                self.progress = position / length
                if packet["stream_id"] == stream:
                    yield packet


def _next_packet(decoder: Any) -> dict[str, Any] | None:
    try:
        return dict(next(decoder))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in the library's Rust code is no Exception.
        return None


def _packet_span(path: Path) -> tuple[int, int]:
    """Where the packets start and end (-1 if not stated). Checks the header, which the library trusts."""
    with open(path, "rb") as file:
        length = int.from_bytes(file.read(_MAGIC + 4)[_MAGIC:], "little")
        if length > MAX_HEADER_BYTES or len(header := file.read(length)) < length:
            raise ValueError("its header is too long or cut short")

    def number(at: int, size: int) -> int:
        if not 0 <= at <= length - size:
            raise ValueError("its header is damaged")
        return int.from_bytes(header[at : at + size], "little", signed=size > 2)

    # A FlatBuffer table of three fields: the compression, the end of the packets, and XML.
    table = number(0, 4)
    fields = table - number(table, 4)
    compression, end, xml = (number(fields + offset, 2) for offset in (4, 6, 8))
    number(table + compression, 4)
    text = table + xml + number(table + xml, 4) + 4
    if not 0 < number(text - 4, 4) <= length - text:
        raise ValueError("its header is damaged")
    load_xml(header[text : text + number(text - 4, 4)].decode(), f"the header of {path}")
    return _MAGIC + 4 + length, number(table + end, 8) if end else -1
