"""The report's section on what the estimator ignored."""

from __future__ import annotations

import numpy as np

from ...core.estimators import Estimate, Estimator
from ...core.events import NS
from ...core.render import Renderer, tinted
from .page import Page, figure, show

_PERIOD = NS // 20


class OutlierTally:
    """How often each pixel of the sensor was among the outliers, and the picture that had most of them."""

    def __init__(self, estimator: Estimator, renderer: Renderer) -> None:
        self._estimator, self._renderer = estimator, renderer
        self._counts, self._masks = np.zeros(estimator.view.sensor[::-1]), 0
        self._last: int | None = None
        self._worst: tuple[float, int, np.ndarray] | None = None

    def add(self, estimate: Estimate) -> None:
        if self._last is not None and abs(estimate.t - self._last) < _PERIOD:
            return
        if (mask := self._estimator.outliers()) is None:
            return
        self._last, self._counts, self._masks = estimate.t, self._counts + mask, self._masks + 1
        if estimate.valid and (self._worst is None or mask.mean() > self._worst[0]):
            outliers = self._renderer.undistorted(mask)
            self._worst = mask.mean(), estimate.t, tinted(self._renderer.picture(corrected=True), outliers)

    def add_to(self, page: Page) -> None:
        if self._worst is None:
            return
        drawing, axes = figure(1, 2, 4.2)
        show(axes[0, 0], self._worst[2], f"the most in a valid estimate, at {self._worst[1] / NS:.3f} s")
        often = show(
            axes[0, 1], 100 * self._counts / self._masks, "on the sensor", vmin=0, vmax=100, cmap="magma"
        )
        drawing.colorbar(often, label="% of the time")
        text = "Red events don't follow the camera's motion. Give --mask for what stays in one place on the sensor."
        page.section("Outliers", text, drawing)
