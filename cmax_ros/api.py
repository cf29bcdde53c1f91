"""The public functions that need both the core and a file, which is the mask."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .core import pipeline
from .core.camera import Camera
from .core.estimators import Estimate
from .core.events import Events, Size
from .core.pipeline import DepthMap
from .core.poses import Poses
from .core.settings import Settings
from .io.mask import read_mask

_DEFAULTS = Settings()


def estimate_motion(
    events: Events | Iterable[Events], camera: Camera | Size, settings: Settings = _DEFAULTS
) -> Iterator[Estimate]:
    """The estimates of `settings.model`. For flow, `camera` may be just (width, height)."""
    return pipeline.motion_of(events, camera, settings, read_mask(settings.mask))


def estimate_depth(
    events: Events | Iterable[Events],
    camera: Camera,
    poses: Poses,
    settings: Settings = _DEFAULTS,
    t_ref: int | None = None,
) -> DepthMap:
    """The merged map; or with `t_ref` (ns), the depth of one reference view at that time from all events."""
    return pipeline.depth_of(events, camera, poses, settings, t_ref, read_mask(settings.mask))
