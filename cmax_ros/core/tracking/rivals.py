"""Other readings of the same events, and what speaks for each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..fit.flows import Translation
from .refinement import fit_plane
from .trajectory import Trajectory

_MOST_RELIEF = 0.08
"""Inverse depths that lie this near to a plane, as a share of their mean, can't rule out its second solution."""
_MOST_BEHIND = 0.03
"""A solution is impossible if it puts more than this share of the scene behind the camera."""
_USUAL_RATE = 0.05
"""rad/s. Slower rotations are all equally likely."""
_TURN_COST, _DRIFT_COST = 0.03, 0.02
"""The share of its sharpness that a reading loses if it turns e times as fast, or if its tiles drift e times as far."""


def merit(trajectory: Trajectory) -> float:
    """Over a few pixels, many readings are about as sharp. A false one turns more, and fits its tiles less well."""
    turn = np.hypot(np.linalg.norm(trajectory.span.rate(len(trajectory.span))[:3]), _USUAL_RATE)
    return float(trajectory.sharpness() * turn**-_TURN_COST * fitness(trajectory))


def fitness(trajectory: Trajectory) -> float:
    """The factor on a reading's sharpness for how little its tiles drift."""
    return float(trajectory.tiles.usual_drift**-_DRIFT_COST)


def second_solution(trajectory: Trajectory, own: Translation) -> Translation | None:
    """A plane π seen from a translation t has the flow of the plane t seen from π, turning by π × t more."""
    span, known = trajectory.span, trajectory.step.known + 1e-9
    plane, travel = fit_plane(span.grid, span.inverse_depths, known), trajectory.refined_from[3:]
    relief = np.abs(span.inverse_depths - span.grid.planes @ plane) @ known / known.sum()
    parallax = span.grid.planes @ travel * (length := np.linalg.norm(plane))
    if relief > _MOST_RELIEF or known @ (parallax < 0) > _MOST_BEHIND * known.sum():
        return None
    return replace(
        own,
        rotation=np.cross(plane, travel),
        direction=plane / length,
        rays=span.grid.rays,
        parallax=np.maximum(parallax, 0),
        evidence=known,
    )


def prior_odds(trajectory: Trajectory, rival: Translation) -> float:
    """Of the rival against the present reading, if every order of magnitude of the angular speed is equally likely.

    A false reading adds a rotation that its translation cancels, so it seldom turns much less than the true one.
    """
    turn, least = trajectory.refined_from[:3], _USUAL_RATE * trajectory.span.duration / 2
    present, other = (np.hypot(np.linalg.norm(rotation), least) for rotation in (turn, turn + rival.rotation))
    return float((present / other) ** 3)
