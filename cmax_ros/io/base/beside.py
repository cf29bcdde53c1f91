"""The files that make up a recording, found by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

_TEXT = (".txt", ".csv", ".tsv", ".txt.gz", ".csv.gz")
EVENTS = tuple(
    f"events{suffix}"
    for suffix in (*_TEXT, ".npz", ".zip", ".txt.zip", ".h5", ".hdf5", ".bag", ".mcap", ".db3")
    + (".aedat4", ".aedat", ".raw", ".dat")
)
CALIBRATION = (
    *(
        f"{stem}.{suffix}"
        for stem in ("calib", "calibration")
        for suffix in ("txt", "csv", "yaml", "yml", "xml")
    ),
    "camera_info.yaml",
    "camchain.yaml",
    "cam_to_cam.yaml",
)
POSES = tuple(stem + suffix for stem in ("groundtruth", "poses") for suffix in _TEXT)
IMU = tuple(f"imu{suffix}" for suffix in _TEXT)
BAG_PARTS = ("*.db3", "*.mcap", "*.db3.zstd", "*.mcap.zstd")
RECORDINGS = ("*.bag", "*.aedat4", "*.aedat", "*.raw", "*.dat", "*.h5", "*.hdf5")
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
    """The files of a ROS 2 bag, in the order of their numbers."""
    parts = find_all(folder, BAG_PARTS)
    parts = [part for part in parts if not (part.suffix == ".zstd" and part.with_suffix("") in parts)]
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda number: number[0].zfill(20), part.name))


def _names(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in folder.iterdir()]
    except OSError:
        return []
