"""Whether the motion showed the lens, and how to move if it did not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...events import Size
from .fit import LensFit, changed, ray_distance, sample_rays
from .matches import Matches

HOW = "record ten seconds of turning the camera sideways, up and down, and about its axis, before a textured scene"
_WIDEST_RAYS = 2.0
"""The largest σ of the rays (px) that is accepted."""
_LEAST_SECOND_AXIS = 0.07
"""Of the rotation about the main axis, at least this share is needed about another."""
_MOST_TRAVEL, _MOST_RESIDUAL = 0.1, 0.12
"""The flow of translations before a plane, and the flow that the fit leaves, as shares of the rotations'."""
_CELLS, _FEWEST_IN_A_CELL, _LEAST_COVERAGE = 4, 5, 0.8
"""Of the 4 × 4 parts of the view, this share must have this many matches."""


def ray_sigma(fit: LensFit) -> float:
    variances, directions = np.linalg.eigh(fit.covariance)
    steps = 1e-3 * (directions * np.sqrt(np.abs(variances))).T
    return 1e3 * float(
        np.linalg.norm([ray_distance(fit.camera, changed(fit.camera, step)) for step in steps])
    )


def reach(fit: LensFit) -> float:
    """The share of the pixels that the lens gives a ray, up to 99 %."""
    return min(float(np.isfinite(sample_rays(fit.camera)).all(axis=1).mean()), 0.99)


def is_hopeless(fit: LensFit) -> bool:
    """Whether another round would be in vain."""
    return not 0.15 < fit.camera.fx / fit.camera.width < 30


def coverage(spans: Sequence[Matches], size: Size, cells: int = _CELLS) -> np.ndarray:
    """How many matches lie in each of cells × cells parts of the sensor, by rows."""
    x, y = np.concatenate([span.before for span in spans]).T
    return np.histogram2d(y, x, cells, [(0, size[1]), (0, size[0])])[0]


def problems(fit: LensFit, spans: Sequence[Matches]) -> tuple[str, ...]:
    flow = np.median(np.linalg.norm(fit.rotations, axis=1)) * fit.camera.fx
    residual = np.median(np.nan_to_num(np.linalg.norm(fit.errors, axis=1), nan=flow)) / flow
    if fit.travel > _MOST_TRAVEL or residual > _MOST_RESIDUAL or is_hopeless(fit):
        return (
            "no rotation explains the events, so the camera travelled too far or things moved: turn it on the spot, "
            "before a still scene that is at least two metres away",
        )
    found, turns = [], np.linalg.svd(fit.rotations, compute_uv=False)
    if turns[1] < _LEAST_SECOND_AXIS * turns[0]:
        found.append(f"the camera turned about one axis only: {HOW}")
    if (covered := np.mean(coverage(spans, fit.camera.size) >= _FEWEST_IN_A_CELL)) < _LEAST_COVERAGE:
        found.append(
            f"edges crossed only {covered:.0%} of the view: turn before a scene that has texture all over"
        )
    if not found and (sigma := ray_sigma(fit)) > _WIDEST_RAYS:
        found.append(
            f"the motion was too little: it leaves the rays uncertain by {sigma:.1f} px, and f by "
            f"{fit.covariance[0, 0] ** 0.5:.1%}; {HOW}. A narrow lens needs longer"
        )
    return tuple(found)
