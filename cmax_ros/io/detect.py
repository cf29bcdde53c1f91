"""Which reader a path needs. Files are told by their content, and readers are imported only when used."""

from __future__ import annotations

import re
import zipfile
from importlib import import_module
from pathlib import Path

from ..core.errors import CmaxError
from .base import beside
from .base.guard import reading, refuse_lfs_pointer
from .base.options import ReadOptions
from .base.source import Source

_READERS = {
    "text": ("text.events", "TextSource"),
    "npz": ("arrays.npz", "NpzSource"),
    "zip": ("zipped", "ZipSource"),
    "bag": ("ros.bag", "BagSource"),
    "hdf5": ("arrays.hdf5", "Hdf5Source"),
    "aedat2": ("vendors.aedat2", "Aedat2Source"),
    "aedat3": ("vendors.aedat3", "Aedat3Source"),
    "aedat4": ("vendors.aedat4", "Aedat4Source"),
    "raw": ("vendors.prophesee", "RawSource"),
    "dat": ("vendors.prophesee", "DatSource"),
}
_MAGIC = {
    b"#ROSBAG": "bag",
    b"\x89MCAP": "bag",
    b"SQLite format 3": "bag",
    b"\x28\xb5\x2f\xfd": "bag",  # rosbag2 compresses whole files with zstd.
    b"\x89HDF": "hdf5",
    b"#!AER-DAT4": "aedat4",
    b"#!AER-DAT3": "aedat3",
    b"\x93NUMPY": "npz",
    b"#!AER-DAT": "aedat2",
    b"\x1f\x8b": "text",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def locate(path: Path) -> Path:
    """The file or bag folder that holds the events."""
    with reading(path, "a recording"):
        if not path.exists():
            raise CmaxError(f"{path} does not exist: check the path")
        if not path.is_dir():
            return path.parent if path.name == "metadata.yaml" else path
    if not (path / "metadata.yaml").exists() and (named := beside.find([path], beside.EVENTS)):
        return named
    if beside.bag_parts(path) or beside.holds_columns(path):
        return path
    others = beside.find_all(path, beside.RECORDINGS)
    others = [other for other in others if other.suffix not in (".npz", ".npy")] or others
    if len(others) > 1:
        raise CmaxError(
            f"{path} holds several recordings: name one of {', '.join(p.name for p in others[:12])}"
        )
    if named := beside.find([path], beside.EVENTS) or next(iter(others), None):
        return named
    raise CmaxError(
        f"{path} holds neither a bag nor a file such as events.txt: name the file with the events"
    )


def kind_of(path: Path) -> str:
    if path.is_dir():
        return "npz" if beside.holds_columns(path) and not beside.bag_parts(path) else "bag"
    if not path.is_file():
        cure = "it is read more than once, so save it as a file first" if path.exists() else "check the path"
        raise CmaxError(f"{path} is not a file: {cure}")
    refuse_lfs_pointer(path)
    with reading(path, "a recording"), open(path, "rb") as file:
        head = file.read(1 << 14)
    if not head:
        raise CmaxError(f"{path} is empty: check that it was recorded or copied completely")
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
    if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6"):
        if not zipfile.is_zipfile(path) and b".npy" not in head[:100]:
            return "zip"
        with reading(path, "a zip or .npz archive"), zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
        return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"
    suffix = path.suffix.lower()
    if suffix in (".h5", ".hdf5") and b"\x89HDF" in head:
        return "hdf5"
    if not _CONTROL.search(head):
        return "text"
    if head.startswith(b"% "):
        return "raw" if suffix == ".raw" or re.search(rb"(?im)^% (evt |format evt)", head) else "dat"
    from .base.text_file import wide_encoding

    if wide_encoding(head) or not _CONTROL.search(head[:256]):
        return "text"
    raise CmaxError(
        f"{path} is in no known format: give a ROS bag, or a text, NumPy, HDF5, AEDAT, RAW or DAT file"
    )


def open_source(path: Path, options: ReadOptions) -> Source:
    module, name = _READERS[kind_of(path)]
    source: Source = getattr(import_module(f".{module}", __package__), name)(path, options)
    return source
