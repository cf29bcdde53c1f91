"""The nearest lens in another model."""

from __future__ import annotations

import numpy as np

from ...camera import Camera

_WIDEST = np.tan(np.radians(75))
"""Rays further off the axis are never used, so they need not fit."""


def fitted(
    rays: np.ndarray, pixels: np.ndarray, like: Camera, model: str, count: int
) -> tuple[Camera, float]:
    """A lens that takes these rays (x, y) to these pixels, and its RMS error (px).

    It has the first `count` coefficients of `model`, and the size and the pixels' aspect of `like`.
    """
    usable = np.hypot(*rays.T) < _WIDEST
    rays, pixels = rays[usable], pixels[usable]
    # Both models are linear in their coefficients, so each gives one column.
    plain, *bent = (
        np.column_stack(
            Camera(*like.size, like.fx, like.fy, 0, 0, model, tuple(unit)).project(*rays.T)
        ).ravel()
        for unit in np.eye(count + 1)[:, 1:]
    )
    columns = np.column_stack(
        [plain, np.tile(np.eye(2), (len(rays), 1)), *(column - plain for column in bent)]
    )
    solution = np.linalg.lstsq(columns, pixels.ravel(), rcond=None)[0]
    gain, cx, cy = solution[:3]
    camera = Camera(*like.size, gain * like.fx, gain * like.fy, cx, cy, model, tuple(solution[3:] / gain))
    return camera, float(np.sqrt(2 * np.mean((columns @ solution - pixels.ravel()) ** 2)))


def converted(camera: Camera, model: str, count: int) -> tuple[Camera, float]:
    """As `fitted`, over the whole sensor."""
    u, v = (grid.ravel() for grid in np.meshgrid(*(np.linspace(0, side - 1, 25) for side in camera.size)))
    rays = np.column_stack(camera.unproject(u, v))
    return fitted(rays, np.column_stack(camera.project(*rays.T)), camera, model, count)
