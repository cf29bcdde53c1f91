"""NumPy archives with the arrays t, x, y and p.

numpy.load reads an array whole and checksums it, so the members are streamed here instead.
"""

from __future__ import annotations

import math
import shutil
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import Events, Size, check_size
from ...core.poses import Imu, Poses
from ..base.columns import default_unit, to_events
from ..base.guard import reading
from ..base.intrinsics import Intrinsics
from ..base.limits import CHUNK, MAX_SAMPLES
from ..base.options import ReadOptions
from ..base.source import Source
from ..base.time_units import SLOW, mean_gap

_NAMES = (
    ("t", "ts", "time", "timestamp", "timestamps"),
    ("x", "xs"),
    ("y", "ys"),
    ("p", "ps", "pol", "polarity"),
)
_EXTRA_NS = "t_extra_ns"
_KIND = "an .npz archive"


class _Member:
    """One array, read from its start."""

    def __init__(self, stack: ExitStack, path: Path, archive: zipfile.ZipFile, name: str) -> None:
        info = archive.getinfo(name)
        self._stream: Any
        if info.compress_type == zipfile.ZIP_STORED:
            self._stream = stack.enter_context(open(path, "rb", buffering=0))  # noqa: SIM115
            self._stream.seek(info.header_offset + 26)
            self._stream.seek(sum(struct.unpack("<HH", self._stream.read(4))), 1)
        else:
            self._stream = stack.enter_context(archive.open(info))
        old = npy.read_magic(self._stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        self.shape, self.fortran, self.dtype = read_header(self._stream)
        self.count = math.prod(self.shape)
        if self.dtype.kind not in "biufU":
            raise CmaxError(f"{name} in {path} holds {self.dtype}, which is never loaded: save plain numbers")
        if not 0 <= self.count * self.dtype.itemsize <= info.file_size:
            raise ValueError(f"{name} is shorter than its header says")

    def read(self, count: int) -> np.ndarray:
        values = np.empty(count, self.dtype)
        if self._stream.readinto(values.view(np.uint8)) != values.nbytes:
            raise ValueError("an array ends early")
        return values


class NpzSource(Source):
    format = "npz"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with reading(path, _KIND), ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(path))
            self._members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
            t = self._open_columns(stack, archive)[0]
            first = t.read(min(t.count, 1024))
            if (size := self._array("size")) is not None and size.shape == (2,):
                self.size = check_size(*size.tolist())
            elif (width := self._array("width")) is not None and (
                height := self._array("height")
            ) is not None:
                self.size = check_size(width.item(), height.item())
        self._unit = options.time_unit or default_unit(first)
        self.details = {"time_unit": self._unit}
        slow = {"s": SLOW, "us": SLOW * 1e6}.get(self._unit, math.inf)
        if (
            not options.time_unit
            and not self.size
            and len(first) == 1024
            and mean_gap(first.astype(float)) > slow
        ):
            self.warn(f"read as {self._unit}, the times give few events a second; check --time-unit")

    def chunks(self) -> Iterator[Events]:
        with reading(self.path, _KIND), ExitStack() as stack:
            columns = self._open_columns(stack, stack.enter_context(zipfile.ZipFile(self.path)))
            total = columns[0].count
            for start in range(0, total, CHUNK):
                t, x, y, p, *extra = (column.read(min(CHUNK, total - start)) for column in columns)
                events = to_events(t, x, y, p, self._unit)
                if extra:
                    np.add(events.t, extra[0], out=events.t)
                self.progress = (start + len(events)) / total
                yield events

    def intrinsics(self) -> Intrinsics | None:
        with reading(self.path, _KIND):
            arrays = self._group("intrinsics", "distortion_model", "distortion")
            return Intrinsics.of(arrays[0], str(arrays[1]), arrays[2], self.size) if arrays else None

    def poses(self) -> Poses | None:
        with reading(self.path, _KIND):
            if not (arrays := self._group("pose_t_ns", "pose_position", "pose_quaternion", "pose_frame")):
                return None
            t, position, quaternion, frame = arrays
            return Poses(t, position.reshape(len(t), 3), quaternion.reshape(len(t), 4), str(frame))

    def imu(self) -> Imu | None:
        with reading(self.path, _KIND):
            if not (arrays := self._group("imu_t_ns", "imu_omega", "imu_acceleration")):
                return None
            t, omega, acceleration = arrays
            return Imu(t, omega.reshape(len(t), 3), acceleration.reshape(len(t), 3))

    def _open_columns(self, stack: ExitStack, archive: zipfile.ZipFile) -> list[_Member]:
        names = [next((name for name in choices if name in self._members), "") for choices in _NAMES]
        if not all(names):
            found = ", ".join(list(self._members)[:12]) or "nothing"
            raise CmaxError(f"{self.path} holds {found}: a recording needs the arrays t, x, y and p")
        names += [_EXTRA_NS] if _EXTRA_NS in self._members else []
        columns = [_Member(stack, self.path, archive, self._members[name]) for name in names]
        count = columns[0].count
        if any(c.count != count or count not in c.shape or c.dtype.kind == "U" for c in columns):
            shapes = ", ".join(f"{name} {c.dtype} {c.shape}" for name, c in zip(names, columns, strict=True))
            raise CmaxError(
                f"{self.path} holds {shapes}: save one-dimensional arrays of numbers, of one length"
            )
        return columns

    def _group(self, *names: str) -> list[Any]:
        return [self._array(name) for name in names] if all(name in self._members for name in names) else []

    def _array(self, name: str) -> np.ndarray | None:
        if name not in self._members:
            return None
        with ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(self.path))
            member = _Member(stack, self.path, archive, self._members[name])
            if member.count * member.dtype.itemsize > 32 * MAX_SAMPLES:
                raise CmaxError(f"{name} in {self.path} has more than {MAX_SAMPLES} rows: save fewer")
            return member.read(member.count).reshape(member.shape, order="F" if member.fortran else "C")


