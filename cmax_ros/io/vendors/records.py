"""Files made of a text header and fixed-size binary records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.kernels.jit import inline
from ..base.guard import reading
from ..base.limits import CHUNK, MAX_HEADER_BYTES, MAX_LINE_BYTES
from ..base.source import Source

_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def read_header(path: Path, mark: bytes, last: bytes) -> tuple[list[str], int]:
    """The lines that start with `mark`, up to the line `last` if there is one, and where the data start."""
    lines, start = [], 0
    with reading(path, "a recording"), open(path, "rb") as file:
        while (line := file.readline(MAX_LINE_BYTES)).startswith(mark):
            # The data can start with the mark too, but do not go on as a line of text.
            if not line.endswith(b"\n") or _BINARY.search(line):
                break
            start += len(line)
            if start > MAX_HEADER_BYTES:
                raise CmaxError(f"{path} has a header of over {MAX_HEADER_BYTES} bytes: check the file")
            lines.append(line[len(mark) :].decode("latin-1").strip())
            if line.strip().lower() == last:
                break
    return lines, start


def read_words(source: Source, start: int, dtype: str, per_record: int) -> Iterator[np.ndarray]:
    """Runs of whole records, read-only and in the machine's byte order."""
    word = np.dtype(dtype)
    record = word.itemsize * per_record
    with reading(source.path, source.format), open(source.path, "rb") as file:
        length = source.path.stat().st_size
        file.seek(start)
        while data := file.read(CHUNK * record):
            source.progress = min(file.tell() / length, 1.0)
            words = np.frombuffer(data, word, len(data) // record * per_record)
            words = words.astype(word.newbyteorder("="), copy=False)
            words.flags.writeable = False
            yield words
            if len(data) % record:
                source.warn_cut()


@inline
def wrap(counter: int, previous: int, bits: int) -> int:
    """What a counter of `bits` lost since its previous value. Only a step across its very end is a wrap,
    so that one damaged time does not move all that follow."""
    period, step = 1 << bits, counter - previous
    if abs(abs(step) - period) > period >> 6:
        return 0
    return period if step < 0 else -period


@inline
def signed(word: np.uint32) -> Any:
    """As int64, because numba makes a float of a mix of signed and unsigned integers."""
    return np.int64(word)
