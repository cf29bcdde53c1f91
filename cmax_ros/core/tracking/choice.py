"""Which structure the scene is taken to have, and which of several readings of the motion is believed.

The tiles' flows choose the structure: the simplest one that explains them nearly as well as any. A reading that is
far from the present one, from a search or from another valley of the flows' cost, has to prove itself on the events:
it is refined, and wins only if they come out sharper. One that is just as sharp goes into the covariance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..contrast.placing import place_points
from ..events import NS
from ..fit.flows import Fit, Flows, Translation
from ..fit.search import Guess, Search
from .lens_check import LensCheck
from .motion import Ambiguity
from .outliers import Consensus, credit
from .refinement import Structure
from .rivals import fitness, merit, prior_odds, second_solution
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
_SUSPECT, _POOR = 0.1, 0.22
"""At the start, a rotation that leaves this flow (px) meets translations. Later, any reading with this
drift meets a search."""
_SHARPER, _AS_SHARP, _MUCH_BLURRED = 1.04, 0.985, 0.96
_PROVEN = 1.01
"""A general scene has to be this much sharper than a rotation that has been followed."""
_FAR_BLURRED = 0.9
"""A plane's second solution is exact but slow to settle, so it loses only below this ratio."""
_STANDING = 0.4
"""A search has to be sharper by this much more to replace a trajectory that the view has long agreed with."""
_JUMP = 0.3
"""Of its results, one that leaves that trajectory's angular velocity altogether counts as this much less sharp."""
_AS_GOOD = 1.15
"""Another valley of the flows' cost is tried on the events if it is within this factor of the present one."""
_SPLIT = 0.7
"""Below this mean credit, the next valley is tried whatever its cost, as the flows of outliers hardly count in that."""
_LEAST_HIDDEN = 0.1
"""The least probability of a translation that is too slow to show."""
_FAR_BETTER, _FAR_LIKELIER = 1.25, 4.0
"""One that is better by this factor, or likelier by the second, is tried soon, and wins if it is about as sharp."""
_MOST_CHANCE, _UNLIKELY = 0.25, 0.1
"""A rival goes into the covariance by its probability, up to the first. Below the second, it hides no normal."""
_BLURRING_PIXELS = 6.0
"""A motion of this length has to be sharper than none."""
_SAME_DIRECTION = np.cos(np.radians(30))
_SEARCHED_PIXELS, _TRIED_PIXELS = 10.0, 30.0
"""The motion of the newest slices on which a search, and another valley, meet the present reading."""
_FEWEST_SEARCHED, _MOST_SEARCHED = 6, 40
_SEARCH_EVENTS = 60_000
"""The most that a search uses, which bounds its work on any sensor."""
_PAUSES = 0.1, 1.0
"""Seconds between trials. The pause doubles while they change nothing."""


