"""Pictures of warped events and of flow."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .camera import Camera
from .estimators import Estimator, needs_camera
from .events import NS, Events
from .kernels.jit import brief, kernel
from .warps.rigid import jacobians

_WHITE = 2.5
"""The brightest grey stands for this many times the density that a typical event lies in."""
_ADAPTATION = 0.05


class Renderer:
    """Draws an estimator's last events at the sensor's size. Brightness follows the scene only slowly.

    `camera` is the camera that the pictures are drawn in: without distortion where the model undistorts;
    the sensor's own (None if unknown) for flow.
    """

    def __init__(self, estimator: Estimator, camera: Camera | None) -> None:
        self._estimator, self.camera, self._level = estimator, camera, 0.0
        view = estimator.view
        self._sensor_camera = camera
        self._gain, self._shift = np.ones(2), -view.table[0].astype(float)
        if camera is not None and needs_camera(estimator.settings.model):
            self.camera = camera.undistorted()
            self._gain = np.array([camera.fx, camera.fy]) / view.matrix[0, 0]
            self._shift = np.array([camera.cx, camera.cy]) - self._gain * view.matrix[:2, 2]

    def votes(self, corrected: bool) -> np.ndarray:
        """Events per pixel, signed with polarity."""
        x, y = self._estimator.positions(corrected)
        weight = weights(self._estimator.shown(), self._estimator.settings.polarity)
        size = self._estimator.view.sensor
        return draw(x, y, weight, self._gain, self._shift, *size)

    def frozen(self) -> Callable[[bool, bool, np.ndarray | None], np.ndarray]:
        """`votes` of the present events, for later. It takes `corrected`, the polarity, and an ω to add, or None."""
        estimator = self._estimator
        events, (focal, cx, cy) = estimator.shown(), estimator.view.matrix[[0, 0, 1], [0, 2, 2]]
        places = [np.array(estimator.positions(corrected)) for corrected in (False, True)]
        seconds = (events.t - events.t[len(events) // 2]) / NS

        def votes(corrected: bool, polarity: bool, omega: np.ndarray | None) -> np.ndarray:
            moved = places[corrected]
            if omega is not None:
                flows = jacobians((moved.T - [cx, cy]) / focal)[:, :, :3] @ omega
                moved = (moved + flows.T * (focal * seconds)).astype(np.float32, order="C")
            return draw(*moved, weights(events, polarity), self._gain, self._shift, *estimator.view.sensor)

        return votes

    def picture(self, corrected: bool) -> np.ndarray:
        """mono8: edges are bright on black, or with polarity bright and dark on grey 128."""
        votes = self.votes(corrected)
        level = _typical(votes)
        if not self._level:
            self._level = level
        elif corrected:
            self._level += _ADAPTATION * (level - self._level)
        zero = 128 if self._estimator.settings.polarity else 0
        return _to_grey(votes, (255 - zero) / (_WHITE * self._level + 1e-9), zero)

    def outliers(self) -> np.ndarray | None:
        """mono8: the estimator's outlier mask on the pictures' grid, as 255 and 0."""
        mask = self._estimator.outliers()
        return None if mask is None else self.undistorted(mask)

    def undistorted(self, mask: np.ndarray) -> np.ndarray:
        """mono8: a mask of the sensor's pixels on the grid of the undistorted pictures, as 255 and 0."""
        return np.append(mask, False)[self._sources] * np.uint8(255)

    @cached_property
    def _sources(self) -> np.ndarray:
        """For each pixel of the undistorted picture, the flat index of the sensor's pixel; -1 where there is none."""
        camera = self._sensor_camera
        assert camera is not None
        v, u = np.indices(camera.size[::-1])
        x, y = np.round(camera.project((u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy))
        inside = (x >= 0) & (x < camera.width) & (y >= 0) & (y < camera.height)
        return np.where(inside, y * camera.width + x, -1).astype(np.int32)


def tinted(picture: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    """rgb8: a mono8 picture, red where there are outliers."""
    colours = np.dstack([picture] * 3)
    colours[outliers > 0] = colours[outliers > 0] * [0.6, 0.3, 0.3] + [100, 0, 0]
    return colours


def weights(events: Events, polarity: bool) -> np.ndarray:
    return np.where(events.p | (not polarity), np.float32(1), np.float32(-1))


def flow_colours(flow: np.ndarray, fastest: float) -> np.ndarray:
    """rgb8: hue is the direction, saturation the speed as a share of `fastest`, and black is unknown."""
    return _colour(flow, max(fastest, 1e-9))


def fast_speed(flow: np.ndarray) -> float:
    """A speed that few of the field's vectors exceed."""
    speeds = np.hypot(flow[::8, ::8, 0], flow[::8, ::8, 1])
    speeds = np.sort(speeds[np.isfinite(speeds)])
    return float(speeds[int(0.95 * len(speeds))]) if len(speeds) else 0.0


@kernel
def draw(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    gain: np.ndarray,
    shift: np.ndarray,
    width: int,
    height: int,
) -> np.ndarray:
    """Bilinear votes at (x, y)·gain + shift, softened enough to hide the pattern that undistortion leaves."""
    raw, one = np.zeros((height + 2, width + 2), np.float32), np.float32(1)
    gx, gy, sx, sy = (
        np.float32(gain[0]),
        np.float32(gain[1]),
        np.float32(shift[0] + 1),
        np.float32(shift[1] + 1),
    )
    for i in range(len(x)):
        u, v = x[i] * gx + sx, y[i] * gy + sy
        if 0 <= u < width + 1 and 0 <= v < height + 1:
            column, row = np.uint32(u), np.uint32(v)
            right, lower = u - np.float32(column), (v - np.float32(row)) * weight[i]
            upper, beside, below = weight[i] - lower, np.uint32(column + 1), np.uint32(row + 1)
            raw[row, column] += upper * (one - right)
            raw[row, beside] += upper * right
            raw[below, column] += lower * (one - right)
            raw[below, beside] += lower * right
    image, line, four = np.empty((height, width), np.float32), np.empty(width + 2, np.float32), np.float32(4)
    for j in range(height):
        a, b, c, target = raw[j], raw[j + 1], raw[j + 2], image[j]
        for k in range(width + 2):
            line[k] = a[k] + four * b[k] + c[k]
        for k in range(width):
            target[k] = (line[k] + four * line[k + 1] + line[k + 2]) * np.float32(1 / 36)
    return image


@brief
def _typical(votes: np.ndarray) -> float:
    squares, total = np.float32(0), np.float32(1e-9)
    for value in votes.ravel():
        squares += value * value
        total += abs(value)
    return float(squares / total)


@brief
def _to_grey(votes: np.ndarray, gain: float, zero: int) -> np.ndarray:
    grey = np.empty(votes.shape, np.uint8)
    source, target, a, b = votes.ravel(), grey.ravel(), np.float32(gain), np.float32(zero + 0.5)
    for i in range(len(source)):
        target[i] = np.int32(min(max(source[i] * a + b, np.float32(0)), np.float32(255)))
    return grey


@kernel
def _colour(flow: np.ndarray, fastest: float) -> np.ndarray:
    colours = np.zeros((flow.shape[0], flow.shape[1], 3), np.uint8)
    for y, x in np.ndindex(flow.shape[:2]):
        u, v = flow[y, x, 0] / fastest, flow[y, x, 1] / fastest
        speed = np.sqrt(u * u + v * v)
        if np.isfinite(speed):
            gain = 1 / max(speed, 1.0)
            # Red points right; green and blue lie a third of a turn further each.
            for channel, along in enumerate((u, 0.866 * v - 0.5 * u, -0.866 * v - 0.5 * u)):
                colours[y, x, channel] = 255 * (1 - min(max((speed - along) * gain / 1.5, 0.0), 1.0))
    return colours
