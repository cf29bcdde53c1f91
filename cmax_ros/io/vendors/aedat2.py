"""AEDAT 2.0, as jAER records a DAVIS or a DVS128. Decoded here, for want of a library."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import OUTSIDE, Events, Size
from ...core.kernels.jit import kernel
from ...core.poses import Imu
from ..base.options import ReadOptions
from ..base.sensor_size import infer_size
from ..base.source import Source
from .records import read_header, read_words, signed, wrap

_CHIPS = {"240": (240, 180), "346": (346, 260), "640": (640, 480), "208": (208, 192), "128": (128, 128)}
_COUNTS_PER_DEGREE = {"250": 131.0, "500": 65.5, "1000": 32.8, "2000": 16.4}
_IMU_WORD = 0x80000C00
_TO_OPTICAL = np.array([-1.0, 1.0, -1.0])
GRAVITY = 9.80665


class Aedat2Source(Source):
    """jAER counts pixels from the bottom right. They are turned to count from the top left."""

    format = "aedat2"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        lines, self._start = read_header(path, b"#", b"# end of ascii header")
        if not lines or not lines[0].startswith("!AER-DAT2"):
            raise CmaxError(f"{path} is not AEDAT 2.0 or 4, the versions that are read: convert it with DV")
        self._header = "\n".join(lines)
        match = re.search(r"^AEChip:.*?(\w+)$", self._header, re.M)
        chip = match[1] if match else ""
        self.details = {"chip": chip or "not stated"}
        self._dvs128 = chip.lower() in ("dvs128", "tmpdiff128")
        if chip and not (self._dvs128 or re.search("davis|dvs640|dvxplorer", chip, re.I)):
            self.warn(f"the chip {chip} is unknown, and is read as a DAVIS")
        known = next((size for name, size in _CHIPS.items() if name in chip), None)
        self._size = self.size = options.size or known or self._guess_size()

    def chunks(self) -> Iterator[Events]:
        return self._decode(self._size)

    def imu(self) -> Imu | None:
        addresses, times, clock = [np.empty(0, np.uint32)], [np.empty(0, np.int64)], np.zeros(2, np.int64)
        for words in read_words(self, self._start, ">u4", 2):
            t = np.empty(len(words) // 2, np.int64)
            _times(words, clock, t)
            chosen = words[::2] & _IMU_WORD == _IMU_WORD
            addresses.append(words[::2][chosen])
            times.append(t[chosen])
        address = np.concatenate(addresses)
        # A sample is seven words in a row: acceleration, temperature and angular velocity.
        code = address >> 28 & 7
        starts = np.flatnonzero(code[:-6] == 0)
        starts = starts[(code[starts[:, None] + np.arange(7)] == np.arange(7)).all(axis=1)]
        if self._dvs128 or not len(starts):
            return None
        values = (address[starts[:, None] + np.arange(7)] >> 12).astype(np.uint16).view(np.int16)
        gyro = re.search(r"GyroFullScaleDegPerSec(250|500|1000|2000)\b", self._header)
        accelerometer = re.search(r"ImuAccelScaleG(2|4|8|16)\b", self._header)
        if not (gyro and accelerometer):
            self.warn("the header does not give the IMU's ranges; 1000 °/s and 8 g are assumed")
        omega = np.radians(values[:, 4:] / _COUNTS_PER_DEGREE[gyro[1] if gyro else "1000"])
        acceleration = values[:, :3] * (GRAVITY * int(accelerometer[1] if accelerometer else 8) / 32768)
        return Imu(np.concatenate(times)[starts], omega * _TO_OPTICAL, acceleration * _TO_OPTICAL)

    def _decode(self, size: Size) -> Iterator[Events]:
        clock = np.zeros(2, np.int64)
        for words in read_words(self, self._start, ">u4", 2):
            out = Events.allocate(len(words) // 2)
            _times(words, clock, out.t)
            yield out[: _pixels(words, self._dvs128, *size, out.t, out.x, out.y, out.p)]

    def _guess_size(self) -> Size:
        side = 1024
        first = next((events for events in self._decode((side, side)) if len(events)), Events.allocate(0))
        size = infer_size(Events(first.t, side - 1 - first.x, side - 1 - first.y, first.p), None)
        self.warn(
            f"the header names no known sensor; taking {size[0]}x{size[1]} unless --size says otherwise"
        )
        return size


@kernel
def _times(words: np.ndarray, clock: np.ndarray, t: np.ndarray) -> None:
    """`clock` carries what the counter has lost to wraps, and its last value, from call to call."""
    lost, previous = clock[0], clock[1]
    for i in range(len(t)):
        counter = signed(words[2 * i + 1])
        # Some recorders wrap at 31 bits and some at 32.
        lost = max(lost + wrap(counter, previous, 31) + wrap(counter, previous, 32), 0)
        t[i], previous = 1000 * (lost + counter), counter
    clock[0], clock[1] = lost, previous


@kernel
def _pixels(
    words: np.ndarray,
    dvs128: bool,
    width: int,
    height: int,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
) -> int:
    """Keep the records that are pixel events; `t` comes with the time of every record."""
    n = 0
    for i in range(len(t)):
        address = signed(words[2 * i])
        if dvs128:
            column, row, on, other = address >> 1 & 0x7F, address >> 8 & 0x7F, ~address & 1, address & 0x8000
        else:
            column, row, on = address >> 12 & 0x3FF, address >> 22 & 0x1FF, address >> 11 & 1
            other = address & 0x80000400
        t[n], p[n] = t[i], on
        x[n] = width - 1 - column if column < width else OUTSIDE
        y[n] = height - 1 - row if row < height else OUTSIDE
        n += other == 0
    return n
