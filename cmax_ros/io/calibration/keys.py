"""One camera's node of a calibration tree. Keys match in any spelling: letter case, _, - and spaces don't count."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import CmaxError
from ...core.poses import ImuMounting
from ..base.intrinsics import Intrinsics
from .wide import SHAPES, wide_lens

_MATRIX = re.compile(
    r"(camera|intrinsics?|cam|calibration|k)?(matrix|mtx)|(camera)?intrinsics?(parameters|params)?|k"
)
_COEFFICIENTS = re.compile(
    r"(camera|lens)?dist(ortions?)?(co?eff?(icient)?s?|param(eter)?s|vector|matrix)?|d|kc|co?eff?s"
)
_LOOKS_LIKE_DISTORTION = re.compile(r".*(dist(?!ance)|radial|tangential|coef).*|[kpd]\d|xi")
_MODEL_KEYS = (
    "distortionmodel",
    "distortiontype",
    "distmodel",
    "lensmodel",
    "cameramodel",
    "cameratype",
    "modeltype",
    "model",
    "type",
)
_LENSES = {
    "": ("", "pinhole", "event", "frame", "opencvmatrix"),
    "none": ("none",),
    "plumb_bob": ("plumbbob", "radtan", "radialtangential", "pinholeradtan", "brownconrady", "opencv"),
    "rational_polynomial": ("rationalpolynomial", "rational", "pinholeradtan8"),
    "equidistant": ("equidistant", "equi", "fisheye", "kb4", "kannalabrandt", "pinholeequi", "opencvfisheye"),
}
_RADIAL_TANGENTIAL, _ANGULAR = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"), ("k1", "k2", "k3", "k4")


def plain_keys(node: dict[Any, Any]) -> dict[str, Any]:
    return {_plain(key): value for key, value in node.items()}


def is_camera(node: dict[str, Any]) -> bool:
    keys = _flattened(node)
    return (
        bool(_find(keys, _MATRIX))
        or {"fx", "cx"} <= set(keys)
        or {"focallength", "principalpoint"} <= set(keys)
    )


def intrinsics_in(node: dict[str, Any], fisheye: bool = False) -> Intrinsics:
    keys = _flattened(node)
    found = _wide(keys) or _narrow(keys, fisheye or is_fisheye(node))
    region = plain_keys(keys["roi"]) if isinstance(keys.get("roi"), dict) else {}
    roi = [int(float(region.get(key, 0))) for key in ("xoffset", "yoffset", "width", "height")]
    binning = [int(float(keys.get(key, 0))) for key in ("binningx", "binningy")]
    return replace(found, imu=_imu(keys)).reduced(roi, binning)


def _wide(keys: dict[str, Any]) -> Intrinsics | None:
    names = (_plain(keys[key]) for key in _MODEL_KEYS if isinstance(keys.get(key), str))
    if not (model := next((name for name in names if name in SHAPES), None)):
        return None
    if _plain(keys.get("distortionmodel", "none")) not in ("none", model, *_LENSES["plumb_bob"]):
        raise CmaxError(f"the camera model {model!r} can't have this distortion_model: give radtan or none")
    listed = _find(keys, _COEFFICIENTS)
    values = numbers([keys.get(name) for name in SHAPES[model]]) + _pinhole(keys)
    return wide_lens(model, values, numbers(keys[listed[0]]) if listed else [], _size(keys))


def _narrow(keys: dict[str, Any], fisheye: bool) -> Intrinsics:
    model = _lens(keys) or ("equidistant" if fisheye else "")
    distortion = _distortion(keys, model)
    if distortion is None and model not in ("", "none"):
        raise CmaxError(f"the lens model {model} has no distortion coefficients: add them")
    if model == "plumb_bob" and any((distortion or [])[5:]):
        model = "rational_polynomial" if "distortionmodel" not in keys else model
    return Intrinsics.of(_pinhole(keys), model, distortion or [], _size(keys) or None)


def is_fisheye(node: dict[str, Any]) -> bool:
    flags = [value for key, value in plain_keys(node).items() if "fisheye" in key and isinstance(value, str)]
    return any(flag.lower() not in ("0", "false", "no", "") for flag in flags)


def numbers(value: Any) -> list[float]:
    """The numbers in a matrix node, a list of rows, or a run of text."""
    if isinstance(value, dict):
        return numbers(value["data"] if "data" in value else value.get("parameters"))
    if isinstance(value, list):
        return [number for item in value for number in numbers(item)]
    if value is None:
        return []
    return [float(word.replace(",", ".")) for word in str(value).replace("\u2212", "-").split()]


def _plain(key: Any) -> str:
    return re.sub(r"[\s_\-.]", "", str(key).lower())


def _flattened(node: dict[str, Any]) -> dict[str, Any]:
    """With the entries of groups that only wrap values, as in Basalt's, ESIM's and camodocal's files."""
    keys = plain_keys(node)
    for key in [key for key, value in keys.items() if isinstance(value, dict) and "data" not in value]:
        inner = plain_keys(keys[key])
        if {"fx", "k1", "mu"} & set(inner) and (_MATRIX.fullmatch(key) or "param" in key or "dist" in key):
            del keys[key]
            keys |= inner
        elif key == "distortion" and "type" in inner:
            # There, "fisheye" means the field-of-view model.
            keys["distortionmodel"] = "fov" if inner["type"] == "fisheye" else inner["type"]
    for prefix in ("camera", "camera1"):  # ORB-SLAM's.
        keys |= {
            key.removeprefix(prefix): keys.pop(key)
            for key in list(keys)
            if re.fullmatch(rf"{prefix}([fc][xy]|[kp]\d|width|height)", key)
        }
    return keys


