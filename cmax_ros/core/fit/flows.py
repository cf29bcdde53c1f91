"""Models of the scene, fitted to the mean flow of each part of the view without a return to the events."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..contrast.tiles import XX, XY, YY, U, V, X, Y
from ..kernels.small import quantile, weighted_quantile
from ..warps.rigid import jacobians
from . import headings

_ROUNDS = 4
_CAUCHY = 6.0
"""A χ² counts less and less beyond this."""
_LENS_ROUNDS, _ANY_LENS = 4, np.array([1e3, 1e3, 1e3, 0.1, 0.3, 0.3])
"""The second holds the standard deviations of a rotation, and of a lens that may be another altogether."""
_OUTLIER = 0.06
"""Flows are scaled to this error (px) for the search over headings, whose robust loss expects it."""


@dataclass(frozen=True)
class Fit:
    parameters: np.ndarray
    covariance: np.ndarray
    misfit: float
    """A robust χ² per degree of freedom."""
    residual: float
    """The flow (px) that it leaves unexplained in most of the view."""


@dataclass(frozen=True)
class Translation:
    """A translation that explains the flows, with the rotation that it leaves."""

    cost: float
    misfit: float
    rotation: np.ndarray
    direction: np.ndarray
    rays: np.ndarray
    parallax: np.ndarray
    """Along each ray, the inverse depth times the distance that the camera moves."""
    evidence: np.ndarray


class Flows:
    """The pixels by which the events along some rays have to be moved after a time, beyond a known rotation."""

    def __init__(
        self,
        focal: float,
        rays: np.ndarray,
        flows: np.ndarray,
        precisions: np.ndarray,
        rotation: np.ndarray,
        error: float,
    ) -> None:
        """`rotation` has been taken out of the flows already, and `error` is their usual one (px)."""
        self._focal, self.rays, self.flows, self.precisions = focal, rays, flows, precisions
        self._jacobians, self.known_rotation = jacobians(rays) * focal, rotation
        self._traces = precisions[:, 0, 0] + precisions[:, 1, 1]
        determinants = precisions[:, 0, 0] * precisions[:, 1, 1] - precisions[:, 0, 1] ** 2
        self._ranks = 1 + np.sqrt(np.abs(4 * determinants)) / self._traces
        """How many numbers each flow is worth: 1 on a straight edge, and 2 in a texture."""
        self._scale = _OUTLIER / max(error, 0.03)
        self._cells = cells = np.empty((YY + 1, len(rays)), np.float32)
        cells[[X, Y]], cells[[U, V]] = rays.T, -flows.T * self._scale
        cells[[XX, XY, YY]] = precisions.reshape(-1, 4)[:, [0, 1, 3]].T / self._traces.mean()
        self._whole = flows + self._jacobians[:, :, :3] @ rotation
        self.size = float(np.sqrt(np.sum(self._whole**2, axis=1) @ self._traces / self._traces.sum()))
        """The RMS flow, with the rotation's."""

    def rotation(self, lens_errors: np.ndarray, sliding: bool = False) -> Fit:
        """A rotation, and errors of the lens with these standard deviations.

        With `sliding`, parameters 3 to 5 are a translation before a frontal plane.
        """
        columns = [self._jacobians[:, :, : 6 if sliding else 3], self._lens_flows()]
        prior = np.r_[np.full(3, 1e3), np.full(3 * sliding, (self.size + 1e-3) / self._focal), lens_errors]
        return self._fit(np.concatenate(columns, axis=2), prior)

    def rotation_through_any_lens(self) -> Fit:
        """A rotation, and radial errors of any size: the true ray of r is r·(1 + z + k1·r² + k2·r⁴).

        The parameters are the rotation's, and z, k1 and k2.
        """
        squares = np.sum(self.rays**2, axis=1)
        powers, outer = (
            np.column_stack([squares**0, squares, squares**2]),
            self.rays[:, :, None] * self.rays[:, None],
        )

        def basis(lens: np.ndarray) -> np.ndarray:
            gain, slope = (
                part[:, None, None] for part in (1 + powers @ lens, powers[:, :2] @ (lens[1:] * (2, 4)))
            )
            inverse = np.eye(2) - outer * slope / np.maximum(gain + slope * squares[:, None, None], 0.1)
            return self._focal * inverse @ jacobians(self.rays * gain[:, 0])[:, :, :3] / np.maximum(gain, 0.1)

        found = np.r_[self._plain_rotation, 0, 0, 0]
        for _ in range(_LENS_ROUNDS):
            turn, here = found[:3], basis(found[3:])
            slopes = (
                np.stack([(basis(found[3:] + step) - here) @ turn for step in 1e-4 * np.eye(3)], axis=2)
                / 1e-4
            )
            fit = self._fit(
                np.concatenate([here, slopes], axis=2), _ANY_LENS, 2, self._whole + slopes @ found[3:], found
            )
            found = fit.parameters
        return fit

    def plane(self) -> Fit:
        x, y = self.rays.T[:, :, None, None]
        across, down = self._jacobians[:, :, 3:4], self._jacobians[:, :, 4:5]
        columns = [self._jacobians[:, :, :5], across * x, down * y, across * y]
        return self._fit(np.concatenate(columns, axis=2), np.full(8, 1e3))

    def translations(self, known: np.ndarray | None = None) -> list[Translation]:
        """The two best, best first. The one in the `known` direction is left out."""
        return [self._translation(valley) for valley in headings.valleys(self._cells, 2, known)]

    def translation_near(self, direction: np.ndarray) -> Translation:
        return self._translation(headings.refine(self._cells, direction))

    def _translation(self, valley: headings.Candidate) -> Translation:
        rotation = valley.omega / (self._scale * self._focal)
        left = self.flows - self._jacobians[:, :, :3] @ rotation
        lines = self._jacobians[:, :, 3:] @ valley.heading
        pulls = (self.precisions @ lines[:, :, None])[:, :, 0]
        evidence = np.abs(np.sum(pulls * lines, axis=1)) + 1e-9
        parallax = np.sum(pulls * left, axis=1) / evidence
        misfit = _misfit(self._squares(left - parallax[:, None] * lines), self._ranks.sum() - len(lines) - 5)
        return Translation(
            valley.misfit, misfit, rotation, valley.heading, self.rays, np.maximum(parallax, 0), evidence
        )

    @cached_property
    def _plain_rotation(self) -> np.ndarray:
        """The whole rotation by least squares, with the lens taken as it is."""
        fit = self._fit(self._jacobians[:, :, :3], np.full(3, 1e3), rounds=1)
        return fit.parameters + self.known_rotation

    def _lens_flows(self) -> np.ndarray:
        """(rays, 2, 4): what errors in the focal length, the principal point and k1 add to a rotation's flow."""
        (x, y), rays = self.rays.T, self.rays
        a, b, c = self._plain_rotation
        flow = self._jacobians[:, :, :3] @ [a, b, c]
        slopes = np.array([[2 * x * b - y * a, -x * a - c], [y * b + c, x * b - 2 * y * a]])
        slopes = self._focal * slopes.transpose(2, 0, 1)
        zoom = flow - (slopes @ rays[:, :, None])[:, :, 0]
        radial = (x * x + y * y)[:, None] * zoom + 2 * rays * np.sum(rays * flow, axis=1, keepdims=True)
        return np.stack([zoom, slopes[:, :, 0], slopes[:, :, 1], radial], axis=2)

    def _squares(self, residuals: np.ndarray) -> np.ndarray:
        return np.abs(np.einsum("ti,tij,tj->t", residuals, self.precisions, residuals))

    def _fit(
        self,
        columns: np.ndarray,
        prior: np.ndarray,
        rounds: int = _ROUNDS,
        flows: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> Fit:
        """Least squares, reweighted by Cauchy's loss. By default, of the flows beyond the known rotation, from zero."""
        pulled, size, flows = self.precisions @ columns, len(prior), self.flows if flows is None else flows
        squares = self._squares(flows if start is None else flows - columns @ start) * (rounds > 1)
        for _ in range(rounds):
            weights = 1 / (1 + squares / (2 + quantile(squares, 0.5)))
            weighted = (pulled * weights[:, None, None]).reshape(-1, size)
            covariance = np.linalg.inv(weighted.T @ columns.reshape(-1, size) + np.diag(prior**-2.0))
            parameters = covariance @ (flows.ravel() @ weighted)
            squares = self._squares(flows - columns @ parameters)
        misfit = _misfit(squares, self._ranks.sum() - size)
        return Fit(parameters, covariance, misfit, _typical(squares, self._traces))


def _misfit(squares: np.ndarray, freedom: float) -> float:
    return float(_CAUCHY * np.log1p(squares / _CAUCHY).sum() + 1) / max(freedom, 1.0)


def _typical(squares: np.ndarray, precisions: np.ndarray) -> float:
    """The residual (px) that most of the view stays within, each part weighed by its precision."""
    return weighted_quantile(squares / precisions, precisions, 0.6) ** 0.5
