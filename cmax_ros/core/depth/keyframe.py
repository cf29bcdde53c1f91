"""From a disparity space image to a semi-dense depth map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.grids import box_sum
from .cleaning import fit_surfaces, median_of_agreeing, trim_silhouettes
from .diagnosis import LEAST_PARALLAX, diagnose
from .dsi import Dsi, Reference
from .peaks import AFTER, BEFORE, BEST, CENTRE, DENSITY, MEAN, PLANE, SECOND_PEAK, find_peaks

_THRESHOLD_RADIUS = 4
_ABOVE_NOISE = 0.3
"""Least contrast per vote. Votes that fall at random give about 0.08."""
_SECOND_PEAK = 0.7
"""The second peak may reach this share of the best."""
_PROMINENCE = 2.0
"""The peak must be this many times the mean over the planes."""
_AGREEMENT = 1.0
"""Neighbours agree when their depths differ by less than this many pixels of parallax."""
_CROWDED = 0.12
"""A keyframe is crowded if the contrast of this share of its edges peaks at the near limit."""
_LEAST_ERROR, _SCATTER = 0.05, 0.8
"""A point's error in pixels of parallax: at least the first, and this share of its neighbours' scatter."""
_AMPLE_PARALLAX, _OF_TYPICAL_PARALLAX = 8.0, 0.3
"""A point needs these pixels of parallax, or this share of its keyframe's median if that is less."""
_LEAST_SHARE, _MOST_SHARE = 0.002, 0.06
"""Its σ as a share of its depth: what the calibration leaves at least, and beyond which it is dropped."""


@dataclass(frozen=True)
class Keyframe:
    """Depth from one reference view: the camera's K and size, without distortion."""

    reference: Reference
    depth: np.ndarray
    """(height, width) in metres along z, NaN where unknown."""
    contrast: np.ndarray
    points: np.ndarray
    """(n, 5): x, y and z in the poses' frame, contrast, and the standard deviation along the ray (m)."""
    outline: np.ndarray
    """More points, on occluding edges. They are right in space, but their pixels may show what lies behind."""
    problem: str
    """Why there are no points, or what went wrong with some; empty if nothing did."""
    crowded: bool
    """Whether much of the scene seems to lie nearer than the range."""


def extract(dsi: Dsi, pose_fault: str = "", jitter: float = 0.0) -> Keyframe:
    """A `pose_fault` withholds the points. `jitter` is what smoothing left in the poses, in pixels."""
    peaks = find_peaks(dsi)
    strong = edge_pixels(peaks)
    planes, at_limit = clear_peaks(dsi, peaks, strong)
    planes, scatter, inner = _cleaned(dsi, planes)
    depth, sigma = _depths(dsi, planes, scatter, jitter)
    found = int(np.isfinite(planes).sum()) if np.isfinite(depth).any() else 0
    problem, fatal = diagnose(dsi, len(strong), found, at_limit, pose_fault)
    if fatal:
        depth[:] = np.nan
    known = np.isfinite(depth)
    crowded = bool(np.sum(at_limit > 0) > _CROWDED * len(strong))
    cloud = _points(dsi, depth, peaks[BEST], sigma)
    depth[~inner] = np.nan
    return Keyframe(
        dsi.reference,
        depth,
        peaks[BEST].copy(),
        cloud[inner[known]],
        cloud[~inner[known]],
        problem,
        crowded,
    )


def edge_pixels(peaks: np.ndarray) -> np.ndarray:
    """Flat indices of the pixels that lie on an edge."""
    best = peaks[BEST]
    surroundings = box_sum(best, _THRESHOLD_RADIUS) / (2 * _THRESHOLD_RADIUS + 1) ** 2
    strong = (best > surroundings) & (best > _ABOVE_NOISE * (peaks[DENSITY] + 1))
    return np.flatnonzero(strong & (peaks[CENTRE] > peaks[DENSITY]))


def clear_peaks(dsi: Dsi, peaks: np.ndarray, strong: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A map of fractional plane numbers, and the planes of the peaks that lie at an end of the range."""
    p = peaks.reshape(len(peaks), -1)[:, strong]
    inverse = dsi.inverse_depths
    at_limit = (p[PLANE] == 0) | (p[PLANE] == len(inverse) - 1)
    # A Gaussian through three planes places the peak between them.
    before, top, after = np.log(p[[BEFORE, BEST, AFTER]] + 1e-9)
    plane = p[PLANE] + (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    prominence = 1 + (_PROMINENCE - 1) * min(1.0, dsi.baseline * (inverse[-1] - inverse[0]) / 20)
    clear = ~at_limit & (p[SECOND_PEAK] < _SECOND_PEAK * p[BEST]) & (p[BEST] > prominence * p[MEAN])
    planes = np.full(peaks.shape[1:], np.nan, np.float32)
    planes.flat[strong[clear]] = plane[clear]
    return planes, p[PLANE][at_limit]


def _cleaned(dsi: Dsi, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The filtered map, the scatter of each pixel's neighbours, and which pixels lie within their silhouettes."""
    inverse = dsi.inverse_depths
    tolerance = _AGREEMENT / max(dsi.baseline * (inverse[1] - inverse[0]), 1e-9)
    planes, scatter = fit_surfaces(median_of_agreeing(planes, tolerance), tolerance)
    return planes, scatter, np.isfinite(trim_silhouettes(planes, 3 * tolerance))


def _depths(
    dsi: Dsi, planes: np.ndarray, scatter: np.ndarray, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    """The depths, and their standard deviations."""
    levels = dsi.inverse_depths
    spacing = dsi.inverse_depths[1] - dsi.inverse_depths[0]
    inverse = np.maximum(levels[0] + spacing * planes, 1e-12)
    parallax = inverse * dsi.baselines()
    found = (planes >= 1) & (planes <= len(levels) - 2) & (parallax > LEAST_PARALLAX / 2)
    if found.any():
        found &= parallax > min(_AMPLE_PARALLAX, _OF_TYPICAL_PARALLAX * np.median(parallax[found]))
    share = np.hypot(np.hypot(_LEAST_ERROR / parallax, _SCATTER * scatter * spacing / inverse), _LEAST_SHARE)
    found &= (share < _MOST_SHARE) | (levels[1] > 0)  # A max_depth that is set is kept to.
    return np.where(found, 1 / inverse, np.nan).astype(np.float32), np.hypot(
        share, np.hypot(dsi.blur, jitter) / parallax
    ) / inverse


def _points(dsi: Dsi, depth: np.ndarray, contrast: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`sigma` is that of the depth along z; the points carry it along their rays."""
    camera = dsi.camera
    reference = dsi.reference
    (y, x) = np.nonzero(np.isfinite(depth))
    rays = np.stack([(x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy, np.ones(len(x))], axis=1)
    world = rays * depth[y, x, None] @ reference.rotation.T + reference.position
    return np.column_stack([world, contrast[y, x], sigma[y, x] * np.linalg.norm(rays, axis=1)])
