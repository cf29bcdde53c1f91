"""AEDAT 3.1, as cAER records it: packets of one type of event each."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events, check_size
from ..base.guard import reading
from ..base.limits import MAX_MESSAGE_BYTES
from ..base.options import ReadOptions
from ..base.source import Source
from .aedat2 import chip_size
from .records import read_header

_PACKET = struct.Struct("<hhiiiiii")
_POLARITY = 1


class Aedat3Source(Source):
    format = "aedat3"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        lines, self._start = read_header(path, b"#", b"#!end-header")
        header = "\n".join(lines)
        if not header.startswith("!AER-DAT3.1") or not re.search(r"(?im)^format: *raw$", header):
            raise CmaxError(
                f"{path} is AEDAT 3.0, or compressed 3.1, and only raw 3.1 is read: convert it with DV"
            )
        sources = dict(re.findall(r"(?m)^Source (\d{1,4}): *(.*)$", header))
        self._source = options.camera if options.camera in sources else None
        name = sources.get(self._source or "") or next(iter(sources.values()), "")
        if len(sources) > 1 and self._source is None:
            raise CmaxError(f"{path} holds several cameras: give --camera with one of {', '.join(sources)}")
        stated = re.search(r"dvsSizeX=(\d{1,9}),dvsSizeY=(\d{1,9})", name)
        self.size = check_size(int(stated[1]), int(stated[2])) if stated else chip_size(name)
        self.details = {"chip": name[:40] or "not stated"}

    def chunks(self) -> Iterator[Events]:
        with reading(self.path, "AEDAT 3.1"), open(self.path, "rb") as file:
            length = self.path.stat().st_size
            file.seek(self._start)
            while head := file.read(_PACKET.size):
                kind, source, size, _, overflow, capacity, number, _ = _PACKET.unpack(
                    head.ljust(_PACKET.size, b"\xff")
                )
                sound = size > 0 and 0 <= number <= capacity and size * capacity <= MAX_MESSAGE_BYTES
                if not sound or (kind == _POLARITY and (size != 8 or not 0 <= overflow < 1 << 21)):
                    return self.warn_cut()
                data = file.read(min(size * capacity, length))
                self.progress = file.tell() / length
                if kind == _POLARITY and self._source in (None, str(source)):
                    words = np.frombuffer(data, "<u4", 2 * min(number, len(data) // 8)).reshape(-1, 2)
                    address, micro = words[words[:, 0] & 1 == 1].T
                    t = ((overflow << 31) + (micro & 0x7FFFFFFF).astype(np.int64)) * 1000
                    yield Events(t, address >> 17, address >> 2 & 0x7FFF, address & 2)
                if len(data) < size * capacity:
                    return self.warn_cut()
