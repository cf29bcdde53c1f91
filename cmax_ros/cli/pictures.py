"""PNG pictures of windows and keyframes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from ..core.camera import Camera
from ..core.depth.keyframe import Keyframe
from ..core.estimators import Estimate, Estimator
from ..core.events import Size
from ..core.render import Renderer, fast_speed, flow_colours, tinted

DEPTH_COLOURS = "turbo_r"
"""Red is near and blue is far."""


def write_png(path: Path, pixels: np.ndarray) -> None:
    Image.fromarray(pixels).save(path, "PNG", compress_level=1)


class MotionPictures:
    """The pictures that the estimator node publishes, numbered by estimate."""

    def __init__(self, folder: Path, estimator: Estimator, camera: Camera | None) -> None:
        self._folder, self._renderer = folder, Renderer(estimator, camera)
        self._size = estimator.view.sensor

    def add(self, index: int, estimate: Estimate) -> None:
        if estimate.valid:
            write_png(self._folder / f"corrected_{index:06d}.png", self._renderer.picture(corrected=True))
            if estimate.flow is not None:
                colours = flow_colours(estimate.flow, fast_speed(estimate.flow))
                write_png(self._folder / f"flow_{index:06d}.png", colours)
            if estimate.nearness is not None:
                write_png(self._folder / f"nearness_{index:06d}.png", nearness_picture(estimate, self._size))
        picture = self._renderer.picture(corrected=False)
        write_png(self._folder / f"uncorrected_{index:06d}.png", picture)
        if (outliers := self._renderer.outliers()) is not None:
            write_png(self._folder / f"outliers_{index:06d}.png", tinted(picture, outliers))


def nearness_picture(estimate: Estimate, size: Size) -> np.ndarray:
    """rgb8 at the sensor's size: red is the nearest in this window, blue is far, and black is unknown."""
    from matplotlib import colormaps

    assert estimate.nearness is not None
    nearest = np.percentile(np.nan_to_num(estimate.nearness), 98) + 1e-9
    colours = colormaps[DEPTH_COLOURS](1 - estimate.nearness / nearest, bytes=True)[..., :3]
    return np.asarray(Image.fromarray(np.ascontiguousarray(colours)).resize(size, Image.Resampling.NEAREST))


def depth_limits(depth: np.ndarray) -> tuple[float, float]:
    """A colour range that holds nearly all of the known depths."""
    known = depth[np.isfinite(depth)]
    near, far = np.percentile(known, [1, 99]) if len(known) else (1.0, 1.0)
    return 0.9 * near, 1.1 * far


def write_keyframe(folder: Path, suffix: str, keyframe: Keyframe) -> None:
    from matplotlib import colormaps

    near, far = depth_limits(keyframe.depth)
    colours = colormaps[DEPTH_COLOURS]((keyframe.depth - near) / (far - near), bytes=True)[..., :3]
    write_png(folder / f"depth{suffix}.png", np.ascontiguousarray(colours))
    contrast = np.sqrt(keyframe.contrast / max(np.percentile(keyframe.contrast, 99.5), 1e-9))
    write_png(folder / f"contrast{suffix}.png", (255 * (1 - np.minimum(contrast, 1))).astype(np.uint8))
