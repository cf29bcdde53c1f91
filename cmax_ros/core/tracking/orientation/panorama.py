"""An orientation that is held to a panorama of the windows before.

The panorama's edges and a corrected window are given two times, -1 and 1, and placed as one set of events. Events
of one time don't attract each other, so the rotation of greatest contrast is the one that lays them over each other.
"""

from __future__ import annotations

import numpy as np

from ...contrast.placing import Placed
from ...contrast.solver import Solver
from ...contrast.view import OFF_VIEW, View
from ...events import NS, TRAILING
from ...fit.trust import assess
from ...kernels.jit import aligned_empty
from ...kernels.simd import LANES
from ...kernels.threads import Threads
from ...so3 import quaternion_matrices, quaternion_product, rotvec_quaternion
from ...warps import rotation
from ...warps.projective import ProjectiveWarp
from .sphere import Sphere

HELD, SEARCHING, RENEWED, TRAVELLING = STATES = "held", "searching", "renewed", "travelling"
_EVENTS_PER_PIXEL = 0.3
"""More of a window would only cost time."""
_EDGE_ERROR, _FRONTIER_ERROR = 0.2, 0.04
"""Pixels: by which an edge's events lie off it, depending on the motion; and that new ground adds."""
_LEAST_OVERLAP = 0.05
"""Of the panorama's weight in view, as a share of the window's. With less, this is new ground."""
_LEAST_ALIGNED, _SHARP_POINTS = 0.12, 0.65
"""A match aligns this share of the busy area; or, as among stars and noise, is this sharp where it counts."""
_NEAR = 1.5
"""Pixels of doubt up to which the finest image finds the peak."""
_PATIENCE, _FEWEST_TRIES = 0.7, 4
"""Seconds, and windows, of searching after which the panorama no longer counts."""
_LASTING_TRAVEL = NS // 5
_SHRINK = 4


