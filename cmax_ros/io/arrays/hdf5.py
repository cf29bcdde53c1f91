"""HDF5 files as DSEC, MVSEC and M3ED lay them out."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events, check_size
from ...core.poses import Imu, Poses
from ..base.columns import default_unit, to_events, to_nanoseconds
from ..base.guard import reading, require
from ..base.intrinsics import Intrinsics, choose_camera
from ..base.limits import CHUNK, MAX_MESSAGE_BYTES, MAX_SAMPLES
from ..base.options import ReadOptions
from ..base.source import Source
from ..calibration.tree import intrinsics_in

_PLACES = (
    {"left": "davis/left/events", "right": "davis/right/events"},
    {"left": "prophesee/left", "right": "prophesee/right"},
    {"events": "events"},
    {"events": "/"},
)
_COLUMNS = (("t", "x", "y", "p"), ("ts", "xs", "ys", "ps"))


class Hdf5Source(Source):
    format = "hdf5"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with _open(path) as file:
            self._camera, self._place = _find_events(file, path, options.camera)
            datasets = _datasets(file[self._place])
            first = _read(datasets, 0, 1)[0]
            self._unit = options.time_unit or default_unit(first)
            self._shift = 0
            if "t_offset" in file:
                self._shift = to_nanoseconds(_whole(file["t_offset"]).reshape(1), self._unit).item()
            resolution = file.get(f"{self._place}/calib/resolution")
            if resolution is not None:
                self.size = check_size(*_whole(resolution).ravel().tolist())
        self.details = {"group": self._place, "time_unit": self._unit}
        truth = path.with_name(path.name.replace("_data.", "_gt."))
        self._truth = truth if truth != path and truth.is_file() else None
        self.inputs += [self._truth] if self._truth else []

    def chunks(self) -> Iterator[Events]:
        with _open(self.path) as file:
            datasets = _datasets(file[self._place])
            total, start = len(datasets[0]), 0
            stored = (datasets[0].chunks or (1,))[0]
            step = -(-CHUNK // stored) * stored  # Whole stored chunks, or each is decompressed many times.
            while start < total:
                try:
                    columns = _read(datasets, start, start + step)
                except OSError:
                    step //= 2  # Close in on the damage.
                    if step:
                        continue
                    self.warn_cut()
                    return
                events = to_events(*columns, self._unit)
                if self._shift:
                    np.add(events.t, self._shift, out=events.t)
                start += len(events)
                self.progress = start / total
                yield events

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
            t = to_nanoseconds(t.ravel(), default_unit(t) if self._place.startswith("davis") else "us")
            return Imu(
                t, omega.astype(float).reshape(len(t), 3), acceleration.astype(float).reshape(len(t), 3)
            )


def read_hdf5_poses(path: Path, camera: str | None) -> Poses | None:
    """MVSEC's ground truth, which is of the left camera."""
    side = "right" if camera in ("right", "1", "cam1") else "left"
    with _open(path) as file:
        if f"davis/{side}/pose" not in file:
            return None
        from scipy.spatial.transform import Rotation

        t = to_nanoseconds(_whole(file[f"davis/{side}/pose_ts"]).ravel(), "s")
        matrices = _whole(file[f"davis/{side}/pose"]).astype(float).reshape(len(t), 4, 4)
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


def _find_events(file: Any, path: Path, camera: str | None) -> tuple[str, str]:
    for places in _PLACES:
        found = {name: place for name, place in places.items() if place in file and _datasets(file[place])}
        if found:
            name = choose_camera(list(found), camera, path) if len(found) > 1 else next(iter(found))
            if camera in places and camera != name:
                raise CmaxError(f"{path} has no camera {camera!r}: give --camera {name}")
            return name, found[name]
    raise CmaxError(
        f"{path} holds {', '.join(list(file)[:12]) or 'nothing'}: expected events/{{t,x,y,p}} (DSEC), "
        "davis/left/events (MVSEC) or prophesee/left/{t,x,y,p} (M3ED)"
    )


def _datasets(node: Any) -> list[Any]:
    """The four columns t, x, y and p, or MVSEC's one table of x, y, t and p."""
    if hasattr(node, "shape"):
        found = [node] if node.name.startswith("/davis/") and node.shape[1:] == (4,) else []
    else:
        found = next(([node[n] for n in names] for names in _COLUMNS if all(n in node for n in names)), [])
        if any(dataset.shape != found[0].shape[:1] for dataset in found):
            raise ValueError("t, x, y and p are not one-dimensional and of one length")
    for dataset in found:
        if dataset.dtype.kind not in "biuf":
            raise ValueError(f"{dataset.name} does not hold numbers")
        if (
            dataset.chunks
            and np.prod(dataset.chunks, dtype=float) * dataset.dtype.itemsize > MAX_MESSAGE_BYTES
        ):
            raise ValueError(f"{dataset.name} is stored in chunks of over {MAX_MESSAGE_BYTES} bytes")
        if len(dataset) and not dataset.is_virtual and not dataset.id.get_storage_size():
            raise ValueError(f"{dataset.name} was never written")
        _load_filters(dataset)
    return found


def _load_filters(dataset: Any) -> None:
    properties = dataset.id.get_create_plist()
    available = require("h5py", "hdf5").h5z.filter_avail
    if not all(available(properties.get_filter(i)[0]) for i in range(properties.get_nfilters())):
        require("hdf5plugin", "hdf5")


def _read(
    datasets: list[Any], start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    if len(datasets) == 1:
        x, y, t, p = datasets[0][start:stop].T
    else:
        t, x, y, p = (dataset[start:stop] for dataset in datasets)
    return t, x, y, p


def _whole(dataset: Any) -> np.ndarray:
    if dataset.size * dataset.dtype.itemsize > 128 * MAX_SAMPLES or dataset.shape[:1] > (MAX_SAMPLES,):
        raise ValueError(f"{dataset.name} has more than {MAX_SAMPLES} rows")
    _load_filters(dataset)
    return np.asarray(dataset[()])