def write_npz(
    path: Path,
    chunks: Iterable[Events],
    size: Size,
    camera: Camera | None,
    poses: Poses | None,
    imu: Imu | None,
) -> None:
    dtypes = {"t": "<i8", "x": "<u2", "y": "<u2", "p": "|u1", _EXTRA_NS: "<u2"}
    with ExitStack() as stack:
        # A zip is written one member at a time, so the columns wait in files of their own.
        spools: dict[str, IO[bytes]] = {
            n: stack.enter_context(TemporaryFile(dir=path.parent)) for n in dtypes
        }
        count, fine = 0, False
        for events in chunks:
            micro, extra = np.divmod(events.t, 1000)
            for name, values in zip(dtypes, (micro, events.x, events.y, events.p, extra), strict=True):
                spools[name].write(values.astype(dtypes[name], copy=False).data)
            count, fine = count + len(events), fine or bool(extra.any())
        archive = stack.enter_context(zipfile.ZipFile(path, "w"))
        for name, spool in spools.items():
            if name != _EXTRA_NS or fine:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtypes[name], "fortran_order": False, "shape": (count,)}
                    npy.write_array_header_1_0(member, header)
                    spool.seek(0)
                    shutil.copyfileobj(spool, member, 1 << 20)
            spool.close()
        for name, value in _extras(size, camera, poses, imu).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)


def _extras(size: Size, camera: Camera | None, poses: Poses | None, imu: Imu | None) -> dict[str, Any]:
    extras: dict[str, Any] = {"size": size}
    if camera is not None:
        extras["intrinsics"] = camera.fx, camera.fy, camera.cx, camera.cy
        extras.update(distortion_model=camera.model, distortion=camera.distortion)
    if poses is not None:
        extras.update(pose_t_ns=poses.t, pose_position=poses.position)
        extras.update(pose_quaternion=poses.quaternion, pose_frame=poses.frame)
    if imu is not None:
        extras.update(imu_t_ns=imu.t, imu_omega=imu.omega, imu_acceleration=imu.acceleration)
    return extras
