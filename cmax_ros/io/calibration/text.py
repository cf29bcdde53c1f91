"""calib.txt: fx fy cx cy k1 k2 p1 p2 k3, and optionally a line with the width and height."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.camera import Camera
from ...core.errors import CmaxError
from ..base.intrinsics import Intrinsics
from ..base.text_layout import find_layout, is_number, number, plain, size_in, split, words

_PINHOLE = ("fx", "fy", "cx", "cy")
_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_NAMES = (*_PINHOLE, *_COEFFICIENTS, "width", "height")
_ALIASES = {
    "fu": "fx",
    "fv": "fy",
    "cu": "cx",
    "cv": "cy",
    "u0": "cx",
    "v0": "cy",
    "w": "width",
    "h": "height",
}
_SKIPPED_LENS = re.compile(r"(?im)^[^#\n]*?\b(dist(?!ance)\w*|d[0-4]?|radial\w*|xi)\W+[-\d.]*[1-9]")
_EXPECTED = "expected 'fx fy cx cy k1 k2 p1 p2 k3' in one line, or a ROS, Kalibr, DSEC or DV file"


def parse_text(text: str, name: str) -> Intrinsics:
    lines = text.split("\n")
    size = next(filter(None, map(size_in, lines)), None)
    if ost := re.search(
        r"(?s)\bwidth\s+(\d+)\s+height\s+(\d+).*?camera matrix(.*?)distortion(.*?)rectification", text
    ):
        return _from_ost(ost, name)
    values = _labelled(lines)
    if values and (skipped := _SKIPPED_LENS.search(text)) and "k1" not in values:
        raise CmaxError(
            f"{name}: can't tell how {skipped[1]} enters the lens model; give k1, k2, p1, p2 and k3 by name"
        )
    values = values or _row(lines, name)
    if not all(key in values for key in _PINHOLE):
        raise CmaxError(f"{name} is no calibration: {_EXPECTED}")
    if "width" in values and "height" in values:
        if not (values["width"].is_integer() and values["height"].is_integer()):
            raise CmaxError(f"{name}: the width and height must be whole numbers; correct them")
        size = int(values["width"]), int(values["height"])
    if "k4" in values and "p1" not in values:
        model, keys = "equidistant", ["k1", "k2", "k3", "k4"]
    else:
        model, keys = "", list(_COEFFICIENTS)
    return Intrinsics.of([values[key] for key in _PINHOLE], model, [values.get(key, 0) for key in keys], size)


def _from_ost(match: re.Match[str], name: str) -> Intrinsics:
    """The ROS calibrator's ost.txt, which names no lens model."""
    matrix, distortion = (np.array([number(cell) for cell in match[group].split()]) for group in (3, 4))
    if len(distortion) == 4:
        raise CmaxError(
            f"{name} does not say whether its four coefficients are a fisheye's: give ost.yaml instead"
        )
    return Intrinsics.of(matrix.tolist(), "", distortion.tolist(), (match[1][:9], match[2][:9]))


def write_text(path: Path, camera: Camera) -> None:
    numbers = (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)
    path.write_text(f"{' '.join(repr(float(v)) for v in numbers)}\n{camera.width} {camera.height}\n")


def _role(heading: str) -> str | None:
    key = "".join(words(re.sub(r"[(\[].*", "", heading))).removeprefix("image")
    return key if key in _NAMES else _ALIASES.get(key)


def _labelled(lines: list[str]) -> dict[str, float]:
    """Values that each follow their name, as in "fx = 199.1"."""
    values = {}
    for line in lines:
        for label, cell in re.findall(r'\b([A-Za-z]\w{0,12})[\s",;:=]+([-+.\d][-+.,\deE]*)', plain(line)):
            if (key := _role(label)) and is_number(cell.rstrip(",")):
                values[key] = number(cell.rstrip(","))
    return values if all(key in values for key in _PINHOLE) else {}


def _row(lines: list[str], name: str) -> dict[str, float]:
    """Values in one row, or nine in one column."""
    lines = [re.sub(r"^\s*\[(.*)\]\s*$", r"\1", line) for line in lines if not size_in(line, bare=True)]
    layout = find_layout(lines[:200], 4)
    if layout is None:
        column = [cells[0] for line in lines if len(cells := split(line, ";")) == 1 and is_number(cells[0])]
        return dict(zip(_NAMES, map(number, column), strict=False)) if len(column) == 9 else {}
    rows = sum(any(map(is_number, split(line, layout.separator))) for line in lines[len(layout.preamble) :])
    if rows != 1:
        raise CmaxError(f"{name} has {rows} rows of numbers: {_EXPECTED}")
    header = layout.header(_role)
    cells = layout.rows[0][layout.filled[0] :]
    keys = _keys([_role(heading) for heading in header[layout.filled[0] :]], cells)
    if not keys:
        raise CmaxError(f"can't tell what the {len(cells)} numbers in {name} are: {_EXPECTED}")
    for key, cell in zip(keys, cells, strict=True):
        if key and not is_number(cell):
            raise CmaxError(f"{name}: {key} is {cell!r}, which is not a number; correct it")
    return {key: number(cell) for key, cell in zip(keys, cells, strict=True) if key}


def _keys(named: list[str | None], cells: list[str]) -> Sequence[str | None]:
    """What each cell holds: as the header says, or in the usual order unless the header contradicts it."""
    if set(_PINHOLE) <= set(named) and (all(named) or "k1" in named):
        return named
    usual: Sequence[str] = _NAMES[: len(cells)]
    if len(cells) == 6 and min(map(number, cells[4:])) >= 16:
        usual = (*_PINHOLE, "width", "height")
    fits = len(cells) in (4, 6, 8, 9, 12) and all(a in (None, b) for a, b in zip(named, usual, strict=True))
    return usual if fits else ()
