"""The depths that are searched: those that the settings give, and otherwise those that the scene shows."""

from __future__ import annotations

import numpy as np

from ..settings import Settings
from .sweep import Survey

_ROOM = 1.35
"""The range reaches this much nearer than the nearest that was seen."""
_SURE_PARALLAX = 4.0
"""Pixels of typical parallax from which a survey fixes the range."""
_GUESS = 2.0
"""The scene's depth (m) that is assumed until one is known."""


class DepthRange:
    """All values are inverse depths (1/m)."""

    def __init__(self, settings: Settings) -> None:
        self._given = settings.min_depth and 1 / settings.min_depth
        self.far = settings.max_depth and 1 / settings.max_depth
        self.typical = max(1 / _GUESS, 2 * self.far)
        self.near = self._given or max(4 / _GUESS, 10 * self.far)
        if self._given:
            self.typical = max(float(np.sqrt(self._given * self.far)), self._given / 4)
        self._measured = False

    @property
    def span(self) -> float:
        return self.near - self.far

    @property
    def is_automatic(self) -> bool:
        return not self._given

    @property
    def is_known(self) -> bool:
        return self._measured or not self.is_automatic

    def adopt(self, survey: Survey) -> None:
        """Set the range from a survey of the first events. With little parallax, it is only a rough one."""
        if len(survey.inverse_depths):
            typical, nearest = np.percentile(survey.inverse_depths, [50, 95])
            self._measured = max(typical, nearest / 5) * survey.baseline > _SURE_PARALLAX
            self._set(max(typical, nearest / 10, 1 / survey.baseline), nearest)

    def follow(self, depth: np.ndarray, crowded: bool) -> None:
        """Set the range from a keyframe's depths. It is `crowded` if many of its peaks lay at the near limit."""
        known = 1 / depth[np.isfinite(depth)]
        self._measured = len(known) > 0
        if crowded:
            self._set(float(np.median(known)) if len(known) else 2 * self.typical, 1.5 * self.near)
        elif len(known):
            self._set(
                float(np.median(known)), max(float(np.percentile(known, 99.5)), 0.65 * self.near / _ROOM)
            )

    def _set(self, typical: float, nearest: float) -> None:
        self.typical = max(typical, self.far)
        self.near = self._given or max(_ROOM * nearest, 1.8 * self.typical)
