"""Recordings in a zip. Text is streamed from it; the other readers need files, so those are unpacked."""

from __future__ import annotations

import shutil
import weakref
import zipfile
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import mkdtemp

from ..core.errors import CmaxError
from ..core.poses import Imu, Poses
from .base import beside
from .base.guard import reading
from .base.intrinsics import Intrinsics
from .base.options import ReadOptions
from .base.text_file import TextFile
from .calibration.files import read_intrinsics
from .text.events import TextSource
from .text.tables import read_imu, read_poses


def unpacked(path: Path, owner: object) -> Path | None:
    """A folder with the zip's files, which lives as long as `owner`; None if it holds its events as text."""
    if not zipfile.is_zipfile(path):
        return None
    with reading(path, "a zip"), zipfile.ZipFile(path) as archive:
        files = [
            info
            for info in archive.infolist()
            if not info.is_dir() and not info.filename.startswith("__MACOSX/")
        ]
        patterns = (*beside.RECORDINGS, *beside.BAG_PARTS, "*.gz")
        binary = [info for info in files if any(fnmatchcase(info.filename.lower(), p) for p in patterns)]
        named = beside.first_match([info.filename for info in files], beside.EVENTS) or ""
        if not binary or named.lower().endswith((".txt", ".csv", ".tsv")):
            return None
        home = max(binary, key=lambda info: info.file_size).filename.rpartition("/")[0]
        wanted = [
            info
            for info in files
            if info.filename.rpartition("/")[0] == home and Path(info.filename).suffix != ".png"
        ]
        folder = Path(mkdtemp(prefix="cmax-"))
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        if (size := sum(info.file_size for info in wanted)) > shutil.disk_usage(folder).free / 2:
            raise CmaxError(
                f"{path} unpacks to {size / 1e9:.1f} GB, too much for {folder.parent}: unpack it elsewhere"
            )
        for info in wanted:
            with archive.open(info) as member, open(folder / Path(info.filename).name, "wb") as file:
                shutil.copyfileobj(member, file, 1 << 20)
    return folder


class ZipSource(TextSource):
    format = "zipped text"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._names: list[str] = []
        member = None  # Of a zip that has lost its directory, TextFile reads the first member.
        if zipfile.is_zipfile(path):
            with reading(path, "a zip"), zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
            member = _events_member(path, names)
            self._names = [name for name in names if name.rpartition("/")[0] == member.rpartition("/")[0]]
        super().__init__(path, options, member)

    def intrinsics(self) -> Intrinsics | None:
        file = self._find(beside.CALIBRATION)
        return read_intrinsics(file, self.options.camera) if file else None

    def poses(self) -> Poses | None:
        file = self._find(beside.POSES)
        return read_poses(file, self.options.pose_time_unit) if file else None

    def imu(self) -> Imu | None:
        file = self._find(beside.IMU)
        return read_imu(file, self.options.pose_time_unit) if file else None

    def _find(self, patterns: Sequence[str]) -> TextFile | None:
        member = beside.first_match(self._names, patterns)
        return TextFile(self.path, member) if member else None


def _events_member(path: Path, names: list[str]) -> str:
    texts = [name for name in names if name.lower().endswith((".txt", ".csv", ".tsv"))]
    named = [name for name in texts if beside.first_match([name], beside.EVENTS)]
    others = (*beside.CALIBRATION, *beside.POSES, *beside.IMU, "images.txt", "readme.txt")
    fitting = named or [name for name in texts if not beside.first_match([name], others)]
    if len(fitting) != 1:
        found = ", ".join((fitting or names)[:12]) or "nothing"
        raise CmaxError(f"{path} must hold one recording, but has {found}: unpack it")
    return fitting[0]
