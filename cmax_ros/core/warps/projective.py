"""Warps of the form x′ ∝ exp(A·Δt)·x, where the 3×3 matrix A is linear in the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast.contrast import Contrast
from ..contrast.placing import Placed
from ..contrast.view import View
from ..contrast.weights import AX, AY, BOUND, GX, GY, HXX, HXY, HYY
from ..kernels.jit import brief, kernel
from ..kernels.simd import LANES, load, store
from ..kernels.small import diagonalise
from ..kernels.threads import Threads

_LEAST_CURVATURE = 0.02
"""Steps assume at least this share of the curvature of perfectly aligned events."""
_LEAST_ACCELERATION_CURVATURE = 0.2
"""The same for the acceleration, which should wait until the speed has aligned something."""
_COARSEST_FOR_ACCELERATION = 4
_COARSE_SIZE = 4
"""Coarse images can't tell subtle motions apart, so only this many leading parameters move on them."""


@dataclass(frozen=True)
class Modes:
    """The contrast near a point, along the motions that diagonalise its curvature.

    Column i of `directions` is a change of the parameters that moves the events by 1 px RMS per unit of tau.
    """

    directions: np.ndarray
    gradient: np.ndarray
    quadratic_gradient: np.ndarray
    """The gradient for a move that grows with tau²."""
    curvature: np.ndarray
    bound: float
    """The curvature that each would have if all events were aligned."""


