"""Why a keyframe has few points or none: the one cause that the evidence shows."""

from __future__ import annotations

import numpy as np

from .dsi import Dsi

LEAST_PARALLAX = 2.0
"""Pixels, across the depth range and for each point, below which depth can't be told."""
_LEAST_YIELD = 0.12
"""When a smaller share of the strongest pixels passes, those that do are chance."""
_MOST_VIBRATION, _LEAST_YIELD_IF_SHAKEN = 2.0, 0.35
"""More pixels of vibration between the poses split each edge, and the copies meet by chance more often."""
NOISE = "the events show no scene, only noise: uncap or focus the lens"


def too_little_baseline(pixels: float) -> str:
    return (
        f"too little baseline: the camera's travel gives {pixels:.1f} px of parallax across the depth range; "
        "move it sideways (rotation shows no depth)"
    )


def outside_range(typical: float, far: float, near: float) -> str:
    """All three are inverse depths."""
    cure = "raise max_depth" if typical < far else "lower min_depth"
    return (
        f"the scene lies at about {1 / typical:.2g} m, outside {_limits(far, near)}: {cure}, or set both to 0"
    )


def diagnose(dsi: Dsi, strong: int, found: int, at_limit: np.ndarray, pose_fault: str) -> tuple[str, bool]:
    """What is wrong, and whether the points that were found should be withheld."""
    far, near = dsi.inverse_depths[[1, -2]]
    limits = _limits(far, near)
    shaken = dsi.vibration > _MOST_VIBRATION
    least_yield = _LEAST_YIELD_IF_SHAKEN if shaken else _LEAST_YIELD
    fatal = found <= max(30, least_yield * max(strong - len(at_limit), strong / 2))
    if pose_fault:
        return f"the rays do not focus, as {pose_fault}", True
    if dsi.baseline * (near - far) < LEAST_PARALLAX:
        return too_little_baseline(dsi.baseline * (near - far)), True
    if fatal and shaken:
        return (
            f"the rays do not focus, as the camera shakes by {dsi.vibration:.0f} px from pose to pose: "
            "give smooth poses at a higher rate",
            True,
        )
    if len(at_limit) > max(found, 0.2 * strong):
        if np.mean(at_limit == 0) <= 0.5:
            return f"the contrast peaks at the limit of {limits}: lower min_depth", fatal
        cure = "raise max_depth" if far > 1e-12 else "too little baseline for so far a scene; travel further"
        return f"the contrast peaks at the limit of {limits}: {cure}", fatal
    if dsi.undersampled:
        return f"{limits} needs too many planes: raise min_depth, or give the poses in metres", fatal
    if fatal:
        return (
            f"the rays do not focus within {limits}, for no cause that the events show: "
            "check that the scene has texture and stands still, and then the calibration and the poses",
            True,
        )
    return "", False


def _limits(far: float, near: float) -> str:
    if far > 1e-12:
        return f"the depth range {1 / near:.3g} to {1 / far:.3g} m"
    return f"the depth range from {1 / near:.3g} m"
