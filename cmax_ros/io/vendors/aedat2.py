"""AEDAT 2.0, as jAER and v2e write it. Decoded here, for want of a library."""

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
LAYOUTS = {
    "davis": (12, 0x3FF, 22, 0x1FF, 11, 0, 0x80000400),
    "v2e": (12, 0x3FF, 22, 0x1FF, 11, 0, 0x80000000),
    "dvs640": (1, 0x3FF, 11, 0x3FF, 0, 0, 0xFFE00000),
    "dvs128": (1, 0x7F, 8, 0x7F, 0, 1, 0x8000),
}
"""The shift and mask of x and of y; the polarity's bit, and whether it is inverted; the bits of other records.
v2e marks noise with a bit that a DAVIS sets for triggers."""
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
            raise CmaxError(
                f"{path} is not AEDAT 2.0, 3.1 or 4, the versions that are read: convert it with DV"
            )
        self._header = "\n".join(lines)
        match = re.search(r"^AEChip:.*?(\w+)$", self._header, re.M)
        chip = match[1] if match else ""
        self._layout, why = self._find_layout(chip)
        self.details = {"chip": chip or "not stated", "bit_layout": f"{self._layout}, {why}"}
        if chip and not re.search("davis|dvs640|dvxplorer|dvs128|tmpdiff128", chip, re.I):
            self.warn(f"the chip {chip} is unknown, and is read as a {self._layout.upper()}")
        known = chip_size(self._layout if self._layout.startswith("dvs") else chip)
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
        if self._layout != "davis" or not len(starts):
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
            yield decode(words, clock, LAYOUTS[self._layout], size)

    def _find_layout(self, chip: str) -> tuple[str, str]:
        """Its name, and how it was told. A header often names no chip, and the addresses tell by their unused bits."""
        address = next(read_words(self, self._start, ">u4", 2), np.zeros(0, np.uint32))[::2]
        named = (
            "dvs128"
            if chip.lower() in ("dvs128", "tmpdiff128")
            else "dvs640"
            if chip.lower() == "dvs640"
            else ""
        )
        if named:
            return named, "the chip's"
        if len(address) and np.mean((address >> 21 == 0) & (address & 0x3FF != 0)) > 0.8:
            return "dvs128" if np.mean(address >> 16 == 0) > 0.999 else "dvs640", "told by the addresses"
        return "v2e" if "v2e" in self._header else "davis", "told by the addresses"

    def _guess_size(self) -> Size:
        side = 1024
        first = next((events for events in self._decode((side, side)) if len(events)), Events.allocate(0))
        size = infer_size(Events(first.t, side - 1 - first.x, side - 1 - first.y, first.p), None)
        self.warn(
            f"the header names no known sensor; taking {size[0]}x{size[1]} unless --size says otherwise"
        )
        return size


def chip_size(chip: str) -> Size | None:
    return next((size for name, size in _CHIPS.items() if name in chip), None)


def decode(words: np.ndarray, clock: np.ndarray, layout: tuple[int, ...], size: Size) -> Events:
    out = Events.allocate(len(words) // 2)
    _times(words, clock, out.t)
    return out[: _pixels(words, layout, *size, out.t, out.x, out.y, out.p)]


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
    layout: tuple[int, ...],
    width: int,
    height: int,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    p: np.ndarray,
) -> int:
    """Keep the records that are pixel events; `t` comes with the time of every record."""
    n, (x_shift, x_mask, y_shift, y_mask, on_bit, inverted, other) = 0, layout
    for i in range(len(t)):
        address = signed(words[2 * i])
        column, row = address >> x_shift & x_mask, address >> y_shift & y_mask
        t[n], p[n] = t[i], (address >> on_bit & 1) ^ inverted
        x[n] = width - 1 - column if column < width else OUTSIDE
        y[n] = height - 1 - row if row < height else OUTSIDE
        n += address & other == 0
    return n
