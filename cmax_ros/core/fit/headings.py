"""A search over all headings, on cells of measured flow alone.

Turning and sideways travel look alike, so the contrast has long valleys and more than one peak. For a given
heading, though, the rest is linear: each cell's ρ explains its flow along the line from the epipole, and ω must
explain what is left across it. Flows are in pixels per half window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast.tiles import XX, XY, YY, U, V, X, Y
from ..kernels.jit import inline, kernel

_COUNT = 200
_Z, _AROUND = (np.arange(_COUNT) + 0.5) / _COUNT, np.arange(_COUNT) * np.pi * (3 - 5**0.5)
_HEMISPHERE = np.column_stack(
    [np.sqrt(1 - _Z**2) * np.cos(_AROUND), np.sqrt(1 - _Z**2) * np.sin(_AROUND), _Z]
)
_SPACING = (2 * np.pi / _COUNT) ** 0.5
_NEIGHBOURS = np.argsort(-np.abs(_HEMISPHERE @ _HEMISPHERE.T), axis=1)[:, 1:9]
_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_OUTLIER = 0.15
"""Pixels of misfit at which a typical cell stops counting."""


@dataclass(frozen=True)
class Candidate:
    misfit: float
    heading: np.ndarray
    omega: np.ndarray


def judge(cells: np.ndarray, headings: np.ndarray) -> Candidate:
    """The best of these headings and their opposites."""
    found = _search(cells, headings, _OUTLIER)
    best = int(found[:, 0].argmin())
    return Candidate(float(found[best, 0]), headings[best] * found[best, 1], found[best, 2:])


def valleys(cells: np.ndarray, most: int, known: np.ndarray | None = None) -> list[Candidate]:
    """The bottoms of the deepest valleys, best first. That of the `known` heading is left out."""
    found = _search(cells, _HEMISPHERE, _OUTLIER)
    misfit = found[:, 0]
    lowest = misfit <= misfit[_NEIGHBOURS].min(axis=1)
    if known is not None:
        lowest &= _HEMISPHERE @ known * found[:, 1] < np.cos(1.5 * _SPACING)
    starts = np.flatnonzero(lowest & (misfit <= 2 * misfit.min()))
    bottoms = [refine(cells, _HEMISPHERE[start]) for start in starts[np.argsort(misfit[starts])[:most]]]
    return sorted(bottoms, key=lambda candidate: candidate.misfit)


def refine(cells: np.ndarray, heading: np.ndarray) -> Candidate:
    for reach in (0.5, 0.3, 0.15):
        star = heading + _STAR * (reach * _SPACING)
        best = judge(cells, star / np.linalg.norm(star, axis=1, keepdims=True))
        heading = best.heading
    return best


@inline
def _solve(
    a: float, b: float, c: float, d: float, e: float, f: float, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """For the symmetric matrix with the upper triangle a b c, d e, f."""
    a, d, f = a * 1.000001 + 1e-9, d * 1.000001 + 1e-9, f * 1.000001 + 1e-9
    p, q, r = d * f - e * e, c * e - b * f, b * e - c * d
    s, t, u = a * f - c * c, b * c - a * e, a * d - b * b
    gain = 1 / (a * p + b * q + c * r)
    return (p * x + q * y + r * z) * gain, (q * x + s * y + t * z) * gain, (r * x + t * y + u * z) * gain


@kernel
def _search(cells: np.ndarray, headings: np.ndarray, outlier: float) -> np.ndarray:
    """For each heading a row: the misfit, the sign that makes ρ positive, and ω. A negative ρ counts as misfit."""
    count, found = cells.shape[1], np.empty((len(headings), 5))
    lines, weights, typical = np.empty((7, count), np.float32), np.empty(count, np.float32), 1e-20
    xs, ys, us, vs = cells[X], cells[Y], cells[U], cells[V]
    for c in range(count):
        typical += (cells[XX, c] + cells[YY, c]) / (2 * count)
    one, zero, gain = np.float32(1), np.float32(0), np.float32(1 / (typical * outlier**2))
    for n in range(len(headings)):
        _across_epipolar_lines(cells, headings[n], lines)
        for c in range(count):  # From no rotation: least squares would follow a fast object.
            weights[c] = one / (one + lines[3, c] * lines[3, c] * gain)
        for _ in range(3):
            a = b = cc = d = e = f = x = y = z = zero
            for c in range(count):
                p, q, r, s, w = lines[0, c], lines[1, c], lines[2, c], lines[3, c], weights[c]
                a, b, cc, d = a + w * p * p, b + w * p * q, cc + w * p * r, d + w * q * q
                e, f, x, y, z = e + w * q * r, f + w * r * r, x + w * p * s, y + w * q * s, z + w * r * s
            omega = _solve(float(a), float(b), float(cc), float(d), float(e), float(f), x, y, z)
            wx, wy, wz = np.float32(omega[0]), np.float32(omega[1]), np.float32(omega[2])
            for c in range(count):
                miss = lines[3, c] - lines[0, c] * wx - lines[1, c] * wy - lines[2, c] * wz
                weights[c] = one / (one + miss * miss * gain)
        forwards = backwards = zero
        for c in range(count):
            miss, shared = (
                lines[3, c] - lines[0, c] * wx - lines[1, c] * wy - lines[2, c] * wz,
                ys[c] * wx - xs[c] * wy,
            )
            u, v = us[c] - (xs[c] * shared - wy + ys[c] * wz), vs[c] - (ys[c] * shared + wx - xs[c] * wz)
            along = lines[4, c] * u + lines[5, c] * v
            behind, ahead = miss * miss + min(along, zero) ** 2, miss * miss + max(along, zero) ** 2
            forwards += behind / (one + behind * gain)
            backwards += ahead / (one + ahead * gain)
        found[n, 0], found[n, 1] = min(forwards, backwards), 1.0 if forwards <= backwards else -1.0
        found[n, 2], found[n, 3], found[n, 4] = omega
    return found


@kernel
def _across_epipolar_lines(cells: np.ndarray, heading: np.ndarray, lines: np.ndarray) -> None:
    """Rows of `lines`: the flow across the line per unit of each ω, the measured one, and the direction along
    the line; each times the root of its curvature."""
    hx, hy, hz, one = np.float32(heading[0]), np.float32(heading[1]), np.float32(heading[2]), np.float32(1)
    for c in range(cells.shape[1]):
        xx, xy, yy = cells[XX, c], cells[XY, c], cells[YY, c]
        x, y = cells[X, c] * hz - hx, cells[Y, c] * hz - hy
        fx, fy = xx * x + xy * y, xy * x + yy * y
        share = one / np.sqrt(abs(x * fx + y * fy) + np.float32(1e-12))
        lines[4, c], lines[5, c], lines[6, c] = (
            fx * share,
            fy * share,
            np.sqrt(abs(xx * yy - xy * xy)) * share,
        )
    for c in range(cells.shape[1]):
        u, v = cells[X, c], cells[Y, c]
        x, y = (u * hz - hx) * lines[6, c], (v * hz - hy) * lines[6, c]
        lines[0, c], lines[1, c] = x * (one + v * v) - y * u * v, y * (one + u * u) - x * u * v
        lines[2, c], lines[3, c] = -x * u - y * v, x * cells[V, c] - y * cells[U, c]
