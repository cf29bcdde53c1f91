"""The public functions that need both the core and a file, which is the mask."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from .core.calibration.lens.calibrate import LensCalibration, Progress, calibrate
from .core.calibration.lens.excerpts import GAP, excerpts_of
from .core.camera import Camera
from .core.depth.mapper import Mapper
from .core.errors import CmaxError
from .core.estimators import Estimate, make_estimator
from .core.events import Events, Size, check_size
from .core.pipeline import DepthMap, collect_map, estimate_stream, map_stream, prepare_poses, read_ahead
from .core.poses import Poses
from .core.settings import Settings
from .core.stream.windows import Windower
from .io.mask import read_mask

_DEFAULTS = Settings()


def estimate_motion(
    events: Events | Iterable[Events], camera: Camera | Size, settings: Settings = _DEFAULTS
) -> Iterator[Estimate]:
    """The estimates of `settings.model`. For flow, `camera` may be just (width, height)."""
    mask = read_mask(settings.mask)
    size, lens = (camera.size, camera) if isinstance(camera, Camera) else (check_size(*camera), None)
    return estimate_stream(make_estimator(settings, size, lens), Windower(size, settings, mask).cut(events))


def estimate_depth(
    events: Events | Iterable[Events],
    camera: Camera,
    poses: Poses,
    settings: Settings = _DEFAULTS,
    t_ref: int | None = None,
) -> DepthMap:
    """The merged map; or with `t_ref` (ns), the depth of one reference view at that time from all events."""
    mask = read_mask(settings.mask)
    if poses is None:
        raise CmaxError("depth needs poses, and there are none: give a recording that has them")
    if isinstance(t_ref, float) and 0 < t_ref < 1e6:
        raise CmaxError(f"t_ref is in nanoseconds: for {t_ref} s, give {round(t_ref * 1e9)}")
    mapper = Mapper(camera, settings)
    windows = read_ahead(Windower(camera.size, settings, mask).cut(events), camera.size, settings)
    keyframes = map_stream(mapper, windows, prepare_poses(poses, settings), t_ref)
    return collect_map(mapper, keyframes, t_ref is not None, poses.mounting_for(settings.camera_in_body))


def calibrate_lens(
    events: Events | Iterable[Events],
    size: Size,
    settings: Settings = _DEFAULTS,
    lens: str | None = None,
    progress: Progress | None = None,
) -> LensCalibration:
    """The lens of a camera that turns on the spot. Of `settings`, the mask and the filters count."""
    size = check_size(*size)
    settings = replace(settings, model="rotation", window=0, stride=0, max_duration=0.0, max_gap=GAP)
    windows = Windower(size, settings, read_mask(settings.mask)).cut(events)
    return calibrate(excerpts_of(windows, settings.usual_events(size)), size, lens, progress)
