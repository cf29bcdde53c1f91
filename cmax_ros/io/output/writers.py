"""Writing a recording as text, an .npz, a ROS 2 bag or a folder."""

from __future__ import annotations

import gzip
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.events import Events, Size
from ...core.poses import Imu, Poses
from ..base.guard import one_line
from .atomic import atomic

_log = logging.getLogger(__name__)
KINDS = ("text", "npz", "bag", "folder")
_SUFFIXES = {".txt": "text", ".csv": "text", ".tsv": "text", ".gz": "text", ".npz": "npz", "": "bag"}


def write_recording(
    target: Path,
    chunks: Iterable[Events],
    size: Size,
    camera: Camera | None = None,
    poses: Poses | None = None,
    imu: Imu | None = None,
    kind: str | None = None,
    inputs: Iterable[Path] = (),
) -> None:
    """Write all or nothing. Events are written with their `t`, so poses and IMU must be on that clock.

    Without a `kind`, the suffix decides, and a name without one gives a bag.
    """
    target = Path(target)
    kind = kind or _SUFFIXES.get(target.suffix.lower())
    if kind not in KINDS:
        raise CmaxError(
            f"can't tell what to write to {target}: end the name in .txt, .csv, .gz or .npz, give no suffix "
            f"for a ROS 2 bag, or give --to {'|'.join(KINDS)}"
        )
    if camera is not None:
        camera.check_fits(size)
    poses = poses if poses is not None and len(poses) else None
    imu = imu if imu is not None and len(imu.t) else None
    chunks = _noting_loss(chunks, target)
    try:
        with atomic(target, inputs) as path:
            if kind in ("bag", "folder") and target.is_file():
                raise CmaxError(
                    f"{target} is a file, but a {kind} is a folder: remove it or choose another name"
                )
            if kind == "npz":
                from ..arrays.npz import write_npz

                write_npz(path, chunks, size, camera, poses, imu)
            elif kind == "bag":
                from ..ros.bag_writer import write_bag

                write_bag(path, chunks, size, camera, poses, imu)
            elif kind == "folder":
                _write_folder(path, chunks, size, camera, poses, imu)
            else:
                _write_text(path, chunks, size)
    except OSError as error:
        raise CmaxError(
            f"can't write {target} ({one_line(error)}): make room or choose another output"
        ) from error
    parts = {"calibration": camera, "poses": poses, "IMU readings": imu}
    if kind == "text" and (left := [name for name, part in parts.items() if part is not None]):
        _log.warning("%s holds only events; --to folder also keeps the %s", target, ", ".join(left))


def _noting_loss(chunks: Iterable[Events], target: Path) -> Iterator[Events]:
    lost = 0
    for events in chunks:
        lost += events.lost
        yield events
    if lost:
        _log.warning("%s does not mark where the %d lost packets of its source were", target, lost)


def _write_text(path: Path, chunks: Iterable[Events], size: Size | None) -> None:
    """Without a size, nothing but rows is written, as in the Event Camera Dataset."""
    from ..text.scan import print_events

    name = path.name.lower()
    separator = {"csv": ",", "tsv": "\t"}.get(name.removesuffix(".gz").rpartition(".")[2], " ")
    with gzip.GzipFile(path, "wb", 1, mtime=0) if name.endswith(".gz") else open(path, "wb") as file:
        if size:
            header = "# t[s] x y p" if separator == " " else separator.join("txyp")
            file.write(f"{header}\n# size {size[0]}x{size[1]}\n".encode())
        for events in chunks:
            file.write(print_events(events, separator))


def _write_folder(
    path: Path,
    chunks: Iterable[Events],
    size: Size,
    camera: Camera | None,
    poses: Poses | None,
    imu: Imu | None,
) -> None:
    from ..calibration import text as calibration_text
    from ..calibration import tree as calibration_tree
    from ..text import tables as text_tables

    path.mkdir()
    _write_text(path / "events.txt", chunks, size if camera is None else None)
    if camera is not None and camera.model == "plumb_bob":
        calibration_text.write_text(path / "calib.txt", camera)
    elif camera is not None:
        calibration_tree.write_ros_yaml(path / "calib.yaml", camera)
    if poses is not None:
        text_tables.write_poses(path / "groundtruth.txt", poses)
    if imu is not None:
        text_tables.write_imu(path / "imu.txt", imu)
