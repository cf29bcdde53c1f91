"""Events in HDF5 files, with what DSEC, MVSEC, M3ED and Metavision keep beside them."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events, check_size
from ...core.poses import Imu, Poses
from ..base.columns import to_events, to_nanoseconds
from ..base.guard import reading, require
from ..base.intrinsics import Intrinsics, choose_camera
from ..base.limits import CHUNK, MAX_MESSAGE_BYTES, MAX_SAMPLES
from ..base.options import ReadOptions
from ..base.source import Source
from ..base.text_layout import unit_in
from ..base.time_units import unit_of_samples
from ..calibration.keys import intrinsics_in
from .table import Table, find_table

_PLACES = (
    {"left": "davis/left/events", "right": "davis/right/events"},
    {"left": "prophesee/left", "right": "prophesee/right"},
    {"events": "CD/events"},
    {"events": "events"},
    {"events": "/"},
)
"""Where the events usually are. Failing these, the whole file is searched."""
_MOST_NODES = 500
_ECF = 0x8ECF


class Hdf5Source(Source):
    format = "hdf5"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with _open(path) as file:
            self._camera, self._place = _find_events(file, path, options)
            self.details = {"group": self._place}
            self._unit = self._find_unit(file)
            self._shift = 0
            if "t_offset" in file:
                self._shift = to_nanoseconds(_whole(file["t_offset"]).reshape(1), self._unit).item()
            if geometry := re.fullmatch(r"(\d{1,9})x(\d{1,9})", _text(file.attrs.get("geometry", ""))):
                self.size = check_size(int(geometry[1]), int(geometry[2]))
            resolution = file.get(f"{self._place}/calib/resolution")
            if resolution is not None:
                self.size = check_size(*_whole(resolution).ravel().tolist())
        truths = (path.with_name(path.name.replace("_data.", suffix)) for suffix in ("_gt.", "_pose_gt."))
        self._truth = next((truth for truth in truths if truth != path and truth.is_file()), None)
        self.inputs += [self._truth] if self._truth else []

    def chunks(self) -> Iterator[Events]:
        with _open(self.path) as file:
            table = self._table(file)
            total, start = table.count, 0
            stored = max(getattr(table.arrays[0], "chunks", None) or (1,))
            step = -(-CHUNK // stored) * stored  # Whole stored chunks, or each is decompressed many times.
            while start < total:
                try:
                    t, x, y, p = table.read(start, min(start + step, total))
                except OSError:
                    step //= 2  # Close in on the damage.
                    if step:
                        continue
                    self.warn_cut()
                    return
                events = to_events(t, x, y, p, self._unit)
                if self._shift:
                    np.add(events.t, self._shift, out=events.t)
                start += len(events)
                self.progress = start / total
                yield events

    def _table(self, file: Any) -> Table:
        table = _table_at(file[self._place], self.options.columns, self.path)
        assert table is not None
        return table

    def _find_unit(self, file: Any) -> str:
        table = self._table(file)
        attributes = [getattr(array, "attrs", {}) for array in (table.arrays[0], file[self._place])]
        units = (
            unit_in(_text(a[key]))
            for a in attributes
            for key in a
            if key.lower() in ("unit", "units", "time_unit")
        )
        stated, count = "us" if self._place == "CD/events" else next(filter(None, units), None), table.count
        while True:
            try:
                return replace(table, count=count).unit(self, stated)
            except OSError:  # What precedes the damage will do.
                if not (count := min(count, CHUNK) // 2):
                    raise

    def intrinsics(self) -> Intrinsics | None:
        with _open(self.path) as file:
            if (group := file.get(f"{self._place}/calib")) is None:
                return None
            values = {name: _whole(dataset).tolist() for name, dataset in group.items()}
            return intrinsics_in({k: v.decode() if isinstance(v, bytes) else v for k, v in values.items()})

    def poses(self) -> Poses | None:
        return read_hdf5_poses(self._truth or self.path, self._camera)

    def imu(self) -> Imu | None:
        with _open(self.path) as file:
            if f"davis/{self._camera}/imu" in file:
                t, table = (_whole(file[f"davis/{self._camera}/{name}"]) for name in ("imu_ts", "imu"))
                acceleration, omega = np.hsplit(table.reshape(t.size, 6), 2)
            elif "ovc/imu/omega" in file:
                t, omega, acceleration = (
                    _whole(file[f"ovc/imu/{name}"]) for name in ("ts", "omega", "accel")
                )
            else:
                return None
            table = np.column_stack([omega.reshape(t.size, 3), acceleration.reshape(t.size, 3)])
            t, table = _finite(t.ravel(), table.astype(float), "IMU samples", self.path)
            unit = (unit_of_samples(t) or "s") if self._place.startswith("davis") else "us"
            return Imu(to_nanoseconds(t, unit), table[:, :3], table[:, 3:])


def _finite(t: np.ndarray, rows: np.ndarray, what: str, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """M3ED writes NaN in the place of a sample that was dropped."""
    whole = np.isfinite(t) & np.isfinite(rows).all(axis=tuple(range(1, rows.ndim)))
    if not whole.all():
        logging.getLogger(__name__).warning(f"{path}: {np.sum(~whole):,} {what} hold NaN, and are left out")
    return t[whole], rows[whole]


def read_hdf5_poses(path: Path, camera: str | None) -> Poses | None:
    """MVSEC's or M3ED's ground truth, which is of the left camera."""
    side = "right" if camera in ("right", "1", "cam1") else "left"
    with _open(path) as file:
        if f"davis/{side}/pose" in file:
            stamps, name, unit = f"davis/{side}/pose_ts", f"davis/{side}/pose", "s"
        elif "Cn_T_C0" in file and side == "left":
            stamps, name, unit = "ts", "Cn_T_C0", "us"
        else:
            return None
        t = _whole(file[stamps]).ravel()
        t, matrices = _finite(t, _whole(file[name]).astype(float).reshape(len(t), 4, 4), "poses", path)
        t = to_nanoseconds(t, unit)
        if name == "Cn_T_C0":  # It maps the world to the camera.
            matrices = np.linalg.inv(matrices)
        from scipy.spatial.transform import Rotation

        return Poses(t, matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat())


class _Cut(io.FileIO):
    """A file that claims to be endless, because HDF5 will not open one that is shorter than it should be."""

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at_end = whence == io.SEEK_END
        return self.tell() if self._at_end else super().seek(offset, whence)

    def tell(self) -> int:
        return 1 << 60 if getattr(self, "_at_end", False) else super().tell()

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer)
        if count != len(buffer):
            raise OSError("the file is cut short")
        return count


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "hdf5")
    with reading(path, "HDF5"), _Cut(path) as cut:
        try:
            file = h5py.File(path, "r", rdcc_nbytes=0)
        except OSError:
            file = h5py.File(cut, "r")
        with file:
            yield file


def _find_events(file: Any, path: Path, options: ReadOptions) -> tuple[str, str]:
    """The camera's name, and the group or dataset with its events."""
    camera, everywhere = options.camera, {}

    def note(name: str, node: Any) -> bool | None:
        if not hasattr(node, "shape"):
            everywhere[name] = name
        return len(everywhere) > _MOST_NODES or None

    for places in (*_PLACES, everywhere):
        if places is everywhere:
            file.visititems(note)
        found = {
            n: place
            for n, place in places.items()
            if place in file and _table_at(file[place], options.columns, path)
        }
        if found:
            sided = [name for name in found if camera in name.split("/")]
            name = (
                next(iter(sided or found))
                if len(sided or found) == 1
                else choose_camera(list(found), camera, path)
            )
            if camera in places and camera != name:
                raise CmaxError(f"{path} has no camera {camera!r}: give --camera {name}")
            return name, found[name]
    raise CmaxError(
        f"{path} holds {', '.join(list(file)[:12]) or 'nothing'}: expected the datasets t, x, y and p, as in "
        "events/{t,x,y,p} (DSEC), or one table of them, as in davis/left/events (MVSEC)"
    )


