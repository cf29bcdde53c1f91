"""Which structure the scene is taken to have, and which of several readings of the motion is believed.

The tiles' flows choose the structure: the simplest one that explains them nearly as well as any. A reading that is
far from the present one, from a search or from another valley of the flows' cost, has to prove itself on the events:
it is refined, and wins only if they come out sharper. One that is just as sharp goes into the covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..contrast.placing import place_points
from ..events import NS
from ..fit.flows import Fit, Flows, Translation
from ..fit.search import Guess, Search
from .refinement import Structure
from .span import Span
from .trajectory import Optics, Trajectory

_PERIOD = 0.06
"""Seconds between two choices of the structure."""
_RICHER, _STAY_RICHER = 1.6, 1.2
"""A structure gives way to a richer one at this ratio of their misfits, and comes back below the second."""
_LEAST_MISFIT = 0.02
_PLANE_PREFERENCE = {Structure.NONE: 0.75, Structure.PLANE: 2.2}
"""Where a plane is asked for, those ratios are multiplied by this."""
_EXACT = 0.08
"""A rotation that leaves fewer pixels of flow needs no rival."""
_SUSPECT, _POOR = 0.1, 0.3
"""At the start, a rotation that leaves this flow (px) meets translations. Later, any reading with this
drift meets a search."""
_SHARPER, _AS_SHARP = 1.04, 0.985
_AS_GOOD = 1.15
"""Another valley of the flows' cost is tried on the events if it is within this factor of the present one."""
_LEAST_HIDDEN = 0.1
"""The least probability of a translation that is too slow to show."""
_FAR_BETTER = 1.25
"""One that is better by this factor is tried soon, and wins if it is about as sharp."""
_SEARCHED_PIXELS, _TRIED_PIXELS = 10.0, 30.0
"""The motion of the newest slices on which a search, and another valley, meet the present reading."""
_FEWEST_SEARCHED, _MOST_SEARCHED = 6, 40
_PAUSES = 0.1, 1.0
"""Seconds between trials. The pause doubles while they change nothing."""


@dataclass
class Ambiguity:
    """The covariance of (ω, v) that other readings add, and whether one of them has another direction."""

    covariance: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    rival: bool = False


