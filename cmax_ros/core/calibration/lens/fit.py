"""Fit one lens, and a rotation for each span, to matches: Gauss-Newton, with the spans' unknowns eliminated.

A match's error is project(H·unproject(before)) − after. H is the span's rotation, plus five small terms for what a
translation does before a plane. Those are expected to be a share of the rotation, which follows the data by MacKay's
fixed point. So it is next to nothing on a tripod, and a hand's travel widens σ instead of bending the lens.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...camera import Camera
from ...events import NS
from ...so3 import hat, quaternion_matrices, rotvec_quaternions
from .matches import Matches, projected, projection_slopes

LENS = 5
"""The unknowns of a lens: the logarithm of f, the principal point as shares of the width, k1 and k2."""
_PRIOR = np.array([2.0, 0.06, 0.06, 0.5, 0.25])
"""Their standard deviations around a centred lens without distortion, whose f is the sensor's width."""
_LONGEST_STEP = np.array([0.25, 0.03, 0.03, 0.15, 0.15])
_TRAVEL = np.zeros((5, 3, 3))
_TRAVEL[[0, 1, 2, 3, 3, 4, 4], [0, 1, 2, 0, 1, 0, 1], [2, 2, 2, 0, 1, 1, 0]] = 1, 1, 1, 0.5, -0.5, 0.5, 0.5
_GENERATORS = np.concatenate([[hat(axis) for axis in np.eye(3)], _TRAVEL])
_FIRST_TRAVEL, _LEAST_TRAVEL = 0.01, 0.002
_CAUCHY, _USUAL_SQUARE = 6.0, 1.0
"""A χ² counts less and less beyond the first. A span whose median is above the second is scaled down to it."""
_MOST_STEPS, _SETTLED = 30, 0.05
"""A step of this share of each σ is the last."""
_ALIKE = NS // 2
"""Spans within this time may err alike."""
_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class LensFit:
    camera: Camera
    covariance: np.ndarray
    """Of the lens's unknowns."""
    rotations: np.ndarray
    """(spans, 3): rotation vectors."""
    travel: float
    """The flow of the translations, as a share of the rotations'."""
    errors: np.ndarray
    """(matches, 2) in pixels."""
    squares: np.ndarray
    """Their χ²."""

    def cost_beside(self, other: LensFit) -> float:
        """By how much its robust χ² exceeds that of another fit to the same matches."""
        scale = _CAUCHY * min(np.nanmedian(self.squares), np.nanmedian(other.squares)) / _USUAL_SQUARE
        own, theirs = (np.log1p(np.fmin(fit.squares / scale, 100)).sum() for fit in (self, other))
        return float(_CAUCHY * (own - theirs))


def unknowns_of(camera: Camera) -> np.ndarray:
    width, height = camera.size
    centre = (camera.cx - (width - 1) / 2) / width, (camera.cy - (height - 1) / 2) / width
    return np.array([np.log(camera.fx / width), *centre, *camera.distortion[:2]])


def changed(camera: Camera, step: np.ndarray) -> Camera:
    """The lens after a step in its unknowns."""
    gain, (x, y) = np.exp(step[0]), step[1:3] * camera.width
    distortion = (*(camera.distortion[:2] + step[3:]), *camera.distortion[2:])
    return Camera(
        *camera.size,
        camera.fx * gain,
        camera.fy * gain,
        camera.cx + x,
        camera.cy + y,
        camera.model,
        distortion,
    )


