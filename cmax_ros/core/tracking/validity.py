"""Whether a trajectory is the camera's own motion, and shows all of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import reasons
from ..fit.activity import Activity
from ..kernels.small import diagonalise, quantile
from ..settings import DEFAULTS
from .motion import Motion
from .refinement import Structure
from .trajectory import Optics, Trajectory

_LEAST_MOTION = 0.7
"""Pixels. Events that move less come from hot pixels or flicker."""
_FASTEST = 200.0
"""rad/s, over 1,900 revolutions a minute. More is a wrong unit of time."""
_LEAST_SEEN = 0.01
"""A rotation with less of the best seen one's precision runs along the edges."""
_UNSEEN_SIGMA = 10.0
"""rad/s."""
_MOST_CONFLICT = 0.55
_FRAME_GAIN, _OUTLINE_EVENTS = 0.15, 8000


class Validity:
    def __init__(self, optics: Optics, min_coverage: float) -> None:
        self._optics, self._min_coverage = optics, min_coverage
        self.coverage = 0.0
        """The area that the aligned events span, as a share of the view."""
        self._widest, self._is_only_patch = 0.0, False
        self._framed = 0.0
        """From 0 to 1: how often the scene has lately had a fixed outline."""
        self._object_share = 0.0
        self._unseen = self._last_unseen = np.zeros((3, 3))
        """Covariances of the rotations that the edges don't show. One refinement alone may see them by chance."""

    def begin(self, trajectory: Trajectory, activity: Activity, seen_lately: float) -> None:
        """A small scene counts if nothing else stirs, nothing wider did lately, and it is no island that moves."""
        self._widest = coverage = self._coverage(trajectory)
        self._last_unseen = np.zeros((3, 3))
        self._framed = float(bool(self._has_fixed_outline(trajectory)))
        self._is_only_patch = (
            self._min_coverage <= DEFAULTS["min_coverage"]
            and seen_lately <= 1.5 * coverage
            and activity.is_one_patch(coverage)
            and (activity.reaches_the_border or self._framed > 0)
        )

    def judge(self, trajectory: Trajectory, moved: float, conflict: float) -> str:
        """Why it is not valid; empty if it is. Its image has `moved` these pixels over the span."""
        self.coverage = self._coverage(trajectory)
        self._widest = max(self._widest, self.coverage)
        unseen = self._unseen_rotations(trajectory)
        self._unseen = unseen if unseen.any() else self._last_unseen
        self._last_unseen = unseen
        # Parallax within a patch marks it as a scene. Without any, only its width does.
        enough = self._min_coverage * (1 if trajectory.structure is Structure.GENERAL else 2)
        narrow = float(np.clip(2 - 2 * self._widest / enough, 0, 1)) if enough else 0.0
        if narrow and (fixed := self._has_fixed_outline(trajectory)) is not None:
            self._framed += _FRAME_GAIN * (fixed - self._framed)
        self._object_share = narrow * min(max(2 - 3 * self._framed, 0), 1)
        if conflict > _MOST_CONFLICT:
            return reasons.OUTLIERS
        if self._unseen.any():
            return reasons.AMBIGUOUS
        if moved < _LEAST_MOTION:
            return reasons.STATIC
        if not np.linalg.norm(trajectory.span.rate(len(trajectory.span))[:3]) < _FASTEST:
            return reasons.TOO_FAST
        return reasons.SMALL_COVERAGE if self._widest < self._min_coverage and not self._is_only_patch else ""

    def widened(self, motion: Motion) -> Motion:
        """A narrow scene may be an object before a camera at rest, so 3σ of ω then reach down to zero."""
        sigma = motion.omega * self._object_share**2 / 2.8
        covariance, more = motion.covariance.copy(), np.outer(sigma, sigma) + self._unseen
        covariance[:3, :3] += more
        largest = (
            reasons.SMALL_COVERAGE if 2 * more.trace() > covariance[:3, :3].trace() else motion.largest_error
        )
        return replace(motion, covariance=covariance, drift=motion.drift + more, largest_error=largest)

    def _coverage(self, trajectory: Trajectory) -> float:
        tiles = trajectory.tiles
        weights = np.minimum(tiles.information, quantile(tiles.information, 0.7))
        places = self._optics.tile_pixels[tiles.index].clip(0, 1)
        offsets = places - weights @ places / weights.sum()
        spread = 12 * (offsets.T * weights) @ offsets / weights.sum()
        side = (
            abs(np.linalg.det(spread)) ** 0.25 - len(self._optics.grid) ** -0.5 / 2
        )  # Outer tiles are half full.
        return float(max(side, 0) ** 2)

    def _unseen_rotations(self, trajectory: Trajectory) -> np.ndarray:
        tiles = trajectory.tiles
        jacobians = self._optics.grid.jacobians[tiles.index, :, :3] * np.sqrt(tiles.weights)[:, None, None]
        flat, traces = jacobians.reshape(-1, 3), np.repeat(tiles.information / tiles.weights, 2)
        seen, moved = flat.T @ (tiles.precisions @ jacobians).reshape(-1, 3), (flat.T * traces) @ flat
        directions, shares = diagonalise(seen, moved)
        unseen = directions[:, shares < _LEAST_SEEN * shares.max()]
        unseen = unseen / np.linalg.norm(unseen, axis=0)
        return unseen @ unseen.T * _UNSEEN_SIGMA**2

    def _has_fixed_outline(self, trajectory: Trajectory) -> bool | None:
        """An object takes its outline along. A scene behind a mask, or in a sensor's cropped region, does not.

        None if the image has moved too little to tell.
        """
        span, view = trajectory.span, self._optics.view
        places = span.events(_OUTLINE_EVENTS // len(span))[:2]
        shift = -span.jacobians(trajectory.tiles.index).mean(axis=0) @ span.half_motion() * 1.5
        axis, quarter = int(np.abs(shift).argmax()), places.shape[1] // 4
        early, late = (
            np.percentile(part, [0.1, 99.9]) for part in (places[axis, :quarter], places[axis, -quarter:])
        )
        clean = np.ptp(early) < 0.8 * (view.width, view.height)[axis]  # Else that is the noise's outline.
        return bool(clean and ((late - early) / shift[axis] < 0.5).all()) if abs(shift[axis]) > 2 else None
