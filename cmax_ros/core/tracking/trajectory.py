"""The one owner of the state: a span's poses and depths, the structure that is assumed, and their covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..camera import Camera
from ..contrast.reference import COUNT, HXX, HYY, Reference
from ..contrast.view import View
from ..events import Events
from ..fit.flows import Flows
from ..warps.rigid import Grid
from .alignment import align
from .knots import Knots
from .outliers import credit, renewed_trust
from .refinement import Step, Structure, refine
from .span import Span
from .tiles import Tiles, read_tiles

_SPAN = 32.0
"""Pixels of rotation in a span. A translation may move the image twice as far, as near things drop out early."""
_LONGEST, _LEAST_MOTION = 0.5, 10.0
"""A span ends after these seconds, unless it would then cover fewer pixels than this."""
_FEWEST_SLICES, _FRESH_SLICES, _SETTLING_SLICES = 8, 8, 12
_ROUGH_SLICES = 4
_RECENTRE = 5.0
"""Pixels by which the reference view may lag behind the newest slice."""
_SETTLED = 0.1
"""A step that changes the tiles' flows by more pixels is followed by a second one."""
_FIRST_AGILITY = 3.0
"""At the start, the motion is expected to change by as much as itself this often a second."""
_AGILITY_LIMITS = np.array([[1e-7] * 3 + [1e-4] * 3, [1e4] * 3 + [10.0] * 3])
_AGILITY_MEMORY = 0.8
"""The share of the evidence on the accelerations that is kept from one refinement to the next."""
_PREDICTION_SLACK = 3.0
"""A prediction from the last two poses errs by this many times the variance that the agility gives."""
_LEAST_MATCH = 0.25
"""New slices that find less than this share of the image's own curvature are lost."""
_LEAST_SUPPORT = 0.5
"""First knots whose events find less than this share of the newest ones' curvature show no motion."""
MEASURED_LENS = np.array([0.01, 0.01, 0.01, 0.005])
_NOMINAL_LENS = np.array([0.1, 0.05, 0.05, 0.25])
"""Standard deviations of the focal length and the principal point, in focal lengths, and of k1. A calibration without
any distortion is taken to be a nominal one."""
_NOMINAL_TOLERANCE = 2.5


class Optics:
    """The tables and images of one camera, which all its trajectories share."""

    def __init__(self, camera: Camera, view: View, trusted: bool = False) -> None:
        """A `trusted` calibration counts as measured even if it has no distortion."""
        self.view, self.grid = view, Grid(view)
        rays = (view.table - view.matrix[:2, 2]) / self.grid.focal
        self.rays = rays.astype(np.float32).reshape(camera.height, camera.width, 2)
        measured = any(camera.distortion) or camera.model == "equidistant"
        self.lens_errors = MEASURED_LENS if measured or trusted else _NOMINAL_LENS
        self.tolerance = 1.0 if measured else _NOMINAL_TOLERANCE
        """How many times the usual drift is still put down to the lens, and not to outliers or relief."""
        self.tile_pixels = np.column_stack(camera.project(*self.grid.rays.T)) / camera.size
        """Where the tiles lie on the sensor, as shares of its width and height."""
        self.coarse, self.scratch = Reference(view, 2), Reference(view, 1)


@dataclass(frozen=True)
class _Target:
    """What new slices are aligned to."""

    fields: np.ndarray
    jacobians: np.ndarray
    curvatures: np.ndarray
    weights: np.ndarray


