"""Poses and IMU readings in text and CSV files."""

from __future__ import annotations

import logging
import re
from array import array
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import NS
from ...core.poses import Imu, Poses
from ..base.limits import MAX_SAMPLES, MAX_TIME
from ..base.options import TIME_UNITS
from ..base.text_file import TextFile
from ..base.text_layout import Layout, find_layout, is_number, is_time, number, quote_first_row, split, words
from ..base.time_units import unit_of_samples

_log = logging.getLogger(__name__)
_POSE = ("t", "px", "py", "pz", "qx", "qy", "qz", "qw")
_IMU = ("t", "ax", "ay", "az", "gx", "gy", "gz")
_POSE_GROUPS = {"q": r"q|quat\w*|orientation|rot\w*", "p": r"|p|t|pos\w*|trans\w*"}
_IMU_GROUPS = {"g": r"g|w|omega|gyro?\w*|ang\w*", "a": r"a|acc\w*|lin\w*"}
_FRAME = "# frame: "
_Role = Callable[[str], "str | None"]


def read_poses(file: TextFile, unit: str | None = None) -> Poses:
    t, values, layout = _read(file, _POSE, lambda name: _role(name, _POSE_GROUPS), unit)
    norms = np.linalg.norm(values[:, 3:], axis=1)
    if np.mean(np.abs(norms[norms > 0] - 1) > 0.1 if (norms > 0).any() else 0) > 0.5:
        _log.warning(
            "%s: the quaternions are not of unit length; the columns must be %s", file, " ".join(_POSE)
        )
    frames = [line.removeprefix(_FRAME) for line in layout.preamble if line.startswith(_FRAME)]
    return Poses(t, values[:, :3], values[:, 3:], frames[0] if frames else "world")


def read_imu(file: TextFile, unit: str | None = None) -> Imu:
    t, values, _ = _read(file, _IMU, lambda name: _role(name, _IMU_GROUPS), unit)
    return Imu(t, values[:, 3:], values[:, :3])


def write_poses(path: Path, poses: Poses) -> None:
    head = "" if poses.frame == "world" else f"{_FRAME}{poses.frame}\n"
    _write(path, head, _POSE, poses.t, np.hstack([poses.position, poses.quaternion]))


def write_imu(path: Path, imu: Imu) -> None:
    _write(path, "", _IMU, imu.t, np.hstack([imu.acceleration, imu.omega]))


def seconds(t: int) -> str:
    """Nanoseconds as seconds, exactly."""
    return f"{'-' if t < 0 else ''}{abs(t) // NS}.{abs(t) % NS:09d}"


def _write(path: Path, head: str, names: Sequence[str], t: np.ndarray, values: np.ndarray) -> None:
    if unit_of_samples(t / NS) != "s":
        head += f"# t[s] {' '.join(names[1:])}\n"
    with open(path, "w", encoding="utf-8") as file:
        file.write(head)
        for stamp, row in zip(t.tolist(), values, strict=True):
            file.write(f"{seconds(stamp)} {' '.join(map(repr, row.tolist()))}\n")


def _role(heading: str, groups: dict[str, str]) -> str | None:
    """The standard name for headings such as "qx", "pose.orientation.x", "x (m)" and "q_RS_x []"."""
    parts = words(re.sub(r"[(\[].*", "", heading))
    if len(parts) > 1 and parts[-1] in ("m", "rad"):
        parts.pop()
    if parts and parts[-1][-1] in "xyzw":
        axis, stems = parts[-1][-1], [*parts[:-1], parts[-1][:-1]]
        for group, pattern in groups.items():
            if any(re.fullmatch(pattern, stem) for stem in [stem for stem in stems if stem] or [""]):
                return "qw" if axis == "w" else group + axis
    return "t" if is_time(heading) else None


def _columns(
    file: TextFile, layout: Layout, header: list[str], names: Sequence[str], role: _Role
) -> list[int]:
    named = [role(name) for name in header]
    if all(name in named for name in names):
        # rostopic's first column is the time of receipt.
        stamps = [i for i, name in enumerate(header) if named[i] == "t" and "header" in words(name)]
        return [*stamps[:1], *(named.index(name) for name in names[len(stamps[:1]) :])]
    filled = layout.filled
    if len(filled) == len(names) and all(named[i] in (None, n) for i, n in zip(filled, names, strict=True)):
        return filled
    raise CmaxError(
        f"can't tell what the {len(filled)} columns of {file} hold: give it the columns {' '.join(names)}, "
        "or a header with those names"
    )


def _read(
    file: TextFile, names: Sequence[str], role: _Role, unit: str | None
) -> tuple[np.ndarray, np.ndarray, Layout]:
    lines = [line for _, line in islice(file.lines(), 200)]
    layout = find_layout(lines, len(names))
    if layout is None:
        raise CmaxError(f"{file} needs rows of the plain numbers '{' '.join(names)}'{quote_first_row(lines)}")
    header = layout.header(role)
    time, *others = columns = _columns(file, layout, header, names, role)
    nanoseconds = [
        i for i, name in enumerate(header) if i == time + 1 and words(name)[-1:] in (["nanosec"], ["nsecs"])
    ]
    unit = "s" if nanoseconds else unit or layout.time_unit(header[time], time)
    columns += nanoseconds
    unit = unit or unit_of_samples(
        np.array([t for row in layout.rows if np.isfinite(t := number(row[time]))] or [0])
    )
    if unit is None:
        raise CmaxError(f"can't tell the unit of the times in {file}: give --pose-time-unit s, ms, us or ns")

    times, values, short = array("q"), array("d"), None
    for line_number, line in islice(file.lines(), len(layout.preamble), None):
        cells = split(line, layout.separator)
        if not cells or line in layout.preamble:
            continue
        if short:
            raise short
        if not max(columns) < len(cells) <= layout.width or not all(is_number(cells[i]) for i in columns):
            short = CmaxError(
                f"{file}, line {line_number} ({line[:60]!r}): expected the numbers {' '.join(names)}; "
                "correct the line, or start it with #"
            )
            if len(cells) > layout.width or not all(map(is_number, cells[:-1])):
                raise short
            continue
        stamp = Decimal(cells[time].replace(",", ".")).scaleb(TIME_UNITS[unit])
        stamp += sum(Decimal(cells[i].replace(",", ".")) for i in nanoseconds) if stamp.is_finite() else 0
        if not stamp.is_finite():
            raise CmaxError(
                f"{file}, line {line_number}: the time is NaN or infinite; correct the line, or start it with #"
            )
        if abs(stamp) >= MAX_TIME:
            raise CmaxError(f"{file}, line {line_number}: the time is out of range; check --pose-time-unit")
        if len(times) == MAX_SAMPLES:
            raise CmaxError(f"{file} has more than {MAX_SAMPLES} rows: cut it to the span of the events")
        times.append(round(stamp))
        values.extend([float(cells[i].replace(",", ".")) for i in others])
    if short or file.cut:
        _log.warning("%s: the last row is cut short or damaged; the rows before it were read", file)
    return np.array(times, np.int64), np.array(values).reshape(-1, len(others)), layout
