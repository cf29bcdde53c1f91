"""Compile, or load from the cache, the kernels that a stream will need, before it starts."""

from dataclasses import replace

import numpy as np

from .camera import Camera
from .depth.keyframe import extract
from .depth.mending.jitter import Jitter
from .depth.posed import Posed
from .depth.volume import Reference, Volume
from .events import Events, Size
from .kernels.grids import box_sum
from .kernels.threads import Threads
from .motion.activity import Activity
from .motion.estimators import Estimate, Estimator, make_estimator
from .motion.history import History
from .poses import Poses
from .render import Renderer, flow_colours
from .settings import Settings
from .stream.windows import Window, Windower

_CAMERA = Camera(96, 96, 80, 80, 48, 48)
_PERIOD = 20_000_000


def _events(size: Size = _CAMERA.size, travel: float = 0.0, number: int = 0) -> Events:
    """The `number`-th window of dots that drift across the view, and with `travel` the near ones outwards."""
    random = np.random.default_rng(0)
    places, near = random.uniform(-0.5, 0.5, (2, 250)), np.arange(250) % 5 < 3
    near &= (places[0] > 0) ^ (places[1] > 0)
    dot, t = random.integers(0, 250, 6000), np.linspace(0, 1, 6000)
    x, y = places[:, dot] * np.array(size)[:, None] * (1 + travel * t * (0.3 + near[dot])) + np.outer(
        [4, 2], t
    )
    x, y = (
        np.clip(a + side / 2 + random.random(6000), 0, side - 1) for a, side in zip((x, y), size, strict=True)
    )
    return Events(((number + t) * _PERIOD).astype(np.int64), x, y, dot % 2)


def warm_windows() -> None:
    list(Windower(_CAMERA.size, Settings(window=500)).cut([_events()]))


def rehearse(estimator: Estimator, travel: float = 0.0, number: int = 0) -> Estimate:
    """Touch the memory and fill the caches that the first real window will use. That one starts afresh."""
    size = estimator.view.sensor
    return estimator.estimate(Window(_events(size, travel, number), size, run=-1))


def warm_estimator(settings: Settings) -> None:
    estimator = make_estimator(replace(settings, min_coverage=0.3), _CAMERA.size, _CAMERA)
    for number, travel in enumerate((0, 0, 0.15, 0.15, 0.15)):
        estimate = rehearse(estimator, travel, number)
    box_sum(np.zeros((2, 2), np.float32), 1)  # Only a motion of a small part of the view calls it directly.
    history = History(1)  # Flow uses one only after it was lost twice.
    history.add(estimator.placed, np.zeros((2, 1)))
    history.predict(estimator.placed)
    if settings.model in ("rotation", "egomotion"):  # It can be turned on at any time.
        held = make_estimator(replace(settings, panorama=True), _CAMERA.size, _CAMERA)
        rehearse(held), rehearse(held, number=1), held.panorama and held.panorama.picture(8)
    Renderer(estimator, _CAMERA).picture(corrected=True)
    if estimate.flow is not None:
        flow_colours(estimate.flow, 1.0)


def warm_mapper(mend_poses: bool = True) -> None:
    volume = Volume(_CAMERA, Reference(0, np.eye(3), np.zeros(3)), (0.5, 1.0), 1.0, Threads())
    posed = Posed(_events(), np.array([0, _PERIOD]), np.array([np.eye(3)] * 2), np.zeros((2, 3)))
    volume.vote(posed, np.zeros((96, 96, 2), np.float32))
    extract(volume)
    Activity.of(posed.events, _CAMERA.size)
    if mend_poses:
        warm_estimator(Settings(model="egomotion"))
        Jitter(widths=(1.0, 0.0)).removed(Poses(np.arange(3), np.eye(3), np.eye(4)[:3]))
