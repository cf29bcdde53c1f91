"""The motion of a few events, found from rest by a coarse-to-fine search. It keeps nothing between calls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast import tiles
from ..contrast.placing import Placed
from ..contrast.solver import Solver
from ..contrast.view import View
from ..kernels.threads import Threads
from ..warps import rotation
from ..warps.field import FieldWarp
from ..warps.projective import ProjectiveWarp
from .flows import Flows, Translation

_CELLS, _FEWEST_CELLS = 140, 8
_FLOW_ERROR = 0.06
"""Pixels in half a window."""


@dataclass(frozen=True)
class Guess:
    angular_velocity: np.ndarray
    angular_acceleration: np.ndarray
    translation: Translation | None = None
    """Per half window."""


class Search:
    def __init__(self, view: View, solver: Solver, threads: Threads) -> None:
        self._solver, self._focal = solver, float(view.matrix[0, 0])
        self._rotation = ProjectiveWarp(view, rotation.GENERATORS, threads)
        self._field = FieldWarp(view, threads)
        self._rays = tiles.rays(view, solver.levels[0])

    def rotations(self, events: Placed) -> list[Guess]:
        """Coarse images reach fast motion but can be misled, so the search also starts from fine ones."""
        rest, solver = np.zeros((2, 3)), self._solver
        coarse, fine = (
            solver.descend(self._rotation, events, rest, top)[0] for top in (len(solver.levels), 1)
        )
        differ = self._rotation.speed(coarse - fine) * events.scale > 0.5
        return [Guess(*theta) for theta in (coarse, fine)[: 1 + differ]]

    def translations(self, events: Placed) -> list[Guess]:
        """A plane's motion starts a dense flow, and the headings that explain that flow best give the rest."""
        solver = self._solver
        planar = solver.approach(self._field.whole, events, np.zeros((2, 8)), len(solver.levels), steps=6)
        field = self._field.of_homography(planar[0])
        for level in range(min(2, len(solver.levels) - 1), -1, -1):
            field = solver.climb(self._field, events, field, level, steps=4)[0]
        contrast = solver.measure(self._field, events, field)
        flow = contrast.on_grid(field * events.scale, contrast.shape).reshape(2, -1)
        pooled = max(2, round((flow.shape[1] / _CELLS) ** 0.5))
        quadratics = tiles.quadratics(contrast.weighted, 1.0)
        cells = tiles.pool(quadratics, self._rays, flow, contrast.shape[1], pooled).astype(float)
        if cells.shape[1] < _FEWEST_CELLS:
            return []
        rays, shifts = cells[[tiles.X, tiles.Y]].T, -cells[[tiles.U, tiles.V]].T
        precisions = cells[[tiles.XX, tiles.XY, tiles.XY, tiles.YY]].T.reshape(-1, 2, 2)
        flows = Flows(self._focal, rays, shifts, precisions, np.zeros(3), _FLOW_ERROR)
        return [Guess(found.rotation / events.scale, planar[1, :3], found) for found in flows.translations()]
