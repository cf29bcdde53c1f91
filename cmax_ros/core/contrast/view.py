"""The image plane that events are warped in."""

from __future__ import annotations

import logging

import numpy as np

from ..camera import Camera
from ..errors import CmaxError
from ..events import Size

_WIDEST_RAY = np.tan(np.radians(72))
"""A pinhole image can't hold rays much further off the axis."""
_MOST_GROWTH = 1.6
"""How much larger than the sensor, per side, the undistorted image may be before it is scaled down."""
_FREE_GROWTH, _MOST_FREE_SHRINKING = 1.2, 1.25
"""Undistortion stretches the corners without adding detail, so a little scaling down saves time at no cost."""
OFF_VIEW = -1e6


class View:
    """A padded image plane, and for each sensor pixel its place on that plane.

    `matrix` takes rays to the plane's pixels. `outline` holds the left, right, top and bottom border of
    what the sensor sees, each as (position along the border, position across it).
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, focal: float, quiet: bool = False) -> None:
        height, width = x.shape
        seen = x * x + y * y < _WIDEST_RAY**2
        if not seen.any():
            raise CmaxError("the calibration maps no pixel to a usable ray: check its values and their order")
        x0, x1, y0, y1 = x[seen].min(), x[seen].max(), y[seen].min(), y[seen].max()
        growth = max((x1 - x0) * focal / width, (y1 - y0) * focal / height)
        focal /= max(min(max(1.0, growth / _FREE_GROWTH), _MOST_FREE_SHRINKING), growth / _MOST_GROWTH)
        pad = 8
        self.sensor: Size = (width, height)
        self.width, self.height = int((x1 - x0) * focal) + 2 * pad, int((y1 - y0) * focal) + 2 * pad
        self.matrix = np.array([[focal, 0, pad - x0 * focal], [0, focal, pad - y0 * focal], [0, 0, 1]])
        if not (seen.all() or quiet):
            logging.getLogger(__name__).warning(
                f"ignoring {seen.size - seen.sum():,} pixels over 72° off the axis or beyond the lens model's reach"
            )
        u = np.where(seen, x * focal + self.matrix[0, 2], OFF_VIEW)
        v = np.where(seen, y * focal + self.matrix[1, 2], OFF_VIEW)
        self.table = np.stack([u, v], axis=-1).astype(np.float32).reshape(-1, 2)
        self.outline = (*_borders(v, u, seen), *_borders(u.T, v.T, seen.T))
        self.spread = _spread(u, v, seen)
        """√det of the covariance of the places that the sensor sees: a measure of the view's area."""

    @staticmethod
    def of_camera(camera: Camera, quiet: bool = False) -> View:
        """The undistorted plane, at about the resolution of the sensor. Unless `quiet`, it warns of lost pixels."""
        return View(*camera.pixel_rays(), (camera.fx + camera.fy) / 2, quiet)

    @staticmethod
    def of_sensor(size: Size) -> View:
        """The sensor's own pixel grid, for work without a calibration."""
        focal = float(max(size))
        x, y = np.meshgrid(*((np.arange(side) - (side - 1) / 2) / focal for side in size))
        return View(x, y, focal)


def _borders(along: np.ndarray, across: np.ndarray, seen: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    rows = np.flatnonzero(seen.any(axis=1))
    ends = (seen[rows].argmax(axis=1), seen.shape[1] - 1 - seen[rows, ::-1].argmax(axis=1))
    orders = [np.argsort(along[rows, end]) for end in ends]
    return [(along[rows, end][o], across[rows, end][o]) for end, o in zip(ends, orders, strict=True)]


def _spread(u: np.ndarray, v: np.ndarray, seen: np.ndarray) -> float:
    whole = seen[:-1, :-1] & seen[1:, :-1] & seen[:-1, 1:]
    if whole.sum() <= 2:
        return 1.0
    area = np.abs(np.diff(u[:-1], axis=1) * np.diff(v[:, :-1], axis=0))[whole] + 1e-9
    return (
        max(float(np.linalg.det(np.cov(u[:-1, :-1][whole], v[:-1, :-1][whole], aweights=area))), 1.0) ** 0.5
    )
