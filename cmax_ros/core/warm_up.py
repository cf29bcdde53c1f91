"""Compile, or load from the cache, the kernels that a stream will need, before it starts."""

import numpy as np

from .camera import Camera
from .depth.keyframe import extract
from .depth.posed import Posed
from .depth.volume import Reference, Volume
from .events import Events
from .kernels.threads import Threads
from .motion.estimators import Estimate, Estimator, make_estimator
from .render import Renderer, flow_colours
from .settings import Settings
from .stream.windows import Window, Windower

_CAMERA = Camera(64, 48, 60, 60, 32, 24)


def _events() -> Events:
    index = np.arange(2000)
    return Events(index * 1000, index * 7 % 64, index * 5 % 48, index % 2)


def warm_windows() -> None:
    list(Windower(_CAMERA.size, Settings(window=500)).cut([_events()]))


def rehearse(estimator: Estimator) -> Estimate:
    """Touch the memory and fill the caches that the first real window will use. That one starts afresh."""
    events, size = _events(), estimator.view.sensor
    return estimator.estimate(
        Window(Events(events.t, events.x % size[0], events.y % size[1], events.p), size, run=-1)
    )


def warm_estimator(settings: Settings) -> None:
    estimator = make_estimator(settings, _CAMERA.size, _CAMERA)
    estimate = rehearse(estimator)
    Renderer(estimator, _CAMERA).picture(corrected=True)
    if estimate.flow is not None:
        flow_colours(estimate.flow, 1.0)


def warm_mapper() -> None:
    volume = Volume(_CAMERA, Reference(0, np.eye(3), np.zeros(3)), (1.0, 2.0), 1.0, Threads())
    posed = Posed(_events(), np.array([0, 2_000_000]), np.array([np.eye(3)] * 2), np.zeros((2, 3)))
    volume.vote(posed, np.zeros((48, 64, 2), np.float32))
    extract(volume)
