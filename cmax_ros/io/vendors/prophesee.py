"""Prophesee's RAW (EVT 2.0, 2.1 and 3.0) and DAT files. The libraries that read them all are copyleft."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events, Size, check_size
from ...core.kernels.jit import kernel
from ..base.guard import reading
from ..base.options import ReadOptions
from ..base.source import Source
from .evt3 import Evt3
from .evt21 import Evt21
from .records import read_header, read_words, signed, wrap

_PLUGINS = {"gen3": (640, 480), "gen4": (1280, 720), "imx636": (1280, 720), "genx320": (320, 320)}
_EVT2_TIME_HIGH = 8
_EVT2_DEFINED = sum(1 << kind for kind in (0x0, 0x1, 0x8, 0xA, 0xE, 0xF))


class RawSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        lines, self._start = read_header(path, b"% ", b"% end")
        header = "\n".join(lines).lower()
        match = re.search(r"^format evt(\d)\.?(\d?)", header, re.M) or re.search(
            r"^evt (\d)\.?(\d?)", header, re.M
        )
        version = f"{match[1]}.{match[2] or 0}" if match else "of no stated version"
        if version not in ("2.0", "2.1", "3.0"):
            raise CmaxError(
                f"{path} is EVT {version}, but only 2.0, 2.1 and 3.0 are read: export it as DAT or CSV"
            )
        self.format = f"evt{version.removesuffix('.0')} raw"
        order = re.search(r"endianness[ =](\w+)", header)
        self._legacy = order[1] == "legacy" if order else None
        self.size = _stated_size(header)

    def chunks(self) -> Iterator[Events]:
        bad = 0
        if self.format == "evt3 raw":
            decoder = Evt3()
            yield from map(decoder.decode, read_words(self, self._start, "<u2", 1))
            bad = decoder.bad_words
        elif self.format == "evt2.1 raw":
            vectors = Evt21(self._legacy)
            yield from map(vectors.decode, read_words(self, self._start, "<u4", 2))
            bad = vectors.bad_words
        else:
            high = -1
            for words in read_words(self, self._start, "<u4", 1):
                out = Events.allocate(len(words))
                count, high, undefined = decode_evt2(words, high, out.t, out.x, out.y, out.p)
                bad += undefined
                yield out[:count]
        self.details["bad_words"] = bad
        if bad:
            self.warn(f"{bad} words of no defined type were skipped")


class DatSource(Source):
    format = "dat"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        lines, start = read_header(path, b"% ", b"% end")
        self.size = _stated_size("\n".join(lines).lower())
        with reading(path, "DAT"), open(path, "rb") as file:
            file.seek(start)
            kind = file.read(2)
        if kind not in (b"\x00\x08", b"\x0c\x08"):
            raise CmaxError(
                f"{path} is no DAT file of pixel events: give the one whose name ends in _cd or _td"
            )
        if any(re.fullmatch(r"version [01]", line.lower()) for line in lines):
            raise CmaxError(f"{path} is a DAT file older than version 2: export it again")
        self._start = start + 2

    def chunks(self) -> Iterator[Events]:
        micro = 0
        for words in read_words(self, self._start, "<u4", 2):
            out = Events.allocate(len(words) // 2)
            micro = decode_dat(words, micro, out.t, out.x, out.y, out.p)
            yield out


def _stated_size(header: str) -> Size | None:
    width, height = (re.search(rf"\b{side}[ =](\d{{1,12}})", header) for side in ("width", "height"))
    if width and height:
        return check_size(int(width[1]), int(height[1]))
    if geometry := re.search(r"^geometry (\d{1,12})x(\d{1,12})", header, re.M):
        return check_size(int(geometry[1]), int(geometry[2]))
    return next((size for name, size in _PLUGINS.items() if re.search(f"plugin_name .*{name}", header)), None)


@kernel
def decode_evt2(
    words: np.ndarray, high: int, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray
) -> tuple[int, int, int]:
    """`high` is the time in units of 64 µs, or -1 before the first one."""
    n = bad = 0
    for i in range(len(words)):
        word = signed(words[i])
        kind = word >> 28
        if kind <= 1 and high >= 0:
            t[n] = 1000 * (high << 6 | word >> 22 & 0x3F)
            x[n], y[n], p[n] = word >> 11 & 0x7FF, word & 0x7FF, kind
            n += 1
        elif kind == _EVT2_TIME_HIGH:
            counter, previous = word & 0xFFFFFFF, high & 0xFFFFFFF
            high = (
                counter if high < 0 else max(high + counter - previous + wrap(counter, previous, 28), counter)
            )
        else:
            bad += 1 - (_EVT2_DEFINED >> kind & 1)
    return n, high, bad


@kernel
def decode_dat(
    words: np.ndarray, micro: int, t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray
) -> int:
    for i in range(len(t)):
        counter, previous, data = signed(words[2 * i]), micro & 0xFFFFFFFF, words[2 * i + 1]
        micro = max(micro + counter - previous + wrap(counter, previous, 32), counter)
        t[i], x[i], y[i], p[i] = 1000 * micro, data & 0x3FFF, data >> 14 & 0x3FFF, data >> 28 != 0
    return micro
