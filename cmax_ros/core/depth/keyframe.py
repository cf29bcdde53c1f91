"""From a volume of votes to a semi-dense depth map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.grids import box_sum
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
    peaks = find_peaks(volume)
    strong = _strong_pixels(peaks)
    planes, at_limit = _clear_peaks(volume, peaks, strong)
    planes, consistent = _cleaned(volume, planes)
    depth = _depths(volume, planes)
    problem, fatal = _diagnose(volume, len(strong), consistent if np.isfinite(depth).any() else 0, at_limit)
    if fatal:
        depth[:] = np.nan
    return Keyframe(volume.reference, depth, peaks[BEST].copy(), _points(volume, depth, peaks[BEST]), problem)


def _strong_pixels(peaks: np.ndarray) -> np.ndarray:
    """Flat indices of the pixels that lie on an edge."""
    best = peaks[BEST]
    surroundings = box_sum(best, _THRESHOLD_RADIUS) / (2 * _THRESHOLD_RADIUS + 1) ** 2
    strong = (best > surroundings) & (best > _ABOVE_NOISE * (peaks[DENSITY] + 1))
    return np.flatnonzero(strong & (peaks[CENTRE] > peaks[DENSITY]))


def _clear_peaks(volume: Volume, peaks: np.ndarray, strong: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A map of fractional plane numbers, and the planes of the peaks that lie at an end of the range."""
    p, inverse = peaks.reshape(len(peaks), -1)[:, strong], volume.inverse_depths
    at_limit = (p[PLANE] == 0) | (p[PLANE] == len(inverse) - 1)
    # A Gaussian through three planes places the peak between them.
    before, top, after = np.log(p[[BEFORE, BEST, AFTER]] + 1e-9)
    plane = p[PLANE] + (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    prominence = 1 + (_PROMINENCE - 1) * min(1.0, volume.reach * (inverse[-1] - inverse[0]) / 20)
    clear = ~at_limit & (p[RIVAL] < _RIVAL * p[BEST]) & (p[BEST] > prominence * p[MEAN])
    planes = np.full(peaks.shape[1:], np.nan, np.float32)
    planes.flat[strong[clear]] = plane[clear]
    return planes, p[PLANE][at_limit]


def _cleaned(volume: Volume, planes: np.ndarray) -> tuple[np.ndarray, int]:
    """The filtered map, and how many pixels agreed with their neighbours."""
    inverse = volume.inverse_depths
    tolerance = _AGREEMENT / max(volume.reach * (inverse[1] - inverse[0]), 1e-9)
    planes = fit_surfaces(median_of_agreeing(planes, tolerance), tolerance)
    return trim_silhouettes(planes, 3 * tolerance), int(np.isfinite(planes).sum())


def _depths(volume: Volume, planes: np.ndarray) -> np.ndarray:
    levels = volume.inverse_depths
    inverse = levels[0] + (levels[1] - levels[0]) * planes
    found = (planes >= 1) & (planes <= len(levels) - 2) & (inverse * volume.reach > LEAST_PARALLAX / 2)
    return np.where(found, 1 / inverse, np.nan).astype(np.float32)


def _points(volume: Volume, depth: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    camera, reference, (y, x) = volume.camera, volume.reference, np.nonzero(np.isfinite(depth))
    rays = np.stack([(x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy, np.ones(len(x))], axis=1)
    world = rays * depth[y, x, None] @ reference.rotation.T + reference.position
    return np.column_stack([world, contrast[y, x]])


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
