"""NumPy's arrays, read piece by piece: numpy.load would read one whole, and in an archive checksum it."""

from __future__ import annotations

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ...core.errors import CmaxError
from ..base.limits import MAX_HEADER_BYTES, MAX_SAMPLES

_LONGEST_ITEM = 1 << 12


class _Capped:
    """NumPy would allocate whatever length a header claims to have."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def read(self, count: int = 0, /) -> bytes:
        return bytes(self._stream.read(min(count, MAX_HEADER_BYTES)))


class NpyArray:
    """Indexed by a slice of rows, or by (all rows, a slice of columns)."""

    def __init__(self, name: str, open_stream: Callable[[], Any], length: int) -> None:
        self._name, self._open = name, open_stream
        self._streams = {0: (stream := open_stream())}
        first = stream.tell()
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        self.shape, self._fortran, self.dtype = read_header(_Capped(stream))
        self._start, self.nbytes = stream.tell(), math.prod(self.shape) * self.dtype.itemsize
        if not self.dtype.hasobject and not (
            min(self.shape, default=0) >= 0 and self.nbytes <= length - self._start + first
        ):
            raise ValueError(f"{name} is shorter than its header says")

    def __getitem__(self, index: Any) -> np.ndarray:
        axis, part = (1, index[1]) if isinstance(index, tuple) else (0, index)
        start, stop, _ = part.indices(self.shape[axis])
        if len(self.shape) == 1:
            return self._read(0, start, stop - start)
        length, across = self.shape[axis], self.shape[1 - axis]
        if self._fortran == bool(axis):
            block = self._read(0, start * across, (stop - start) * across).reshape(-1, across)
        else:  # Each line gets a stream of its own, as a compressed one can't step back.
            block = np.array([self._read(k, k * length + start, stop - start) for k in range(across)]).T
        return block.T if axis else block

    def whole(self) -> np.ndarray:
        if self.nbytes > 32 * MAX_SAMPLES:
            raise CmaxError(f"{self._name} has more than {MAX_SAMPLES} rows: save fewer")
        return self._read(0, 0, math.prod(self.shape)).reshape(
            self.shape, order="F" if self._fortran else "C"
        )

    def _read(self, line: int, first: int, count: int) -> np.ndarray:
        if self.dtype.hasobject or self.dtype.itemsize > _LONGEST_ITEM:
            raise CmaxError(f"{self._name} holds {self.dtype}, which is never loaded: save plain numbers")
        if line not in self._streams:
            self._streams[line] = self._open()
        stream, values = self._streams[line], np.empty(count, self.dtype)
        stream.seek(self._start + first * self.dtype.itemsize)
        if stream.readinto(values.view(np.uint8)) != values.nbytes:
            raise ValueError("an array ends early")
        return values


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, NpyArray]]:
    """Those of an .npy file, a folder of them, or an archive, by their names in lower case."""
    with ExitStack() as stack:

        def plain(file: Path, offset: int = 0) -> Any:
            stream = stack.enter_context(open(file, "rb", buffering=0))
            stream.seek(offset)
            return stream

        def loose(file: Path) -> NpyArray:
            return NpyArray(str(file), lambda: plain(file), file.stat().st_size)

        def member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> NpyArray:
            name = f"{info.filename} in {path}"
            if info.compress_type != zipfile.ZIP_STORED:
                return NpyArray(name, lambda: stack.enter_context(archive.open(info)), info.file_size)
            offset = (
                info.header_offset
                + 30
                + sum(struct.unpack("<HH", plain(path, info.header_offset + 26).read(4)))
            )
            return NpyArray(name, lambda: plain(path, offset), info.file_size)

        if path.is_dir():
            yield {file.stem.lower(): loose(file) for file in sorted(path.glob("*.npy"))[:100]}
        elif plain(path).read(2) != b"PK":
            yield {"events": loose(path)}
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            infos = [
                i for i in archive.infolist() if i.filename.endswith(".npy") and "__MACOSX" not in i.filename
            ]
            yield {Path(info.filename).stem.lower(): member(archive, info) for info in infos[:100]}