class Chooser:
    def __init__(self, optics: Optics, search: Search, prefers_plane: bool) -> None:
        self._optics, self._search, self._prefers_plane = optics, search, prefers_plane
        self._ambiguity, self.consensus, self.lens = Ambiguity(), Consensus(), LensCheck(optics)
        self._chosen = self._trial_due = self._switch_due = 0.0
        self._omega = np.zeros(3)
        """That of the last trajectory that was followed."""
        self._pause, self._beaten = _PAUSES[0], np.zeros(3)
        """The direction of a rival that has lost its trial."""

    @property
    def ambiguity(self) -> Ambiguity:
        return replace(self._ambiguity, conflict=self.consensus.conflict, standing=self.consensus.standing)

    def start(self, span: Span) -> Trajectory | None:
        """The best trajectory of a span that has none yet."""
        found = self._searched(span)
        self._chosen = self._trial_due = self._switch_due = -np.inf
        self.consensus.standing = 0.0
        self._pause, self._beaten = _PAUSES[0], np.zeros(3)
        if not (found and found.settle(0, 2, thorough=True) and self._beats_rest(found)):
            return None
        found = self.review(found, searched=True)
        # The search knows no planes, and a recording may end before the next refinement.
        return found if found.structure is not Structure.PLANE or found.settle(0, 2, thorough=True) else None

    def review(self, trajectory: Trajectory, urgent: bool = False, searched: bool = False) -> Trajectory:
        """The trajectory to go on with, after a refinement. It is `urgent` until the first row has been told."""
        now = trajectory.span.t[-1]
        if not searched:
            self.consensus.update(
                trajectory.tiles, trajectory.span.origin + round(now * NS), self._optics.tolerance
            )
            self._omega = trajectory.span.rate(8)[:3]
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
        self.lens.update(flows, misfits[0], misfits[1], misfits[2], now)
        if (
            trajectory.tiles.usual_drift > _POOR * (1 + self._prefers_plane * self._optics.tolerance)
            and present is Structure.PLANE
        ):
            misfits[1] = np.inf
        structure = self._structure(present, misfits) if best else Structure.NONE
        half = trajectory.span.duration / 2
        self._ambiguity = Ambiguity()
        switches = (structure is Structure.NONE) != (present is Structure.NONE)
        if switches:
            translation = None if structure is Structure.NONE else best
            turn = translation.rotation if translation else rotation.parameters[:3]
            trajectory = self._switched(trajectory, turn, translation, structure, urgent or searched)
        else:
            trajectory.structure = structure
        if trajectory.structure is Structure.NONE:
            self._ambiguity.covariance = self._hidden_translation(flows, rotation) / half**2
        if switches:
            return trajectory
        rivals = [other for other in others if own and other.cost < _AS_GOOD * own.cost]
        better = bool(rivals and own and _FAR_BETTER * rivals[0].cost < own.cost)
        second = second_solution(trajectory, own) if own and not better else None
        rivals = [second] if second else rivals
        odds = prior_odds(trajectory, rivals[0]) if rivals else 0.0
        poor = trajectory.tiles.usual_drift > _POOR
        split = bool(own and others) and credit(trajectory.span.trust[trajectory.tiles.index]).mean() < _SPLIT
        better |= odds > _FAR_LIKELIER
        due = now >= self._trial_due - better * (self._pause - 2 * _PAUSES[0]) or (urgent and better)
        if due and not searched and (rivals or split or poor):
            margin = (1 + _AS_SHARP) / 2 if better else 1 / _AS_SHARP if rivals else _SHARPER
            winner = (
                self._tried(trajectory, (rivals or others)[0], margin, bool(second))
                if rivals or split
                else None
            ) or (self._challenged(trajectory) if poor else None)
            self._pause = _PAUSES[0] if winner else min(2 * self._pause, _PAUSES[1])
            self._trial_due = now + self._pause
            if winner:
                self._beaten, self.consensus.standing = np.zeros(3), 0.0
                return winner
        if rivals and rivals[0].direction @ self._beaten < _SAME_DIRECTION:
            difference = np.r_[rivals[0].rotation, np.linalg.norm(travel) * rivals[0].direction - travel]
            chance = min(odds / (1 + odds), _MOST_CHANCE)
            self._ambiguity = Ambiguity(
                chance * np.outer(difference, difference) / half**2, chance > _UNLIKELY
            )
        return trajectory

    def _beats_rest(self, found: Trajectory) -> bool:
        """A patch of noise or the trail of an object has curvature too, but no motion makes it sharper."""
        if found.distances().max() < _BLURRING_PIXELS:
            return True
        still = found.span.since(0)
        still.poses[:] = 0
        return found.sharpness() > _SHARPER * Trajectory(self._optics, still, Structure.NONE).sharpness()

    def _structure(self, present: Structure, misfits: list[float]) -> Structure:
        least = (
            min(*misfits, 1.0) + _LEAST_MISFIT
        )  # The precisions are scaled so that the present one is near 1.
        for structure, misfit in zip(Structure, misfits, strict=True):
            ratio = _RICHER if present.value <= structure.value else _STAY_RICHER
            if self._prefers_plane:
                ratio = max(ratio * _PLANE_PREFERENCE.get(structure, 1), 1.1)
                ratio *= self._optics.tolerance if structure is Structure.PLANE else 1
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

    def _switched(
        self,
        trajectory: Trajectory,
        turn: np.ndarray,
        translation: Translation | None,
        to: Structure,
        young: bool,
    ) -> Trajectory:
        """Between a rotation alone and a translation, if the events bear that out.

        Free depths fit the flows of any outlier, so they have to make a rotation that has been followed sharper.
        """
        strict, now = to is Structure.GENERAL and not young, trajectory.span.t[-1]
        if strict and now < self._switch_due:
            return trajectory
        other = self._reinterpreted(trajectory, turn, translation, to)
        if other and _sharpness_ratio(other, trajectory) > (_PROVEN if strict else _MUCH_BLURRED):
            return other
        self._switch_due = now + _PAUSES[0]
        return trajectory

    def _tried(
        self, trajectory: Trajectory, rival: Translation, margin: float, exact: bool
    ) -> Trajectory | None:
        other = self._reinterpreted(trajectory, rival.rotation, rival, trajectory.structure)
        ratio = _sharpness_ratio(other, trajectory) if other else 0.0
        self._beaten = rival.direction * (ratio < (_FAR_BLURRED if exact else _AS_SHARP))
        ratio *= fitness(other) / fitness(trajectory) if other else 0.0
        return other if ratio > margin else None

    def _challenged(self, trajectory: Trajectory) -> Trajectory | None:
        """Search the newest slices from rest."""
        first = max(_newest(trajectory, _SEARCHED_PIXELS), len(trajectory.span) - _MOST_SEARCHED)
        if (other := self._searched(trajectory.span.since(first))) is None:
            return None
        # A reading that is fitted to these slices alone is sharper on them, so the present one is fitted likewise.
        own = Trajectory(self._optics, trajectory.span.since(first), trajectory.structure)
        own.inherit(trajectory)
        margin = _SHARPER + _STANDING * self.consensus.standing
        wins = not own.settle(0, 2) or merit(other) > margin * merit(own)
        return other if wins and other.settle(0, 1, thorough=True) else None

    def _searched(self, span: Span) -> Trajectory | None:
        events = place_points(*span.events(round(_SEARCH_EVENTS * span.effort**0.5) // len(span)))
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
            omega = trajectory.span.rate(len(found))[:3]
            jump = np.linalg.norm(omega - self._omega) / (
                np.linalg.norm(omega) + np.linalg.norm(self._omega) + 0.1
            )
            prior = (1 if guess.translation else _SHARPER) * (1 - _JUMP * self.consensus.standing * jump)
            return [(merit(trajectory) * prior, trajectory)]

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


def _sharpness_ratio(other: Trajectory, present: Trajectory) -> float:
    first = _newest(present, _TRIED_PIXELS)
    return other.sharpness(first) / (present.sharpness(first) + 1e-9)


def _newest(trajectory: Trajectory, pixels: float) -> int:
    """The first of the slices that lie within these pixels of the newest."""
    beyond = np.flatnonzero(trajectory.distances() > pixels)
    return max(min(int(beyond[-1]) if len(beyond) else 0, len(trajectory.span) - _FEWEST_SEARCHED), 0)
