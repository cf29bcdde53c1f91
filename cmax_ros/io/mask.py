"""The image that the setting `mask` names."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..core.errors import CmaxError
from ..dependencies import load
from .base.guard import refuse_lfs_pointer

_JPEG_BLACK = 0.25
"""JPEG does not keep black exactly, so there it reaches up to this share of the brightest value."""


def read_mask(name: str) -> np.ndarray | None:
    """(height, width), True where events are kept; None for an empty name. Transparent pixels count as white."""
    if not name:
        return None
    load("PIL.Image")
    from PIL import Image, UnidentifiedImageError

    path = Path(name).expanduser()
    refuse_lfs_pointer(path)
    try:
        with Image.open(path) as image:
            if image.mode[0] in "IF":  # More than 8 bits, which a conversion would clip.
                brightness = np.asarray(image)
            else:
                white = Image.new("RGBA", image.size, "white")
                brightness = np.asarray(Image.alpha_composite(white, image.convert("RGBA")))[..., :3].max(
                    axis=2
                )
            kept = brightness > (image.format == "JPEG") * _JPEG_BLACK * brightness.max()
    except UnidentifiedImageError as error:
        raise CmaxError(f"the mask {path} is not an image: give a PNG file of the sensor's size") from error
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CmaxError(
            f"can't read the mask {path} ({cause}): give a PNG file of the sensor's size"
        ) from error
    if not kept.any():
        raise CmaxError(
            f"the mask {path} is all black, so it hides everything: paint white what is to be kept"
        )
    return kept
