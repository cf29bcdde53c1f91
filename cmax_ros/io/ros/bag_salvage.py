"""The messages of a bag that has lost its index, as happens when a recorder is killed or a copy stops.

rosbags refuses such files. Each scan here yields what it can, and raises where the file breaks off.
"""

from __future__ import annotations

import bz2
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from ..base.guard import require
from ..base.limits import MAX_MESSAGE_BYTES

Message = tuple[str, str, bytes]
"""Topic, type and data."""
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"
_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = range(2, 7)


def zstd() -> Any:
    return require("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "bags")


def ros1(path: Path) -> Iterator[Message]:
    connections: dict[bytes, tuple[str, str]] = {}
    with open(path, "rb") as file:
        file.readline(32)
        for header, data in _ros1_records(file, nested=False):
            if header["op"] == _ROS1_CONNECTION:
                type_name = _ros1_fields(data)["type"].decode().replace("/", "/msg/")
                connections[header["conn"]] = header["topic"].decode(), type_name
            elif header["op"] == _ROS1_MESSAGE:
                yield *connections[header["conn"]], data
    raise EOFError


def mcap(path: Path) -> Iterator[Message]:
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with open(path, "rb") as file:
        file.seek(8)
        for kind, data in _mcap_records(file, nested=False):
            record = BytesIO(data)
            if kind == _MCAP_FOOTER:
                return
            if kind == _MCAP_SCHEMA:
                key = _number(record, "H")
                schemas[key] = _sized(record, "I").decode()
            elif kind == _MCAP_CHANNEL:
                key, schema = _number(record, "H"), _number(record, "H")
                channels[key] = _sized(record, "I").decode(), schemas.get(schema, "")
            elif kind == _MCAP_MESSAGE:
                yield *channels[_number(record, "H")], data[22:]
    raise EOFError


def sqlite(path: Path) -> Iterator[Message]:
    address = f"{path.resolve().as_uri()}?immutable=1"
    with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
        # This makes SQLite accept a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        # One row a query: a cursor reads ahead, and would lose the last good row to the first bad one.
        query, last = "SELECT id, topic_id, data FROM messages WHERE id > ? ORDER BY id LIMIT 1", -1
        # SQLite fills a page that is cut with zeros, so only the next row proves a row whole.
        doubtful = path.stat().st_size % database.execute("PRAGMA page_size").fetchone()[0] != 0
        held: list[Message] = []
        while (row := database.execute(query, (last,)).fetchone()) and row[0] > last:
            last, (topic, type_name) = row[0], topics[row[1]]
            held.append((topic, type_name, row[2]))
            if len(held) > doubtful:
                yield held.pop(0)
        if doubtful:
            raise EOFError


def _ros1_records(file: BinaryIO, nested: bool) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while file.read(1):
        file.seek(-1, 1)
        header = _ros1_fields(_sized(file, "I"))
        if header["op"] != _ROS1_CHUNK:
            yield header, _sized(file, "I")
        elif not nested:
            # The chunk that was being written has a length of zero.
            data = file.read(min(_number(file, "I") or MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES))
            yield from _ros1_records(_expand(data, header["compression"]), nested=True)


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    fields, stream = {}, BytesIO(data)
    while stream.tell() < len(data):
        name, _, value = _sized(stream, "I").partition(b"=")
        fields[name.decode()] = value
    return fields


def _mcap_records(file: BinaryIO, nested: bool) -> Iterator[tuple[int, bytes]]:
    while kind := file.read(1):
        if kind[0] != _MCAP_CHUNK:
            yield kind[0], _sized(file, "Q")
        elif not nested:
            chunk = BytesIO(file.read(min(_number(file, "Q"), MAX_MESSAGE_BYTES)))
            chunk.seek(28)
            compression, length = _sized(chunk, "I"), _number(chunk, "Q")
            yield from _mcap_records(_expand(chunk.read(length), compression), nested=True)


def _expand(data: bytes, compression: bytes) -> BinaryIO:
    """As much of a chunk as can be had from `data`, which may be only its start."""
    if compression in (b"", b"none"):
        return BytesIO(data)
    if compression == b"lz4":
        decompressor = require("lz4.frame", "bags").LZ4FrameDecompressor()
    else:
        decompressor = bz2.BZ2Decompressor() if compression == b"bz2" else zstd().ZstdDecompressor()
    return BytesIO(decompressor.decompress(data, MAX_MESSAGE_BYTES))


def _number(file: BinaryIO, code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(f"<{code}")))[0])


def _sized(file: BinaryIO, code: str) -> bytes:
    length = _number(file, code)
    if length > MAX_MESSAGE_BYTES or len(data := file.read(length)) < length:
        raise EOFError
    return data