def sample_rays(camera: Camera) -> np.ndarray:
    """Unit rays of pixels all over the sensor; NaN where the lens has none."""
    u, v = np.meshgrid(*((np.arange(24) + 0.5) * side / 24 for side in camera.size))
    rays = np.column_stack([*camera.unproject(u.ravel(), v.ravel()), np.ones(u.size)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def ray_distance(camera: Camera, other: Camera) -> float:
    """The RMS angle between two lenses' rays, in pixels at the centre, once a common rotation is removed."""
    ours, theirs = sample_rays(camera), sample_rays(other)
    if not (both := np.isfinite(ours + theirs).all(axis=1)).any():
        return np.inf
    left, _, right = np.linalg.svd(ours[both].T @ theirs[both])
    return float(camera.fx * np.sqrt(3 * np.mean((ours[both] @ left @ right - theirs[both]) ** 2)))


def fit_lens(spans: Sequence[Matches], camera: Camera) -> LensFit:
    """From this `camera` on, in its model."""
    problem, travel = _Problem(spans), _FIRST_TRAVEL
    for count in range(_MOST_STEPS):
        equations = problem.equations(camera, robust=count > 1)
        step, covariance, travel = problem.step(equations, unknowns_of(camera), travel, learn=count > 4)
        camera = changed(camera, step)
        if count > 8 and (np.abs(step) < _SETTLED * np.sqrt(covariance.diagonal())).all():
            break
    return LensFit(camera, covariance, problem.rotations(), travel, *problem.errors(camera))


class _Problem:
    def __init__(self, spans: Sequence[Matches]) -> None:
        self._before, self._after, self._precisions = (
            np.concatenate([getattr(span, name) for span in spans])
            for name in ("before", "after", "precisions")
        )
        ends = np.cumsum([len(span) for span in spans])
        self._parts = [slice(end - len(span), end) for span, end in zip(spans, ends, strict=True)]
        self._span_of = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        self._durations = np.array([span.duration for span in spans])
        self._groups = np.unique([span.t // _ALIKE for span in spans], return_inverse=True)[1]
        self._motions = np.zeros((len(spans), len(_GENERATORS)))

    def rotations(self) -> np.ndarray:
        return -self._motions[:, :3]

    def errors(self, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
        """Those of the matches, and their χ². Both are NaN where the lens has no ray."""
        errors = projected(camera, self._moved(camera)[1]) - self._after
        return errors, np.einsum("ni,nij,nj->n", errors, self._precisions, errors)

    def equations(self, camera: Camera, robust: bool) -> np.ndarray:
        """For each span, the weighted products of its columns: its own unknowns, the lens's, and the error."""
        (errors, squares), (points, rays) = self.errors(camera), self._moved(camera)
        pushed = np.einsum("gij,nj->nig", _GENERATORS, points / points[:, 2:])
        own = projection_slopes(camera, rays) @ (pushed[:, :2] - rays[:, :, None] * pushed[:, 2:])
        others = [self.errors(changed(camera, step))[0] for step in _DIFFERENCE * np.eye(LENS)]
        lens = (np.stack(others, axis=2) - errors[:, :, None]) / _DIFFERENCE
        columns = np.concatenate([own, lens, errors[:, :, None]], axis=2)
        known = np.isfinite(columns).all(axis=(1, 2))
        columns[~known], squares[~known] = 0, np.inf
        weighted, products = self._precisions @ columns, []
        for part in self._parts:
            scale = np.clip(np.median(squares[part]) / _USUAL_SQUARE, 1, 1e12)
            weights = (
                1 / (scale + squares[part] / _CAUCHY) if robust else np.full(len(squares[part]), 1 / scale)
            )
            left = (weighted[part] * weights[:, None, None]).reshape(-1, columns.shape[2])
            products.append(left.T @ columns[part].reshape(left.shape))
        return np.array(products)

    def step(
        self, equations: np.ndarray, lens: np.ndarray, travel: float, learn: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Moves the spans' unknowns. Returns the lens's step and covariance, and the new share of travel."""
        count, motions = len(_GENERATORS), self._motions
        angles = np.linalg.norm(motions[:, :3], axis=1)
        # A hand travels about as fast while it turns slowly, so the usual speed of turning counts too.
        scales = np.sqrt(angles * self._durations * angles.sum() / self._durations.sum()) + 1e-6
        stiffness = np.outer((travel * scales) ** -2.0, np.arange(count) >= 3) + 1e-3
        inverse = np.linalg.inv(equations[:, :count, :count] + stiffness[:, None] * np.eye(count))
        coupling = equations[:, :count, count:].copy()
        coupling[:, :, -1] += stiffness * motions
        solved = inverse @ coupling
        reduced = (equations[:, count:, count:] - coupling.swapaxes(1, 2) @ solved)[:, :LENS]
        matrices, gradients = reduced[:, :, :LENS], reduced[:, :, LENS]
        covariance = np.linalg.inv(matrices.sum(axis=0) + np.diag(_PRIOR**-2))
        step = -covariance @ (gradients.sum(axis=0) + lens / _PRIOR**2)
        step /= max(1.0, np.abs(step / _LONGEST_STEP).max())
        motions -= solved @ np.append(step, 1)
        if learn:
            variances = inverse + solved[:, :, :LENS] @ covariance @ solved[:, :, :LENS].swapaxes(1, 2)
            seen = np.sum(1 - (stiffness * variances.diagonal(axis1=1, axis2=2))[:, 3:])
            spread = np.sum((motions[:, 3:] / scales[:, None]) ** 2) + _FIRST_TRAVEL**2
            travel = max(float(spread / (seen + 1)) ** 0.5, _LEAST_TRAVEL)
        return step, self._widened(covariance, matrices, gradients + matrices @ step), travel

    def _widened(self, covariance: np.ndarray, matrices: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Add the jackknife's covariance, from leaving out each group of spans in turn."""
        precision, groups = np.linalg.inv(covariance), np.eye(self._groups.max() + 1)[self._groups].T
        shifts = np.linalg.solve(
            precision - np.tensordot(groups, matrices, 1), (groups @ gradients)[:, :, None]
        )[:, :, 0]
        return covariance + shifts.T @ shifts * (1 - 1 / len(groups))

    def _moved(self, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
        """The rays of `before` at the span's end: as points, and as x and y."""
        matrices = quaternion_matrices(rotvec_quaternions(self._motions[:, :3]))
        matrices = (matrices + np.tensordot(self._motions[:, 3:], _TRAVEL, 1))[self._span_of]
        x, y = camera.unproject(*self._before.T)
        points = matrices[:, :, 0] * x[:, None] + matrices[:, :, 1] * y[:, None] + matrices[:, :, 2]
        return points, points[:, :2] / np.where(points[:, 2:] > 0, points[:, 2:], np.nan)
