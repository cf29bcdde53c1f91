"""Text of any encoding and line ending, plain, gzipped or in a zip, as blocks of whole lines."""

from __future__ import annotations

import codecs
import gzip
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from ...core.errors import CmaxError
from .guard import reading, refuse_lfs_pointer
from .limits import MAX_LINE_BYTES

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """A file, or the `member` of a zip."""

    def __init__(self, path: Path, member: str | None = None) -> None:
        refuse_lfs_pointer(path)
        self.path = path
        self.member = member
        self.progress = 0.0
        self.cut = False
        """Whether the compressed data broke off."""

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """The number of a block's first line, and the block. Only the last may lack its final newline."""
        number, rest = 1, b""
        for data in self._narrow():
            data = rest + data
            # A final CR may be half of a CRLF.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            block, rest = data[:end], data[end:]
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if block:
                yield number, block
                number += block.count(b"\n")
            if len(rest) > MAX_LINE_BYTES:
                raise self.too_long(number)
        if rest and not self.cut:
            yield number, rest.replace(b"\r", b"\n")

    def lines(self) -> Iterator[tuple[int, str]]:
        for first, block in self.blocks():
            for number, line in enumerate(block.removesuffix(b"\n").split(b"\n"), first):
                if len(line) > MAX_LINE_BYTES:
                    raise self.too_long(number)
                yield number, decode(line)

    def too_long(self, number: int) -> CmaxError:
        return CmaxError(
            f"{self}, line {number}: longer than {MAX_LINE_BYTES} bytes; check that it is the right file"
        )

    def _narrow(self) -> Iterator[bytes]:
        """The content in an encoding of which ASCII is a part."""
        decoder = None
        for index, data in enumerate(self._raw()):
            if index == 0:
                data = data.removeprefix(codecs.BOM_UTF8)
                if encoding := wide_encoding(data):
                    decoder = codecs.getincrementaldecoder(encoding)("replace")
            yield decoder.decode(data).encode() if decoder else data

    def _raw(self) -> Iterator[bytes]:
        with reading(self, "text"), ExitStack() as stack:
            file = stack.enter_context(open(self.path, "rb"))
            stream: Any = file
            start, length = 0, self.path.stat().st_size
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(file))
                info = archive.getinfo(self.member)
                stream, start, length = archive.open(info), info.header_offset, info.compress_size
            elif file.peek(2)[:2] == b"\x1f\x8b":
                stream = gzip.GzipFile(fileobj=file)
            elif file.peek(4)[:4] == b"PK\3\4":
                stream = _first_member(file)
            self.cut = False
            while data := self._read(stream):
                self.progress = min((file.tell() - start) / max(length, 1), 1.0)
                yield data

    def _read(self, stream: Any) -> bytes:
        # read1, because read throws away what it has decompressed when it meets the cut.
        parts, missing = [], _BLOCK
        try:
            while missing > 0 and not self.cut and (part := stream.read1(missing)):
                parts.append(part)
                missing -= len(part)
        except (EOFError, zlib.error):
            self.cut = True
        return b"".join(parts)


def _first_member(file: BinaryIO) -> zipfile.ZipExtFile:
    """The first member of a zip, from the header before it rather than the directory at the end."""
    info = zipfile.ZipInfo()
    info.compress_type, packed, size, name, extra = struct.unpack("<8xH8xIIHH", file.read(30))
    info.compress_size, info.file_size = (n if 0 < n < 0xFFFFFFFF else 1 << 62 for n in (packed, size))
    file.seek(name + extra, 1)
    return zipfile.ZipExtFile(file, "r", info)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the byte-order mark or by the zero bytes of ASCII characters."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:64:2], head[1:64:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return name
    return None


def decode(data: bytes) -> str:
    """Code pages differ only in titles and in µ, which they all put where Latin-1 does."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
