"""What the flow that a rotation leaves unexplained says about travel.

Sliding sideways before a flat scene moves the image almost as turning does. It differs by a little perspective
towards the edges of the view, which a fit of a plane's eight parameters to the cells measures.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast.tiles import NOISE, XX, XY, YY, U, V, X, Y
from ..kernels.jit import brief
from ..kernels.small import diagonalise, eliminate

_LENS_ERROR = 0.04
"""A good calibration may still leave a misfit like that of sideways travel at this share of the image's speed."""
_CORRELATED = 1.5
"""Neighbouring tiles share events, so noise alone makes a cell miss by this much more than their scatter says."""
_TRAVELS = np.array([[0.9, 0.9, 0.02, 0.02, 0.02], [0.6, 0.6, 0.6, 0.3, 0.3], [0.08, 0.08, 0.08, 0.04, 0.04]])
"""Kinds of travel: sideways, any way, and slow. Each gives the spread of the five, as shares of the speed."""
_ODDS = np.log([0.3, 0.3, 0.3])
"""For each against none, before any evidence."""
_MEMORY, _MOST_EVIDENCE = 0.7, 3.0
"""Evidence fades by this much per window, and is capped (in log odds) so that one window can overturn it."""
_FAINT, _CLEAR = (3.0, 2.2), (5.0, 1.2)
"""The strength of the signature, and the standard deviations at which the covariance then puts the other reading."""
_BLIND = 0.08
"""It also puts it that near where a window can't measure sideways travel to about this share of the speed."""
_UNSEEN = 0.35, 4.0
"""A scene that is not flat hides travel from the plane's fit: this much per unit of forward travel, and of relief."""


@dataclass(frozen=True)
class Signature:
    """A plane's motion, fitted to the cells: ω, travel along x, y and z, and two shears; in px per half window."""

    travel: np.ndarray
    """The last five."""
    information: np.ndarray
    """Of those five, per unit of curvature, with ω free."""
    turn: np.ndarray
    """(3, 5): by how much a rotation that is fitted alone is off, per unit of each."""
    misfit: float
    """The RMS flow that the plane leaves unexplained."""
    noise: float
    """The variance that this means for a motion of the whole view."""
    relief: float
    """The part of the misfit that the scatter within the cells does not account for."""

    @staticmethod
    def of(cells: np.ndarray) -> Signature:
        return Signature(*_fit_plane(cells))

    @property
    def size(self) -> float:
        """The RMS flow that the plane explains and a rotation does not."""
        return abs(float(self.travel @ self.information @ self.travel)) ** 0.5

    def strength(self, speed: float) -> float:
        """About 1 without travel. `speed` is the image's, to allow for errors of the lens model; or zero."""
        return self.size**2 / (5 * self.floor(speed))

    def floor(self, speed: float) -> float:
        """The noise, with what the lens may add."""
        return (
            self.noise
            + (_LENS_ERROR * speed) ** 2 * float(self.information[0, 0] + self.information[1, 1]) / 2
        )


class HiddenTravel:
    """Weighs travel against none over the last windows."""

    def __init__(self) -> None:
        self._evidence, self._strength = np.zeros(len(_TRAVELS)), 0.0

    def covariance(self, signature: Signature, speed: float) -> np.ndarray:
        """To add to that of a rotation that was fitted alone, in (px per half window)²."""
        information = signature.information / signature.floor(speed / 2)
        moment = _weigh_travel(signature.travel, information, signature.turn, speed, self._evidence)
        self._strength += (1 - _MEMORY) * (signature.strength(speed) - self._strength)
        clear = (max(self._strength, signature.strength(speed)) - _FAINT[0]) / (_CLEAR[0] - _FAINT[0])
        blind = 1 / (_BLIND * speed * information[0, 0] ** 0.5 + 1e-9) - 1
        clear = min(max(clear, blind, 0), 1)
        moment /= (_FAINT[1] + clear * (_CLEAR[1] - _FAINT[1])) ** 2
        if clear:
            unseen = (_UNSEEN[0] * signature.travel[2]) ** 2 + (_UNSEEN[1] * signature.relief) ** 2
            moment += np.eye(3) * (clear * unseen)
        return moment


@brief
def _fit_plane(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    normal, flows, total, scatter = np.zeros((9, 9)), np.empty((2, 9)), 1e-30, 0.0
    for c in range(cells.shape[1]):
        x, y, a, b, d = (
            np.float64(cells[X, c]),
            np.float64(cells[Y, c]),
            cells[XX, c],
            cells[XY, c],
            cells[YY, c],
        )
        for i, value in enumerate((x * y, -1 - x * x, y, -1.0, 0.0, x, x, y, np.float64(cells[U, c]))):
            flows[0, i] = value
        for i, value in enumerate((1 + y * y, -x * y, -x, 0.0, -1.0, y, -y, x, np.float64(cells[V, c]))):
            flows[1, i] = value
        for i in range(9):
            u, v = a * flows[0, i] + b * flows[1, i], b * flows[0, i] + d * flows[1, i]
            for j in range(9):
                normal[i, j] += u * flows[0, j] + v * flows[1, j]
        total, scatter = total + (a + d) / 2, scatter + cells[NOISE, c]
    for i, j in np.ndindex(9, 9):
        normal[i, j] = normal[i, j] / total + 1e-9 * (i == j)
    eliminate(normal, 0, 3)
    turn, information = normal[:3, 3:8].copy(), normal[3:8, 3:8].copy()
    eliminate(normal, 3, 8)
    left, spare = abs(normal[8, 8]), 2 * cells.shape[1] - 8
    relief = np.sqrt(max(left - _CORRELATED * scatter / total, 0.0))
    return normal[3:8, 8].copy(), information, turn, np.sqrt(left), left / spare if spare > 2 else 1.0, relief


@brief
def _weigh_travel(
    travel: np.ndarray, information: np.ndarray, turn: np.ndarray, speed: float, evidence: np.ndarray
) -> np.ndarray:
    """The mean square of the error in ω that the travel may cause. Updates `evidence`."""
    moment, total, prior = np.zeros((3, 3)), 1.0, np.zeros((5, 5))
    for kind in range(len(_TRAVELS)):
        for i in range(5):
            prior[i, i] = 1 / (_TRAVELS[kind, i] * speed + 1e-6) ** 2
        modes, sharpness = diagonalise(information, prior)
        own, mean, now = np.zeros((3, 3)), np.zeros(3), 0.0
        for j in range(5):
            measured, s, effect = 0.0, max(sharpness[j], 0.0), np.zeros(3)
            for i in range(5):
                measured += modes[i, j] * prior[i, i] * travel[i]
                for axis in range(3):
                    effect[axis] += turn[axis, i] * modes[i, j]
            now += (measured**2 * s * s / (1 + s) - np.log1p(s)) / 2
            for a in range(3):
                mean[a] += effect[a] * measured * s / (1 + s)
                for b in range(3):
                    own[a, b] += effect[a] * effect[b] / (1 + s)
        odds = np.exp(min(_ODDS[kind] + evidence[kind] + now, 200.0))
        evidence[kind] = min(max(_MEMORY * (evidence[kind] + now), -_MOST_EVIDENCE), _MOST_EVIDENCE)
        total += odds
        for a, b in np.ndindex(3, 3):
            moment[a, b] += odds * (own[a, b] + mean[a] * mean[b])
    for a, b in np.ndindex(3, 3):
        moment[a, b] /= total
    return moment
