"""Why a keyframe has few points or none: the one cause that the evidence shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .volume import Volume

LEAST_PARALLAX = 2.0
"""Pixels, across the depth range and for each point, below which depth can't be told."""
_LEAST_YIELD = 0.2
"""When a smaller share of the strongest pixels passes, those that do are chance."""


@dataclass(frozen=True)
class Suspicion:
    """What the events' own motion has shown."""

    poses: str = ""
    """What is wrong with them."""
    noise: bool = False
    nearness: tuple[float, float] | None = None
    """The scene's typical and greatest inverse depth."""
    cleared: bool = False
    """Whether the poses were seen to agree with the events."""
    blur: float = 0.0
    """Pixels by which the rays may be off."""


def too_little_baseline(pixels: float) -> str:
    return (
        f"too little baseline: the camera's travel gives {pixels:.1f} px of parallax across the depth range; "
        "move it sideways (rotation shows no depth)"
    )


def diagnose(
    volume: Volume, strong: int, found: int, at_limit: np.ndarray, suspicion: Suspicion
) -> tuple[str, bool]:
    """What is wrong, and whether the points that were found should be withheld."""
    far, near = volume.inverse_depths[[1, -2]]
    limits = (
        f"the depth range {1 / near:.3g} to {1 / far:.3g} m"
        if far > 1e-12
        else f"the depth range from {1 / near:.3g} m"
    )
    inside = max(strong - len(at_limit), strong / 2)
    fatal = bool(suspicion.poses) or found <= max(30, _LEAST_YIELD / (2 if suspicion.cleared else 1) * inside)
    if volume.reach * (near - far) < LEAST_PARALLAX:
        return too_little_baseline(volume.reach * (near - far)), True
    if fatal and suspicion.noise:
        return "the events show no scene, only noise: uncap or focus the lens", True
    if fatal and suspicion.poses:
        return f"the rays do not focus, as {suspicion.poses}", True
    if fatal and suspicion.nearness and not far < suspicion.nearness[0] < near:
        cure = "raise max_depth" if suspicion.nearness[0] < far else "lower min_depth"
        return (
            f"the scene lies at about {1 / suspicion.nearness[0]:.2g} m, outside {limits}: {cure}, or set both to 0",
            True,
        )
    if len(at_limit) > max(found, 0.2 * strong):
        if np.mean(at_limit == 0) <= 0.5:
            return f"the contrast peaks at the limit of {limits}: lower min_depth", fatal
        cure = "raise max_depth" if far > 1e-12 else "too little baseline for so far a scene; travel further"
        return f"the contrast peaks at the limit of {limits}: {cure}", fatal
    if volume.undersampled:
        return f"{limits} needs too many planes: raise min_depth, or give the poses in metres", fatal
    if fatal:
        rough = "the poses' positions are too rough, the calibration is off, or the scene moves"
        return f"the rays do not focus within {limits}, and the poses' turning is not at fault: {rough}", True
    return "", False