def _table_at(node: Any, columns: str | None, path: Path) -> Table | None:
    members = (
        {node.name: node}
        if hasattr(node, "shape")
        else {name: node.get(name) for name in list(node)[:_MOST_NODES]}
    )
    datasets = {name: d for name, d in members.items() if getattr(d, "shape", None)}
    # A table that is no events' is common here, so one counts only under such a name.
    datasets = {
        name: d for name, d in datasets.items() if d.ndim == 1 or min(d.shape) < 4 or "event" in name.lower()
    }
    for dataset in datasets.values():
        _check(dataset, path)
    table = find_table(datasets, columns or ("x,y,t,p" if node.name.startswith("/davis/") else None), path)
    used: list[Any] = table.arrays if table else []
    for dataset in used:
        if dataset.shape[0] and not dataset.is_virtual and not dataset.id.get_storage_size():
            raise ValueError(f"{dataset.name} was never written")
    return table


def _check(dataset: Any, path: Path) -> None:
    if dataset.chunks and np.prod(dataset.chunks, dtype=float) * dataset.dtype.itemsize > MAX_MESSAGE_BYTES:
        raise ValueError(f"{dataset.name} is stored in chunks of over {MAX_MESSAGE_BYTES} bytes")
    if _ECF in _missing_filters(dataset):
        raise CmaxError(
            f"{path} is compressed with Metavision's ECF codec: set HDF5_PLUGIN_PATH to the folder of its plugin "
            "(OpenEB has it), or give the RAW file, or export it with metavision_file_to_dat"
        )
    _load_filters(dataset)


def _missing_filters(dataset: Any) -> list[int]:
    properties, available = dataset.id.get_create_plist(), require("h5py", "hdf5").h5z.filter_avail
    return [
        code for i in range(properties.get_nfilters()) if not available(code := properties.get_filter(i)[0])
    ]


def _load_filters(dataset: Any) -> None:
    if _missing_filters(dataset):
        require("hdf5plugin", "hdf5")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _whole(dataset: Any) -> np.ndarray:
    if dataset.size * dataset.dtype.itemsize > 128 * MAX_SAMPLES or dataset.shape[:1] > (MAX_SAMPLES,):
        raise ValueError(f"{dataset.name} has more than {MAX_SAMPLES} rows")
    _load_filters(dataset)
    return np.asarray(dataset[()])