class ProjectiveWarp:
    """A = Σ θᵢ·generators[i], acting on rays. θ has two rows: the rates (1/s), and how fast they change."""

    def __init__(self, view: View, generators: np.ndarray, threads: Threads) -> None:
        self.size = len(generators)
        self.cautious = False
        """Whether only the finest image may move all parameters, so that they can't bend to fit an object too."""
        self._generators = view.matrix @ generators @ np.linalg.inv(view.matrix)
        self._threads = threads
        self._flows: dict[Contrast, np.ndarray] = {}
        self._last: tuple[np.ndarray, int | None, Modes] | None = None
        points = view.table[:: max(1, len(view.table) // 997)]
        flows = self.flows_at(*points[points[:, 0] >= 0].T).reshape(self.size, -1).astype(float)
        self.metric = flows @ flows.T / (flows.shape[1] / 2)
        self.metric += np.eye(self.size) * (
            1e-9 * np.trace(self.metric)
        )  # A tiny sensor can't show them all.
        corners = np.array([[0, view.width] * 2, [0, 0, view.height, view.height], [1] * 4])
        self._divergence = (3 * self._generators[:, 2] @ corners).T - np.trace(generators, axis1=1, axis2=2)
        self._divergence *= (generators + generators.transpose(0, 2, 1)).any(axis=(1, 2))

    def flows_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The flow per unit of each parameter at the view's pixels (x, y): shape (parameters, 2, points)."""
        points = np.array([x, y, np.ones_like(x)])
        moved = self._generators @ points
        return np.ascontiguousarray(moved[:, 2:] * points[:2] - moved[:, :2], np.float32)

    def tile_flows(self, contrast: Contrast) -> np.ndarray:
        if contrast not in self._flows:
            self._flows[contrast] = self.flows_at(*(a.ravel() for a in np.meshgrid(contrast.x, contrast.y)))
        return self._flows[contrast]

    def speed(self, theta: np.ndarray) -> float:
        return self.rms(theta[0])

    def rms(self, rates: np.ndarray) -> float:
        """The RMS flow that one row of θ causes."""
        return abs(float(rates @ self.metric @ rates)) ** 0.5

    def distance(self, theta: np.ndarray, step: np.ndarray) -> float:
        return self.speed(step)

    def move(self, events: Placed, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        series = _series(self._generators, theta, events.scale)

        def part(a: int, b: int) -> None:
            _move(events.x[a:b], events.y[a:b], events.tau[a:b], series, x[a:b], y[a:b])

        self._threads.run(part, self._threads.split(len(x), LANES))

    def zoom(self, theta: np.ndarray) -> float:
        """The fastest change of log area (1/s) at any corner of the view, apart from the perspective of a turn."""
        return max(map(abs, (self._divergence @ theta[0]).tolist()))

    def modes(self, contrast: Contrast, leading: int | None = None) -> Modes:
        if self._last is None or self._last[0] is not contrast.weighted or self._last[1] != leading:
            found = _modes(self.tile_flows(contrast)[:leading], contrast.weighted, self.metric)
            self._last = contrast.weighted, leading, Modes(*found)
        return self._last[2]

    def step(self, contrast: Contrast, events: Placed, theta: np.ndarray, trust_radius: float) -> np.ndarray:
        modes = self.modes(contrast, _COARSE_SIZE if contrast.shrink > (1 if self.cautious else 2) else None)
        times = (
            events.scale,
            events.skew,
            events.bend if contrast.shrink <= _COARSEST_FOR_ACCELERATION else np.inf,
        )
        return _newton(
            modes.directions,
            modes.gradient,
            modes.quadratic_gradient,
            modes.curvature,
            modes.bound,
            trust_radius,
            times,
            self.size,
        )


@brief
def _series(generators: np.ndarray, theta: np.ndarray, scale: float) -> np.ndarray:
    """M₁, M₂, M₃ of M(τ) = I + M₁τ + M₂τ² + M₃τ³, which solves M′ = M·(a + bτ)."""
    a, b = np.zeros((3, 3)), np.zeros((3, 3))
    series = np.zeros((3, 3, 3), np.float32)
    for i, j in np.ndindex(3, 3):
        for k in range(len(generators)):
            a[i, j] += generators[k, i, j] * theta[0, k] * scale
            b[i, j] += generators[k, i, j] * theta[1, k] * scale**2
    for i, j in np.ndindex(3, 3):
        series[0, i, j] = a[i, j]
        series[1, i, j] = (a[i, 0] * a[0, j] + a[i, 1] * a[1, j] + a[i, 2] * a[2, j] + b[i, j]) / 2
    for i, j in np.ndindex(3, 3):
        total = 0.0
        for k in range(3):
            total += series[1, i, k] * a[k, j] + a[i, k] * b[k, j]
        series[2, i, j] = total / 3
    return series


@kernel
def _move(
    x: np.ndarray, y: np.ndarray, tau: np.ndarray, m: np.ndarray, out_x: np.ndarray, out_y: np.ndarray
) -> None:
    def row(r: int, u: float, v: float, t: float) -> float:
        first = u * m[0, r, 0] + (v * m[0, r, 1] + m[0, r, 2])
        second = u * m[1, r, 0] + (v * m[1, r, 1] + m[1, r, 2])
        third = u * m[2, r, 0] + (v * m[2, r, 1] + m[2, r, 2])
        return t * (first + t * (second + t * third))

    for i in range(0, len(x), LANES):
        u, v, t = load(x, i), load(y, i), load(tau, i)
        inverse = 1 / (1 + row(2, u, v, t))
        store(out_x, i, (u + row(0, u, v, t)) * inverse)
        store(out_y, i, (v + row(1, u, v, t)) * inverse)


@brief
def _modes(
    flows: np.ndarray, tiles: np.ndarray, everywhere: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    size = len(flows)
    sums = tiles.reshape(len(tiles), -1)
    gradients, hessian, metric = np.zeros((2, size)), np.zeros((size, size)), np.zeros((size, size))
    gx, gy, hxx, hxy, hyy, weight = sums[GX], sums[GY], sums[HXX], sums[HXY], sums[HYY], sums[BOUND]
    ax = sums[AX]
    ay = sums[AY]
    total = np.float32(1e-20)
    for t in range(len(gx)):
        total += abs(weight[t])
    for i in range(size):
        ux, uy = flows[i, 0], flows[i, 1]
        gradient = quadratic_gradient = np.float32(0)
        for t in range(len(gx)):
            gradient += ux[t] * gx[t] + uy[t] * gy[t]
            quadratic_gradient += ux[t] * ax[t] + uy[t] * ay[t]
        gradients[0, i], gradients[1, i] = gradient, quadratic_gradient
        for j in range(i + 1):
            vx, vy = flows[j, 0], flows[j, 1]
            bend, overlap = np.float32(0), np.float32(0)
            for t in range(len(gx)):
                bend += ux[t] * (hxx[t] * vx[t] + hxy[t] * vy[t]) + uy[t] * (hxy[t] * vx[t] + hyy[t] * vy[t])
                overlap += abs(weight[t]) * (ux[t] * vx[t] + uy[t] * vy[t])
            hessian[i, j] = hessian[j, i] = bend
            # Distance is measured where the events are; a trace of the whole view keeps it definite.
            metric[i, j] = metric[j, i] = overlap / total + 0.01 * everywhere[i, j]
    directions, curvature = diagonalise(hessian, metric)
    projected = np.zeros((2, size))
    for row, i, j in np.ndindex(2, size, size):
        projected[row, j] += directions[i, j] * gradients[row, i]
    return directions, projected[0], projected[1], curvature, float(total) / 2


@brief
def _newton(
    directions: np.ndarray,
    gradient: np.ndarray,
    quadratic_gradient: np.ndarray,
    curvature: np.ndarray,
    bound: float,
    trust_radius: float,
    times: tuple[float, float, float],
    size: int,
) -> np.ndarray:
    step = np.zeros((2, size))
    (scale, skew, bend) = times
    for j in range(len(gradient)):
        damped = max(curvature[j], _LEAST_CURVATURE * bound, abs(gradient[j]) / trust_radius)
        remaining = (quadratic_gradient[j] - skew * gradient[j]) / bend
        acceleration = remaining / max(
            damped, _LEAST_ACCELERATION_CURVATURE * bound, 2 * abs(remaining) / trust_radius
        )
        for i in range(len(gradient)):
            step[0, i] += directions[i, j] * (gradient[j] / damped - skew * acceleration) / scale
            step[1, i] += directions[i, j] * 2 * acceleration / scale**2
    return step
