"""Events in NumPy's files: an .npy, a folder of them, or an .npz."""

from __future__ import annotations

import shutil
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
from ..base.guard import reading
from ..base.intrinsics import Intrinsics
from ..base.limits import CHUNK
from ..base.options import ReadOptions
from ..base.source import Source
from .npy import NpyArray, open_arrays
from .table import Table, find_table

_EXTRA_NS = "t_extra_ns"
_KIND = "NumPy arrays"


class NpzSource(Source):
    format = "npz"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.inputs = sorted(path.glob("*.np[yz]")) if path.is_dir() else [path]
        with reading(path, _KIND), open_arrays(path) as arrays:
            table = self._table(arrays)
            ours = "size" in arrays and arrays["size"].shape == (2,)
            if ours or {"width", "height"} <= set(arrays):
                sides = (
                    arrays["size"].whole()
                    if ours
                    else [arrays[n].whole().item() for n in ("width", "height")]
                )
                self.size = check_size(*sides)
            # What `cmax convert` wrote is in microseconds, however slow or fast its events.
            kinds = [str(arrays[name].dtype) for name in "txyp" if name in arrays]
            self._unit = table.unit(
                self,
                "us" if ours and kinds == ["int64", "uint16", "uint16", "uint8"] and _is_ours(path) else None,
            )

    def chunks(self) -> Iterator[Events]:
        with reading(self.path, _KIND), open_arrays(self.path) as arrays:
            table, done = self._table(arrays), 0
            for events in table.chunks(self, self._unit, CHUNK):
                if _EXTRA_NS in arrays:
                    np.add(events.t, arrays[_EXTRA_NS][done : done + len(events)], out=events.t)
                done += len(events)
                yield events

    def intrinsics(self) -> Intrinsics | None:
        with reading(self.path, _KIND):
            if arrays := _group(self.path, "intrinsics", "distortion_model", "distortion"):
                return Intrinsics.of(arrays[0], str(arrays[1]), arrays[2], self.size)
            info = self.path / "dataset_info.npz"
            if not (info.is_file() and (arrays := _group(info, "k", "d"))):
                return None
            # EVIMO2 keeps k1 to k4 here, and the rest in a pickle.
            if any(arrays[1].ravel()[2:]):
                raise CmaxError(f"{info} does not name its lens model outside a pickle: give --calib")
            self.warn(f"{info.name} has no tangential distortion outside its pickle; --calib can give it")
            return Intrinsics.of(arrays[0].ravel(), "plumb_bob", arrays[1].ravel(), None)

    def poses(self) -> Poses | None:
        with reading(self.path, _KIND):
            if not (
                arrays := _group(self.path, "pose_t_ns", "pose_position", "pose_quaternion", "pose_frame")
            ):
                return None
            t, position, quaternion, frame = arrays
            return Poses(t, position.reshape(len(t), 3), quaternion.reshape(len(t), 4), str(frame))

    def imu(self) -> Imu | None:
        with reading(self.path, _KIND):
            if not (arrays := _group(self.path, "imu_t_ns", "imu_omega", "imu_acceleration")):
                return None
            t, omega, acceleration = arrays
            return Imu(t, omega.reshape(len(t), 3), acceleration.reshape(len(t), 3))

    def _table(self, arrays: dict[str, NpyArray]) -> Table:
        if any(
            array.dtype.hasobject for name, array in arrays.items() if name in ("t", "x", "y", "p", "events")
        ):
            raise CmaxError(f"{self.path} holds Python objects, which are never loaded: save plain numbers")
        if (table := find_table(arrays, self.options.columns, self.path)) is None:
            found = ", ".join(list(arrays)[:12]) or "nothing"
            raise CmaxError(
                f"{self.path} holds {found}: a recording needs the arrays t, x, y and p, or one table of them"
            )
        return table


def _is_ours(path: Path) -> bool:
    """Whether the members come in the order of `write_npz`."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if name != f"{_EXTRA_NS}.npy"][:5] == [
            f"{n}.npy" for n in (*"txyp", "size")
        ]


def _group(path: Path, *names: str) -> list[Any]:
    with open_arrays(path) as arrays:
        return [arrays[name].whole() for name in names] if set(names) <= set(arrays) else []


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
