"""The topics and serialised messages in one file of a bag."""

from __future__ import annotations

import shutil
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from ...core.errors import CmaxError
from ..base.guard import one_line, reading, require
from ..base.limits import MAX_MESSAGE_BYTES
from . import bag_salvage

_ZSTD = b"\x28\xb5\x2f\xfd"


class BagFile:
    """Read with rosbags or, where that finds no index because the file was cut, from front to back."""

    def __init__(self, path: Path, on_cut: Callable[[], None]) -> None:
        self._on_cut = on_cut
        self.topics: dict[str, tuple[str, int]] = {}
        """The type and the number of messages of each topic that has any."""
        with reading(path, "a bag"):
            self._path = self._unpacked(path) if _magic(path).startswith(_ZSTD) else path
            self._magic = _magic(self._path)
        self.ros1 = self._magic.startswith(b"#ROSBAG")
        self._library = require("rosbags.rosbag1" if self.ros1 else "rosbags.rosbag2", "bags")
        self._indexed = True
        try:
            with self._reader() as reader:
                for connection in reader.connections:
                    self._count(connection.topic, connection.msgtype, connection.msgcount)
        except Exception as error:
            self._indexed, self.topics = False, {}
            for topic, type_name, _ in self._salvage():
                self._count(topic, type_name, 1)
            if not self.topics:
                raise CmaxError(
                    f"can't read {path} as a bag ({one_line(error)}): check that the file is whole"
                ) from error

    def messages(self, topic: str) -> Iterator[bytes]:
        if topic not in self.topics:
            return
        try:
            for data in self._stored(topic):
                if not self.ros1 and data[:4] == _ZSTD:
                    data = bag_salvage.zstd().ZstdDecompressor().decompress(data, MAX_MESSAGE_BYTES + 1)
                yield data
        except CmaxError:
            raise
        except Exception:
            self._on_cut()

    def _stored(self, topic: str) -> Iterator[bytes]:
        if self._indexed:
            with self._reader() as reader:
                for _, _, data in reader.messages([c for c in reader.connections if c.topic == topic]):
                    yield data
        else:
            yield from (data for name, _, data in self._salvage() if name == topic)

    def _salvage(self) -> Iterator[bag_salvage.Message]:
        scan = (
            bag_salvage.ros1
            if self.ros1
            else bag_salvage.mcap
            if b"MCAP" in self._magic
            else bag_salvage.sqlite
        )
        found = False
        try:
            for message in scan(self._path):
                found = True
                yield message
        except Exception:
            if found:
                self._on_cut()

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        reader = self._library.Reader(self._path)
        reader.open()
        try:
            yield reader
        finally:
            reader.close()

    def _count(self, topic: str, type_name: str, count: int) -> None:
        if count:
            self.topics[topic] = type_name, self.topics.get(topic, ("", 0))[1] + count

    def _unpacked(self, path: Path) -> Path:
        folder = mkdtemp(prefix="cmax-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        target = Path(folder, path.stem)
        with bag_salvage.zstd().open(path) as packed, open(target, "wb") as out, suppress(EOFError):
            while data := packed.read1(1 << 20):
                out.write(data)
        return target


def _magic(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(8)
