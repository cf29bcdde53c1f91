"""From a volume of votes to a semi-dense depth map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.box_sum import box_sum
from .cleaning import fit_surfaces, median_of_agreeing, trim_silhouettes
from .peaks import AFTER, BEFORE, BEST, CENTRE, DENSITY, MEAN, PLANE, RIVAL, find_peaks
from .volume import Reference, Volume

LEAST_PARALLAX = 2.0
"""Pixels, across the depth range and for each point, below which depth can't be told."""
_THRESHOLD_RADIUS = 4
_ABOVE_NOISE = 0.3
"""Least contrast per vote. Votes that fall at random give about 0.08."""
_RIVAL = 0.7
"""The second peak may reach this share of the best."""
_PROMINENCE = 2.0
"""The peak must be this many times the mean over the planes."""
_AGREEMENT = 1.0
"""Neighbours agree when their depths differ by less than this many pixels of parallax."""
_LEAST_YIELD = 0.2
"""When a smaller share of the strongest pixels passes, those that do are chance."""


@dataclass(frozen=True)
class Keyframe:
    """Depth from one reference view: the camera's K and size, without distortion."""

    reference: Reference
    depth: np.ndarray
    """(height, width) in metres along z, NaN where unknown."""
    contrast: np.ndarray
    points: np.ndarray
    """(n, 4): x, y and z in the poses' frame, and contrast."""
    problem: str
    """Why there are no points, or what went wrong with some; empty if nothing did."""


def extract(volume: Volume) -> Keyframe:
    peaks, inverse = find_peaks(volume), volume.inverse_depths
    best, spacing = peaks[BEST], inverse[1] - inverse[0]
    surroundings = box_sum(best, _THRESHOLD_RADIUS) / (2 * _THRESHOLD_RADIUS + 1) ** 2
    strong = (best > surroundings) & (best > _ABOVE_NOISE * (peaks[DENSITY] + 1))
    where = np.flatnonzero(strong & (peaks[CENTRE] > peaks[DENSITY]))
    p = peaks.reshape(len(peaks), -1)[:, where]
    at_limit = (p[PLANE] == 0) | (p[PLANE] == len(inverse) - 1)
    # A Gaussian through three planes places the peak between them.
    before, top, after = np.log(p[[BEFORE, BEST, AFTER]] + 1e-9)
    plane = p[PLANE] + (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    prominence = 1 + (_PROMINENCE - 1) * min(1.0, volume.reach * (inverse[-1] - inverse[0]) / 20)
    clear = ~at_limit & (p[RIVAL] < _RIVAL * p[BEST]) & (p[BEST] > prominence * p[MEAN])
    planes = np.full(best.shape, np.nan, np.float32)
    planes.flat[where[clear]] = plane[clear]
    tolerance = _AGREEMENT / max(volume.reach * spacing, 1e-9)
    planes = fit_surfaces(median_of_agreeing(planes, tolerance), tolerance)
    consistent = int(np.isfinite(planes).sum())
    planes = trim_silhouettes(planes, 3 * tolerance)

    found = np.isfinite(planes) & (planes >= 1) & (planes <= len(inverse) - 2)
    found &= (inverse[0] + spacing * planes) * volume.reach > LEAST_PARALLAX / 2
    problem, fatal = _diagnose(volume, len(where), consistent if found.any() else 0, p[PLANE][at_limit])
    depth = np.where(found & (not fatal), 1 / (inverse[0] + spacing * planes), np.nan).astype(np.float32)
    camera, reference, (y, x) = volume.camera, volume.reference, np.nonzero(np.isfinite(depth))
    rays = np.stack([(x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy, np.ones(len(x))], axis=1)
    world = rays * depth[y, x, None] @ reference.rotation.T + reference.position
    return Keyframe(reference, depth, best.copy(), np.column_stack([world, best[y, x]]), problem)


def too_little_baseline(pixels: float) -> str:
    return (
        f"too little baseline: the camera's travel gives {pixels:.1f} px of parallax across the depth range; "
        "move it sideways (rotation shows no depth)"
    )


def _diagnose(volume: Volume, strong: int, found: int, at_limit: np.ndarray) -> tuple[str, bool]:
    """What is wrong, and whether the points that were found should be withheld."""
    inverse = volume.inverse_depths
    pixels = volume.reach * (inverse[-2] - inverse[1])
    limits = f"the depth range {1 / inverse[-2]:g} to {1 / inverse[1]:g} m"
    fatal = found <= _LEAST_YIELD * max(strong - len(at_limit), strong / 2) or found < 30
    if pixels < LEAST_PARALLAX:
        return too_little_baseline(pixels), True
    if len(at_limit) > max(found, 0.2 * strong):
        cure = "raise max_depth" if np.mean(at_limit == 0) > 0.5 else "lower min_depth"
        return f"the contrast peaks at the limit of {limits}: {cure}", fatal
    if volume.undersampled:
        return f"{limits} needs too many planes: raise min_depth, or give the poses in metres", fatal
    if fatal:
        return (
            f"the rays do not focus within {limits}: check min_depth and max_depth, the calibration, "
            "camera_in_body, pose_time_offset and the quaternions' order (x y z w), "
            "and that the events are more than noise"
        ), True
    return "", False