def _find(keys: dict[str, Any], pattern: re.Pattern[str]) -> list[str]:
    fitting = (key for key in keys if pattern.fullmatch(key))
    return [k for k in fitting if not isinstance(keys[k], dict) or {"data", "parameters"} & set(keys[k])]


def _pinhole(keys: dict[str, Any]) -> list[float]:
    if names := _find(keys, _MATRIX):
        return numbers(keys[names[0]])
    parts = ("focallength", "principalpoint") if "focallength" in keys else ("fx", "fy", "cx", "cy")
    return numbers([keys.get(part) for part in parts])


def _lens(keys: dict[str, Any]) -> str:
    """The first that is named. Any that we lack is refused, whether it is the projection or the distortion."""
    found = []
    for key in (key for key in _MODEL_KEYS if isinstance(keys.get(key), str)):
        known = [lens for lens, names in _LENSES.items() if _plain(keys[key]) in names]
        if not known and key not in ("model", "type"):
            raise CmaxError(
                f"the camera model {keys[key][:40]!r} is not supported: calibrate as plumb_bob (radtan), "
                "rational_polynomial, equidistant, omni, eucm or ds"
            )
        found += known
    return next(filter(None, found), "")


def _distortion(keys: dict[str, Any], model: str) -> list[float] | None:
    """A key that looks like distortion is used or refused, never skipped."""
    angular = model == "equidistant" or (not model and "k4" in keys and "p1" not in keys)
    order = _ANGULAR if angular and model else _RADIAL_TANGENTIAL
    listed, single = _find(keys, _COEFFICIENTS), [key for key in order if key in keys]
    used = listed[:1] or single
    skipped = [
        key for key in keys if _LOOKS_LIKE_DISTORTION.fullmatch(key) and key not in (*used, *_MODEL_KEYS)
    ]
    for key in [*skipped, *listed[1:], *(["k4"] if angular and not model and not listed else [])]:
        if _may_matter(keys[key]) and (not listed or keys[key] != keys[listed[0]]):
            raise CmaxError(
                f"can't tell how {key} enters the lens model: give distortion_model, and distortion_coefficients "
                "as k1 k2 p1 p2 k3 (or k1 to k4 for equidistant)"
            )
    if listed:
        return numbers(keys[listed[0]])
    return numbers([keys.get(key, 0) for key in order]) if single else None


def _may_matter(value: Any) -> bool:
    """Zeros don't, and nor do flags such as fix_k1."""
    try:
        values = numbers(list(value.values()) if isinstance(value, dict) and "data" not in value else value)
    except (TypeError, ValueError):
        return isinstance(value, dict | list)
    return any(values) and values != [1]


def _size(keys: dict[str, Any]) -> list[float]:
    for key in ("resolution", "imagesize", "cameraresolution", "imgsize"):
        if key in keys:
            sides = plain_keys(keys[key]) if isinstance(keys[key], dict) and "data" not in keys[key] else {}
            return _size(sides) if sides else numbers(keys[key])
    prefix = next((prefix for prefix in ("image", "", "img") if f"{prefix}width" in keys), None)
    return [] if prefix is None else numbers([keys[f"{prefix}width"], keys.get(f"{prefix}height")])


def _imu(keys: dict[str, Any]) -> ImuMounting | None:
    """As Kalibr and `cmax calibrate-imu` write it."""
    if len(matrix := numbers(keys.get("tcamimu"))) != 16:
        return None
    bias, shift = numbers(keys.get("gyrobias")) or [0.0] * 3, numbers(keys.get("timeshiftcamimu")) or [0.0]
    gain = numbers(keys.get("gyroscale")) or [1.0] * 3
    return ImuMounting(np.reshape(matrix, (4, 4))[:3, :3], shift[0], np.reshape(bias, 3), np.reshape(gain, 3))
