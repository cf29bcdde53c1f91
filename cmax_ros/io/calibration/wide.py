"""The wide lenses of Kalibr and Basalt, which CameraInfo can't name. Each is read as the nearest equidistant lens."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from ...core.calibration.lens.conversion import fitted
from ...core.camera import Camera
from ...core.errors import CmaxError
from ..base.intrinsics import Intrinsics

SHAPES = {"omni": ("xi",), "ucm": ("alpha",), "eucm": ("alpha", "beta"), "ds": ("xi", "alpha")}
"""Each model's own parameters, in the order in which Kalibr lists them before fx, fy, cx and cy."""
_NOTICEABLE = 0.3
"""Pixels."""


def wide_lens(
    model: str, numbers: Sequence[float], distortion: Sequence[float], size: Sequence[float]
) -> Intrinsics:
    names = (*SHAPES[model], "fx", "fy", "cx", "cy")
    if len(numbers) != len(names):
        raise CmaxError(f"the camera model {model!r} has {len(numbers)} intrinsics: give {', '.join(names)}")
    if any(distortion) and model != "omni":
        raise CmaxError(f"the camera model {model!r} takes no distortion coefficients: remove them")
    stated = Intrinsics.of(numbers[-4:], "plumb_bob", distortion, size or None)
    sensor = stated.size or (round(2 * numbers[-2]), round(2 * numbers[-1]))
    pinhole = Camera(*sensor, *stated.pinhole, distortion=stated.distortion)
    angles, azimuths = (
        grid.ravel() for grid in np.meshgrid(np.radians(np.arange(1, 75)), np.arange(24) * np.pi / 12)
    )
    directions = np.array([np.cos(azimuths), np.sin(azimuths)])
    with np.errstate(all="ignore"):
        radii = _radii(angles, dict(zip(names, numbers, strict=True)))
        pixels = np.column_stack(pinhole.project(*(radii * directions)))
    # A ray counts until it first leaves the sensor, since the distortion may fold it back later.
    seen = ((pixels > -1) & (pixels < sensor)).all(axis=1) & (radii > 0)
    seen = np.logical_and.accumulate(seen.reshape(24, -1), axis=1).ravel()
    if seen.sum() < 100:
        raise CmaxError(
            f"the {model!r} lens takes no rays to the sensor: check its intrinsics and their order"
        )
    camera, error = fitted((np.tan(angles) * directions).T[seen], pixels[seen], pinhole, "equidistant", 4)
    if error > _NOTICEABLE:
        logging.getLogger(__name__).warning(
            f"the {model} lens is read as equidistant, which misses it by {error:.1f} px: calibrate as pinhole-equi"
        )
    return Intrinsics(
        (camera.fx, camera.fy, camera.cx, camera.cy), camera.model, camera.distortion, stated.size
    )


def _radii(angles: np.ndarray, shape: dict[str, float]) -> np.ndarray:
    """Where rays at these angles from the axis meet the plane. The four models are cases of one formula."""
    across, along = np.sin(angles), np.cos(angles) + shape.get("xi", 0.0)
    alpha, beta = shape.get("alpha", 0.0), shape.get("beta", 1.0)
    return across / (alpha * np.sqrt(beta * across**2 + along**2) + (1 - alpha) * along)