class Panorama:
    def __init__(self, view: View, solver: Solver, threads: Threads) -> None:
        self._view, self._solver, self._sphere = view, solver, Sphere(view)
        self._warp, self._focal = ProjectiveWarp(view, rotation.GENERATORS, threads), float(view.matrix[0, 0])
        coarse = 1.6 * self._focal / self._sphere.side
        self._finest = next((k for k, level in enumerate(solver.levels) if level.shrink >= coarse), 0)
        self.quaternion, self.state = np.array([0.0, 0.0, 0.0, 1.0]), RENEWED
        self._doubt, self._inherited = np.zeros((3, 3)), 0.0
        """The covariance against the panorama in view, and that part's own variance."""
        self._travelling_since: int | None = None
        self._before_travel = 0.0
        self._failures: list[int] = []

    @property
    def covariance(self) -> np.ndarray:
        """Of the orientation since the first estimate, about the camera's axes."""
        return self._doubt + np.eye(3) * (self._inherited + (_EDGE_ERROR / self._focal) ** 2)

    def picture(self, width: int = 0) -> np.ndarray:
        """mono8, equirectangular, with the first view at its centre. By default as fine as the sensor."""
        return self._sphere.picture(width)

    def begin_at(self, quaternion: np.ndarray, covariance: np.ndarray) -> None:
        self.quaternion, self._doubt = quaternion, covariance

    def advance(self, turn: np.ndarray, covariance: np.ndarray) -> None:
        """Turn as the integrated orientation did."""
        matrix = quaternion_matrices(turn)
        self._doubt = matrix.T @ self._doubt @ matrix + covariance
        self.quaternion = quaternion_product(self.quaternion, turn)

    def travel(self, stamp: int, integrated: np.ndarray) -> None:
        """Parallax changes the view, so the panorama is let go once that has lasted.

        `integrated` is the covariance of the integrated orientation, which also covers a lasting drift.
        """
        if self.state != TRAVELLING or self._travelling_since is None:
            self._travelling_since, self._before_travel = stamp, np.trace(integrated) ** 0.5
        elif stamp - self._travelling_since > _LASTING_TRAVEL:
            self._sphere.clear()
        drift = max(np.trace(integrated) ** 0.5 - self._before_travel, 0) ** 2
        self._doubt = self._doubt + np.eye(3) * max(drift - np.trace(self._doubt), 0) / 3
        self.state, self._failures = TRAVELLING, []

    def hold(self, stamp: int, x: np.ndarray, y: np.ndarray, omega: np.ndarray) -> None:
        """Align events that are corrected to (x, y), and add them if that worked."""
        behind = omega * (TRAILING / (self._warp.rms(omega) + 1e-9))
        self.quaternion = quaternion_product(self.quaternion, rotvec_quaternion(-behind))
        self._hold(stamp, x, y)
        self.quaternion = quaternion_product(self.quaternion, rotvec_quaternion(behind))

    def _hold(self, stamp: int, x: np.ndarray, y: np.ndarray) -> None:
        step = max(1, round(len(x) / (_EVENTS_PER_PIXEL * self._view.sensor[0] * self._view.sensor[1])))
        x, y = x[::step].copy(), y[::step].copy()
        edges, variance = self._sphere.edges(quaternion_matrices(self.quaternion))
        if edges[2].sum() < _LEAST_OVERLAP * len(x) and not (self._sphere and self._is_lost()):
            self.state = HELD if self.state == HELD or not self._doubt.any() else RENEWED
            self._inherited, self._doubt = self._inherited + float(np.trace(self._doubt)) / 3, self._doubt * 0
        elif self._align(x, y, edges):
            self.state, self._inherited = HELD, variance
        elif not self._give_up(stamp):
            self.state = SEARCHING
            return
        self._failures = []
        variance = self._inherited + float(np.trace(self._doubt)) / 3 + (_FRONTIER_ERROR / self._focal) ** 2
        self._sphere.add(x, y, quaternion_matrices(self.quaternion), variance)

    def _is_lost(self) -> bool:
        return bool(np.trace(self._doubt) * self._focal**2 > _NEAR**2)

    def _give_up(self, stamp: int) -> bool:
        """If the orientation was sure, only the scene in view has changed."""
        self._failures.append(stamp)
        if len(self._failures) < _FEWEST_TRIES or abs(stamp - self._failures[0]) < _PATIENCE * NS:
            return False
        if np.trace(self._doubt) > np.radians(3) ** 2:
            self._sphere.clear()
        self._sphere.edges(quaternion_matrices(self.quaternion), forget=True)
        self._inherited += float(np.trace(self._doubt)) / 3
        self.state, self._doubt = RENEWED, self._doubt * 0
        return True

    def _align(self, x: np.ndarray, y: np.ndarray, edges: np.ndarray) -> bool:
        quaternion, found = self.quaternion, None
        if edges.size and not self._is_lost():
            found = self._climb(x, y, edges, self._finest)
        if edges.size and found is None:
            quaternion = quaternion_product(quaternion, rotvec_quaternion(self._rough_turn(x, y, edges)))
            found = self._climb(
                x, y, self._sphere.edges(quaternion_matrices(quaternion))[0], self._finest + 2
            )
        if found is None:
            return False
        turn, noise = found
        noise = noise + np.eye(3) * (_FRONTIER_ERROR / self._focal) ** 2
        gain = (
            self._doubt @ np.linalg.inv(self._doubt + noise) if quaternion is self.quaternion else np.eye(3)
        )
        self.quaternion, self._doubt = (
            quaternion_product(quaternion, rotvec_quaternion(gain @ turn)),
            gain @ noise,
        )
        self._doubt = (self._doubt + self._doubt.T) / 2
        return True

    def _climb(
        self, x: np.ndarray, y: np.ndarray, edges: np.ndarray, top: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The turn from the panorama's view to the window's, and its covariance; None if they don't match."""
        pair, solver = _as_one_window(x, y, edges), self._solver
        theta = solver.approach(self._warp, pair, np.zeros((2, 3)), top, steps=5, last=self._finest + 1)
        theta, converged = solver.climb(self._warp, pair, theta, self._finest, steps=4)
        trust = assess(self._warp, solver.levels[self._finest], self._view, pair.scale)
        return (
            (theta[0], trust.covariance)
            if converged
            and trust.seen == 3
            and (trust.aligned > _LEAST_ALIGNED or trust.sharpness > _SHARP_POINTS)
            else None
        )

    def _rough_turn(self, x: np.ndarray, y: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Beyond the solver's reach: the shift, at each of a few rolls, at which coarse images correlate best."""
        shape, centre = (
            (2 * self._view.height // _SHRINK, 2 * self._view.width // _SHRINK),
            self._view.matrix[:2, 2:],
        )
        known = np.conj(_spectrum(edges[:2], edges[2], shape))
        rolls = np.radians(5) * np.arange(-4, 5)
        best = -np.inf, np.zeros(3)
        for roll in rolls[np.abs(rolls) <= 2 * np.sqrt(self._doubt[2, 2]) + 0.01]:
            turned = (
                np.array([[np.cos(roll), -np.sin(roll)], [np.sin(roll), np.cos(roll)]]) @ ([x, y] - centre)
                + centre
            )
            both = _spectrum(turned, None, shape) * known
            match = np.fft.irfft2(both / (np.abs(both) ** 0.5 + 1e-9), shape)
            peak = (
                np.array(np.unravel_index(match.argmax(), shape)) + np.array(shape) // 2
            ) % shape - np.array(shape) // 2
            down, across = np.arctan(peak * _SHRINK / self._focal)
            if match.max() > best[0]:
                best = match.max(), np.array([down, -across, roll])
        return best[1]


def _as_one_window(x: np.ndarray, y: np.ndarray, edges: np.ndarray) -> Placed:
    split, count = len(x), len(x) + edges.shape[1]
    rows = aligned_empty(4 * (count + -count % LANES)).reshape(4, -1)
    rows[0, :split], rows[1, :split], rows[2, :split], rows[3, :split] = x, y, 1, 1
    rows[:2, split:count], rows[2, split:count] = edges[:2], -1
    rows[3, split:count] = edges[2] * min(split / (edges[2].sum() + 1e-9), 3.0)
    rows[:2, count:], rows[2:, count:] = OFF_VIEW, 0
    return Placed(
        rows[0], rows[1], rows[2], rows[3], count, 0, 0.5, 0.0, np.inf
    )  # No acceleration can be seen.


def _spectrum(places: np.ndarray, weights: np.ndarray | None, shape: tuple[int, int]) -> np.ndarray:
    """Of a coarse image that fills a quarter of `shape`, less its mean."""
    rows, columns = shape[0] // 2, shape[1] // 2
    image = np.histogram2d(
        places[1], places[0], (rows, columns), [(0, rows * _SHRINK), (0, columns * _SHRINK)], weights=weights
    )[0]
    return np.fft.rfft2(np.sqrt(image) - np.sqrt(image).mean(), shape)