class Trajectory:
    """`knots`, `tiles` and `step` are those of the last refinement."""

    def __init__(self, optics: Optics, span: Span, structure: Structure) -> None:
        self.optics, self.span, self.structure = optics, span, structure
        self.agility = np.clip(
            np.full(6, _FIRST_AGILITY * np.sum(span.rate(len(span)) ** 2)), *_AGILITY_LIMITS
        )
        """The spectral density of the acceleration on each axis of the pose, as lately seen."""
        self.knots: Knots
        self.tiles: Tiles
        self.step: Step
        self.sums: np.ndarray
        """(knots, all tiles, SUMS): what it measured."""
        self._reference, self._roughness = Reference(optics.view, 1), np.array([self.agility, np.ones(6)])
        self._target: _Target
        self._metric, self._stepped = np.zeros((6, 6)), 0.0
        self._match, self._support = np.zeros(3), np.zeros(0)
        self._flows: tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]
        self.refined_from = np.zeros(6)
        """The span's `half_motion` before the last step, which is what `flows` refers to."""
        self.scale = 1.0
        """What the last step's positions were multiplied by, to keep the typical inverse depth at 1."""

    def pixels(self, changes: np.ndarray) -> np.ndarray:
        """The RMS motion of the image for changes of pose."""
        return np.sqrt(np.maximum(np.sum(changes @ self._metric * changes, axis=-1), 0))

    def distances(self) -> np.ndarray:
        """The pixels from each slice to the newest."""
        return self.pixels(self.span.poses - self.span.poses[-1])

    def flows(self) -> Flows:
        """The tiles' flows over half the span, less the rotation, as they were before the last step."""
        return Flows(*self._flows)

    def supported_since(self) -> float | None:
        """If the first slices hold only noise, as before a motion begins: the time at which edges appear."""
        surplus = (self._support - _LEAST_SUPPORT * np.median(self._support[-4:])) * np.diff(
            self.knots.bounds
        )
        first = self.knots.bounds[int(np.argmin(np.r_[0, np.cumsum(surplus[:-1])]))]
        return float(self.span.t[first - 1 : first + 1].mean()) if first else None

    def inherit(self, other: Trajectory) -> None:
        """Take over what another reading of the same events has learnt of the rotation's accelerations."""
        self.agility[:3], self._roughness[:, :3] = other.agility[:3], other._roughness[:, :3]

    def settle(self, coarse: int, fine: int, thorough: bool = False) -> bool:
        """Refine a rough trajectory, with a sample of the events unless `thorough`. False if it shows nothing."""
        references = [self.optics.coarse] * coarse + [self._reference] * fine
        return all(self._refine(reference, _SETTLING_SLICES, thorough) for reference in references)

    def track(self, events: Events) -> None:
        """Add a slice, and align it to the reference image."""
        span, target, reference = self.span, self._target, self._reference
        span.append(events)
        interval = span.t[-1] - span.t[-2]
        precision = 1 / (_PREDICTION_SLACK * self.agility * interval**3)
        precision[3:] += 1e30 * (self.structure is Structure.NONE)
        self._match += align(
            *span.newest(),
            span.poses[-1],
            span.poses[-2],
            interval,
            span.lead(),
            precision,
            target.fields,
            span.grid.lens,
            reference.image,
            reference.constants,
            self.tiles.index,
            target.jacobians,
            target.curvatures,
            target.weights,
        )
        span.poses[-1, 3:] *= self.structure is not Structure.NONE

    def advance(self, new_slices: int) -> bool:
        """Slide the span over the slices that were tracked, and refine it. False if they were lost."""
        (found, expected, variance), self._match = self._match, np.zeros(3)
        if found + 2 * variance**0.5 < _LEAST_MATCH * expected:
            return False
        self._slide()
        fresh = max(_FRESH_SLICES, new_slices + 4)
        if not self._refine(self._reference, fresh, tracked=True):
            return False
        # What one step leaves over blurs the scene, which would then lose its trust.
        settled = self._stepped < _SETTLED or self.span.effort < 1
        return settled or self._refine(self._reference, fresh, tracked=True)

    def sharpness(self, first: int = 0) -> float:
        """Of the slices from `first` on, by area: it compares trajectories of the same events."""
        span = self.span.since(first)
        span.recentre(span.poses[len(span) // 2])
        fields, everything = span.fields(np.full(len(span.grid), 1e3)), np.array([0, len(span)])
        sums = span.measure(self.optics.scratch, fields, everything, 0, all_parallax=True)[0]
        return float(np.sqrt(np.maximum(sums[:, HXX] + sums[:, HYY], 0)).sum())

    def _slide(self) -> None:
        span = self.span
        changes = span.poses - span.poses[-1]
        rotation, translation = (self.pixels(changes * np.repeat(part, 3)) for part in ((1, 0), (0, 1)))
        too_far = np.maximum(rotation, translation / 2) > _SPAN
        too_old = (span.t < span.t[-1] - _LONGEST) & (self.pixels(changes) > _LEAST_MOTION)
        if len(stale := np.flatnonzero(too_far | too_old)):
            span.drop(max(min(stale[-1], len(span) - _FEWEST_SLICES), 0))
        if max(self.pixels(span.poses[-1]), self.pixels(span.poses[-1] * [0, 0, 0, 1, 1, 1])) > _RECENTRE:
            span.recentre(span.poses[-1])

    def _refine(self, reference: Reference, fresh: int, thorough: bool = True, tracked: bool = False) -> bool:
        """A trajectory that is not `tracked` yet is still rough, so its misfits say nothing of outliers."""
        span, grid = self.span, self.span.grid
        knots = Knots.of(span.t, fresh if thorough else _ROUGH_SLICES)
        fields = span.fields(
            grid.margins(grid.seen_from(span.poses[np.r_[knots.bounds[:-1], -1]], span.inverse_depths))
        )
        sums, motion = span.measure(reference, fields, knots.bounds, fresh * thorough), span.half_motion()
        lines = grid.jacobians[:, :, 3:] @ motion[3:]
        tiles = read_tiles(
            sums,
            knots.t,
            1.5 * reference.shrink,
            lines * (self.structure is Structure.GENERAL),
            self.optics.tolerance,
            credit(span.trust) if tracked else None,
        )
        if tiles is None:
            return False
        credits = np.ones(len(tiles.index))
        if tracked:
            span.trust = renewed_trust(span.trust, tiles, sums[:, :, COUNT].sum(axis=0), grid.shape)
            credits = credit(span.trust[tiles.index])
            tiles = replace(tiles, weights=tiles.weights * credits)
        try:
            step = refine(
                span, knots, tiles, credits, self.structure, self.agility, self.optics.lens_errors[3]
            )
        except np.linalg.LinAlgError:
            return False
        if not (np.abs(step.poses).max() < 1 and np.isfinite(step.inverse_depths).all()):
            return False
        halves = tiles.halves[:, None]
        flows = tiles.drifts / halves + (span.inverse_depths[:, None] * lines)[tiles.index]
        # Outliers keep some say in the choice of the structure, as they may be what the present one lacks.
        precisions = tiles.precisions * (tiles.halves**2 * np.sqrt(credits))[:, None, None]
        self._flows = grid.focal, grid.rays[tiles.index], flows, precisions, motion[:3], tiles.usual_drift
        self.refined_from, totals = motion, sums.sum(axis=1)
        self._support = (totals[:, HXX] + totals[:, HYY]) / (totals[:, COUNT] + 1)
        self.knots, self.tiles, self.step, self.sums = knots, tiles, step, sums
        before = span.jacobians(tiles.index) @ motion
        self._apply(step)
        self._aim(fields)
        moved = self._target.jacobians @ span.half_motion() - before
        squares = np.einsum("ti,tij,tj->t", moved, precisions, moved)
        self._stepped = float(np.sqrt(abs(squares @ tiles.weights) / tiles.information.sum()))
        return True

    def _apply(self, step: Step) -> None:
        span = self.span
        span.poses = span.poses + self.knots.weights_at(span.t) @ step.poses
        if self.structure is not Structure.NONE:
            known = step.known + 1e-12
            self.scale = float(np.clip(np.abs(step.inverse_depths) @ known / known.sum(), 0.5, 2))
            span.inverse_depths = np.clip(step.inverse_depths / self.scale, -0.2, 12)
            span.poses[:, 3:] *= self.scale
        prior = 0.05 * np.array([self.agility, np.ones(6)])
        self._roughness = _AGILITY_MEMORY * self._roughness + step.roughness + prior
        self.agility = np.clip(self._roughness[0] / self._roughness[1], *_AGILITY_LIMITS)

    def _aim(self, fields: np.ndarray) -> None:
        """Prepare the alignment of the next slices, and the measure of the image's motion."""
        span, tiles = self.span, self.tiles
        jacobians, shares = span.jacobians(tiles.index), tiles.information / tiles.information.sum()
        flat = (jacobians * np.sqrt(shares)[:, None, None]).reshape(-1, 6)
        self._metric = flat.T @ flat
        self._target = _Target(fields, jacobians, tiles.curvatures * tiles.noise, tiles.weights / tiles.noise)
        path = self.pixels(np.diff(self.knots.means(span.poses), axis=0)).sum()
        span.slices_per_pixel = int(np.clip(len(span) / (path + 1e-9), 1, len(span) // 2))
