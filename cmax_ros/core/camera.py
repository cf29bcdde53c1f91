"""Lens models: from pixels to rays and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .errors import CmaxError
from .events import Size, check_size

MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
"""Lens models and how many coefficients each takes."""
_ALIASES = {"": "plumb_bob", "none": "plumb_bob", "radtan": "plumb_bob", "fisheye": "equidistant"}


@dataclass(frozen=True)
class Camera:
    """Intrinsics, as in sensor_msgs/CameraInfo. Missing distortion coefficients are zero."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_size(self.width, self.height)
        model = _ALIASES.get(self.model.lower(), self.model.lower())
        if model not in MODELS:
            raise CmaxError(f"unknown lens model {self.model!r}: calibrate with one of {', '.join(MODELS)}")
        given, count = [float(k) for k in self.distortion], MODELS[model]
        if not np.isfinite([self.fx, self.fy, self.cx, self.cy, *given]).all():
            raise CmaxError("the calibration holds NaN or infinity: calibrate the camera again")
        if self.fx <= 0 or self.fy <= 0:
            raise CmaxError(
                f"the calibration has a focal length of {min(self.fx, self.fy):g} (all zero means "
                "uncalibrated): calibrate the camera and give the file as calib"
            )
        if any(given[count:]):
            raise CmaxError(f"{model} takes {count} coefficients, not {len(given)}: check the model's name")
        for name in ("width", "height", "fx", "fy", "cx", "cy"):
            object.__setattr__(self, name, (float if len(name) == 2 else int)(getattr(self, name)))
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "distortion", tuple((given + [0.0] * count)[:count]))

    @property
    def size(self) -> Size:
        return self.width, self.height

    def undistorted(self) -> Camera:
        """The pinhole camera of the same size and K."""
        return replace(self, model="plumb_bob", distortion=())

    def check_fits(self, size: Size) -> None:
        if size != self.size:
            raise CmaxError(
                f"the calibration is for {self.width}x{self.height} pixels but the sensor has "
                f"{size[0]}x{size[1]}: give this camera's calibration"
            )

    def project(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that see the rays (x, y, 1)."""
        if self.model == "equidistant":
            r = np.maximum(np.hypot(x, y), 1e-12)
            gain = self._bend(np.arctan(r)) / r
            x, y = gain * x, gain * y
        else:
            x, y = self._distort(x, y)
        return self.fx * x + self.cx, self.fy * y + self.cy

    def unproject(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rays (x, y, 1) that the pixels see; NaN where the model has no inverse."""
        xd, yd = (u - self.cx) / self.fx, (v - self.cy) / self.fy
        # Invert the radial part by table, which also finds where it folds back on itself.
        ideal = np.tan(np.linspace(0, np.radians(85), 8192))
        with np.errstate(all="ignore"):
            bent = (
                self._bend(np.arctan(ideal)) if self.model == "equidistant" else ideal * self._gain(ideal**2)
            )
        rising = np.logical_and.accumulate(np.diff(bent, prepend=-1) > 0)

        def radial_inverse(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            r = np.maximum(np.sqrt(x * x + y * y), 1e-12)
            gain = np.interp(r, bent[rising], ideal[rising], right=np.nan) / r
            return gain * x, gain * y

        x, y = radial_inverse(xd, yd)
        if self.model != "equidistant" and any(self.distortion[2:4]):
            for _ in range(8):
                dx, dy = self._tangential(x, y)
                before, (x, y) = (x, y), radial_inverse(xd - dx, yd - dy)
                if not (np.abs(x - before[0]) + np.abs(y - before[1]) > 0.01 / self.fx).any():
                    break
        return x, y

    def pixel_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """`unproject` of every pixel, each of shape (height, width)."""
        u, v = np.meshgrid(np.arange(self.width, dtype=float), np.arange(self.height, dtype=float))
        return self.unproject(u, v)

    def _bend(self, angle: np.ndarray) -> np.ndarray:
        return angle * np.polyval([*self.distortion[::-1], 1.0], angle * angle)

    def _gain(self, r2: np.ndarray) -> np.ndarray:
        k1, k2, _, _, k3, k4, k5, k6 = (*self.distortion, 0.0, 0.0, 0.0)[:8]
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _tangential(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p1, p2 = self.distortion[2:4]
        xx, xy, yy = x * x, x * y, y * y
        return 2 * p1 * xy + p2 * (3 * xx + yy), p1 * (xx + 3 * yy) + 2 * p2 * xy

    def _distort(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gain = self._gain(x * x + y * y)
        dx, dy = self._tangential(x, y)
        return gain * x + dx, gain * y + dy