class Chooser:
    def __init__(self, optics: Optics, search: Search, prefers_plane: bool) -> None:
        self._optics, self._search, self._prefers_plane = optics, search, prefers_plane
        self.ambiguity = Ambiguity()
        self._chosen = self._trial_due = 0.0
        self._pause, self._rival_lost = _PAUSES[0], False

    def start(self, span: Span) -> Trajectory | None:
        """The best trajectory of a span that has none yet."""
        found = self._searched(span)
        self._chosen, self._trial_due = -np.inf, -np.inf
        self._pause, self._rival_lost = _PAUSES[0], False
        return self.review(found, searched=True) if found and found.settle(0, 2, thorough=True) else None

    def review(self, trajectory: Trajectory, urgent: bool = False, searched: bool = False) -> Trajectory:
        """The trajectory to go on with, after a refinement. It is `urgent` until the first row has been told."""
        now = trajectory.span.t[-1]
        if now < self._chosen + _PERIOD / (3 if urgent else 1):
            return trajectory
        self._chosen, flows, present = now, trajectory.flows(), trajectory.structure
        travel = trajectory.refined_from[3:]
        own = flows.translation_near(travel / np.linalg.norm(travel)) if travel.any() else None
        rotation, plane = flows.rotation(self._optics.lens_errors), flows.plane()
        exact = min(rotation.residual, trajectory.tiles.usual_drift) < _EXACT
        settled = own is None and exact and not self._prefers_plane
        others = [] if settled else flows.translations(own.direction if own else None)
        best = min([*others, own] if own else others, key=lambda found: found.cost, default=None)
        misfits = [rotation.misfit, plane.misfit, best.misfit if best else np.inf]
        if trajectory.tiles.usual_drift > _POOR * (1 + self._prefers_plane) and present is Structure.PLANE:
            misfits[1] = np.inf
        structure = self._structure(present, misfits) if best else Structure.NONE
        half = trajectory.span.duration / 2
        self.ambiguity = Ambiguity()
        if structure is Structure.NONE:
            self.ambiguity.covariance = self._hidden_translation(flows, rotation) / half**2
        if (structure is Structure.NONE) != (present is Structure.NONE):
            translation = None if structure is Structure.NONE else best
            turn = translation.rotation if translation else rotation.parameters[:3]
            return self._reinterpreted(trajectory, turn, translation, structure) or trajectory
        trajectory.structure = structure
        rivals = [other for other in others if own and other.cost < _AS_GOOD * own.cost]
        poor = trajectory.tiles.usual_drift > _POOR
        better = bool(rivals and own and _FAR_BETTER * rivals[0].cost < own.cost)
        due = now >= self._trial_due - better * (self._pause - 2 * _PAUSES[0]) or (urgent and better)
        if due and not searched and (rivals or poor):
            winner = (self._tried(trajectory, rivals[0], better) if rivals else None) or (
                self._challenged(trajectory) if poor else None
            )
            self._pause = _PAUSES[0] if winner else min(2 * self._pause, _PAUSES[1])
            self._trial_due = now + self._pause
            if winner:
                self._rival_lost = False
                return winner
        if rivals and not self._rival_lost:
            difference = np.r_[rivals[0].rotation, np.linalg.norm(travel) * rivals[0].direction - travel]
            self.ambiguity = Ambiguity(np.outer(difference, difference) / (2 * half) ** 2, rival=True)
        return trajectory

    def _structure(self, present: Structure, misfits: list[float]) -> Structure:
        least = (
            min(*misfits, 1.0) + _LEAST_MISFIT
        )  # The precisions are scaled so that the present one is near 1.
        for structure, misfit in zip(Structure, misfits, strict=True):
            ratio = _RICHER if present.value <= structure.value else _STAY_RICHER
            if self._prefers_plane:
                ratio = max(ratio * _PLANE_PREFERENCE.get(structure, 1), 1.1)
            if misfit < ratio * least:
                return structure
        return Structure.GENERAL

    def _hidden_translation(self, flows: Flows, rotation: Fit) -> np.ndarray:
        """A sideways translation can pass for a rotation. It counts by its odds against none at all."""
        sliding = flows.rotation(self._optics.lens_errors, sliding=True)
        slide, spread = sliding.parameters[3:5], sliding.covariance[3:5, 3:5]
        occam = np.sqrt(abs(np.linalg.det(spread))) * (self._optics.grid.focal / (flows.size + 1e-3)) ** 2
        odds = occam**0.5 * np.exp(min(slide @ np.linalg.solve(spread, slide) / 2, 50))
        shift = sliding.parameters[:6] - np.r_[rotation.parameters[:3], 0, 0, 0]
        covariance = max(odds / (1 + odds), _LEAST_HIDDEN) * (
            sliding.covariance[:6, :6] + np.outer(shift, shift)
        )
        covariance[3:, 3:] += sliding.covariance[3:6, 3:6] / (1 + odds)
        return covariance

    def _reinterpreted(
        self,
        trajectory: Trajectory,
        rotation: np.ndarray,
        translation: Translation | None,
        structure: Structure,
    ) -> Trajectory | None:
        span = trajectory.span.since(0)
        stepped = span.half_motion()[:3] - trajectory.refined_from[:3]
        span.reinterpret(span.duration / 2, rotation - stepped, translation)
        other = Trajectory(self._optics, span, structure)
        other.inherit(trajectory)
        return other if other.settle(coarse=1, fine=2) and other.settle(0, 1, thorough=True) else None

    def _tried(self, trajectory: Trajectory, rival: Translation, better: bool) -> Trajectory | None:
        other = self._reinterpreted(trajectory, rival.rotation, rival, trajectory.structure)
        first = _newest(trajectory, _TRIED_PIXELS)
        ratio = other.sharpness(first) / (trajectory.sharpness(first) + 1e-9) if other else 0.0
        self._rival_lost = ratio < _AS_SHARP
        return other if better and ratio > (1 + _AS_SHARP) / 2 else None

    def _challenged(self, trajectory: Trajectory) -> Trajectory | None:
        """Search the newest slices from rest."""
        first = max(_newest(trajectory, _SEARCHED_PIXELS), len(trajectory.span) - _MOST_SEARCHED)
        other = self._searched(trajectory.span.since(first))
        wins = other and other.sharpness() > _SHARPER * trajectory.sharpness(first)
        return other if other and wins and other.settle(0, 1, thorough=True) else None

    def _searched(self, span: Span) -> Trajectory | None:
        events = place_points(*span.events())
        t = (span.t - events.stamp / NS)[:, None]

        def settled(guess: Guess) -> list[tuple[float, Trajectory]]:
            found = span.since(0)
            found.poses = np.hstack([t * t / 2 * guess.angular_acceleration, np.zeros((len(t), 3))])
            found.reinterpret(events.scale, guess.angular_velocity * events.scale, guess.translation)
            found.poses -= found.poses.mean(axis=0)
            trajectory = Trajectory(
                self._optics, found, Structure.GENERAL if guess.translation else Structure.NONE
            )
            if not (
                trajectory.settle(coarse=1 + bool(guess.translation), fine=2) and trajectory.tiles.structured
            ):
                return []
            return [(trajectory.sharpness() * (1 if guess.translation else _SHARPER), trajectory)]

        def sharpest(candidates: list[tuple[float, Trajectory]]) -> Trajectory | None:
            return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None

        candidates = [found for guess in self._search.rotations(events) for found in settled(guess)]
        rotating = sharpest(candidates)
        if (
            rotating
            and min(rotating.flows().rotation(self._optics.lens_errors).residual, rotating.tiles.usual_drift)
            < _SUSPECT
        ):
            return rotating
        return sharpest(
            candidates + [found for guess in self._search.translations(events) for found in settled(guess)]
        )


def _newest(trajectory: Trajectory, pixels: float) -> int:
    """The first of the slices that lie within these pixels of the newest."""
    beyond = np.flatnonzero(trajectory.distances() > pixels)
    return max(min(int(beyond[-1]) if len(beyond) else 0, len(trajectory.span) - _FEWEST_SEARCHED), 0)
