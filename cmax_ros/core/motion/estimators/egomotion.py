"""The gyroscope, with the heading and the nearness of the scene while the camera is seen to travel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...camera import Camera
from ...contrast.placing import Placed
from ...settings import Settings
from ...warps.rigid import HEADING, NEARNESS
from ..travel import Journey
from .rotation import RotationEstimator

_WIDEST_HEADING = np.radians(20)
"""A heading with a larger standard deviation is not seen."""
_LEAST_EVIDENCE = 0.03
"""A node with less of a typical one's curvature only follows its neighbours."""
_ACROSS = 40
"""About as many pixels as the nearness image has in a row."""


class EgomotionEstimator(RotationEstimator):
    def __init__(self, camera: Camera, settings: Settings) -> None:
        super().__init__(camera, settings)
        warp, step = self._travel.warp, max(1, round(camera.width / _ACROSS))
        u, v = (
            (np.arange(side // step or 1) + 0.5) * side / (side // step or 1) - 0.5 for side in camera.size
        )
        x, y = np.meshgrid((u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy)
        places = (np.array([x, y]) * self._focal + self.view.matrix[:2, 2, None, None]) / warp.cell
        self._inside = (
            (places >= 0).all(axis=0) & (places[0] < warp.shape[1] - 1) & (places[1] < warp.shape[0] - 1)
        )
        (column, row), (right, down) = np.divmod(places * self._inside, 1)
        steps = np.array([0, 1, warp.shape[1], warp.shape[1] + 1])[:, None, None]
        self._corners = (row * warp.shape[1] + column).astype(int) + steps
        self._shares = np.array([a * b for a in (1 - down, down) for b in (1 - right, right)])

    def _travelled(self, events: Placed, journey: Journey) -> dict[str, Any]:
        fields, theta = super()._travelled(events, journey), journey.fit.theta
        if fields["reason"] or not journey.heading_sigma < _WIDEST_HEADING:
            return fields
        rho, evidence = (
            (a[self._corners] * self._shares).sum(axis=0) for a in (theta[NEARNESS], journey.evidence)
        )
        nearness = np.where(self._inside & (evidence > _LEAST_EVIDENCE), rho, np.nan).astype(np.float32)
        return {
            **fields,
            "heading": theta[HEADING].copy(),
            "heading_sigma": journey.heading_sigma,
            "nearness": nearness,
        }
