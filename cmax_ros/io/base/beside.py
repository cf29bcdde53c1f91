"""The files that make up a recording, found by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from .text_layout import is_time

_TEXT = (".txt", ".csv", ".tsv", ".txt.gz", ".csv.gz")
EVENTS = tuple(
    f"events{suffix}"
    for suffix in (*_TEXT, ".npz", ".npy", ".zip", ".txt.zip", ".h5", ".hdf5", ".bag", ".mcap", ".db3")
    + (".aedat4", ".aedat", ".raw", ".dat")
)
CALIBRATION = (
    *(
        f"{stem}.{suffix}"
        for stem in ("calib", "calibration")
        for suffix in ("txt", "csv", "yaml", "yml", "xml", "json")
    ),
    "camera_info.yaml",
    "camchain.yaml",
    "cam_to_cam.yaml",
)
POSES = tuple(stem + suffix for stem in ("groundtruth", "poses") for suffix in _TEXT)
IMU = tuple(f"imu{suffix}" for suffix in _TEXT)
BAG_PARTS = ("*.db3", "*.mcap", "*.db3.zstd", "*.mcap.zstd")
RECORDINGS = ("*.bag", "*.aedat4", "*.aedat", "*.raw", "*.dat", "*.h5", "*.hdf5", "*.npz", "*.npy")
"""Any one of these makes a folder a recording when nothing in it is named events."""


def first_match(names: Iterable[str], patterns: Sequence[str]) -> str | None:
    """The name whose last part suits the earliest pattern, in any letter case."""
    by_leaf = {name.rpartition("/")[2].lower(): name for name in sorted(names, reverse=True)}
    return next((by_leaf[pattern] for pattern in patterns if pattern in by_leaf), None)


def find(folders: Sequence[Path], patterns: Sequence[str]) -> Path | None:
    for folder in folders:
        if name := first_match(_names(folder), patterns):
            return folder / name
    return None


def find_all(folder: Path, patterns: Sequence[str]) -> list[Path]:
    return [folder / n for n in sorted(_names(folder)) if any(fnmatchcase(n.lower(), p) for p in patterns)]


def bag_parts(folder: Path) -> list[Path]:
    """The files of a ROS 2 bag, or of one split ROS 1 recording, in the order of their numbers."""
    parts = find_all(folder, BAG_PARTS)
    if not parts:
        return _split_recording(find_all(folder, ("*.bag", "*.bag.active")))
    parts = [part for part in parts if not (part.suffix == ".zstd" and part.with_suffix("") in parts)]
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda number: number[0].zfill(20), part.name))


def _split_recording(bags: list[Path]) -> list[Path]:
    """rosbag ends each name in a number that counts from 0, and may put the part's own date before it."""
    names = [
        re.fullmatch(r"(.*?)(?:\d{4}(?:-\d\d){5})?_(\d{1,6})\.bag(?:\.active)?", bag.name) for bag in bags
    ]
    numbered = {int(name[2]): bag for name, bag in zip(names, bags, strict=True) if name}
    one_run = len({name and name[1] for name in names}) == 1 and sorted(numbered) == list(range(len(bags)))
    return [numbered[k] for k in range(len(bags))] if one_run and len(bags) > 1 else []


def holds_columns(folder: Path) -> bool:
    """Whether its .npy files are the columns of one recording, as EVIMO2's are."""
    return len(find_all(folder, ("*.npy",))) >= 3 and any(
        is_time(file.stem) for file in find_all(folder, ("*.npy",))
    )


def _names(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in folder.iterdir()]
    except OSError:
        return []
