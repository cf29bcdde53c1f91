"""Compile, or load from the cache, the kernels that a stream will need, before it starts."""

from collections.abc import Iterator

import numpy as np

from .camera import Camera
from .contrast.placing import place
from .contrast.solver import Solver
from .contrast.view import View
from .depth.dsi import Dsi, Reference
from .depth.keyframe import extract
from .depth.mending.jitter import Jitter
from .depth.posed import PosedEvents
from .estimators import Estimate, Estimator, make_estimator
from .events import Events, Size
from .fit.activity import Activity
from .fit.history import History
from .fit.search import Search
from .kernels.grids import box_sum
from .kernels.threads import Threads
from .poses import Poses
from .render import Renderer, flow_colours
from .settings import Settings
from .stream.faults import StreamCheck
from .stream.windows import Window, Windower
from .tracking.refinement import Structure
from .tracking.span import Span
from .tracking.trajectory import Optics, Trajectory

_CAMERA = Camera(96, 96, 80, 80, 48, 48)
_PERIOD = 20_000_000


def _events(size: Size = _CAMERA.size, travel: float = 0.0, number: int = 0) -> Events:
    """The `number`-th window of dots that drift across the view, and with `travel` the near ones outwards."""
    random = np.random.default_rng(0)
    places, near = random.uniform(-0.5, 0.5, (2, 250)), np.arange(250) % 5 < 3
    near &= (places[0] > 0) ^ (places[1] > 0)
    dot, t = np.random.default_rng(number).integers(0, 250, 6000), number + np.linspace(0, 1, 6000)
    x, y = places[:, dot] * np.array(size)[:, None] * (1 + travel * t * (0.3 + near[dot])) + np.outer(
        [4, 2], t
    )
    x, y = (
        np.clip(a + side / 2 + random.random(6000), 0, side - 1) for a, side in zip((x, y), size, strict=True)
    )
    return Events((t * _PERIOD).astype(np.int64), x, y, dot % 2)


def warm_windows() -> None:
    list(Windower(_CAMERA.size, Settings(window=500)).cut([_events()]))
    StreamCheck(_CAMERA.size).add(_events())


def rehearse(estimator: Estimator, travel: float = 0.0, windows: int = 1) -> Iterator[Estimate]:
    """Touch the memory and fill the caches that the first real window will use. That one starts afresh."""
    size = estimator.view.sensor
    for number in range(windows):
        yield from estimator.push(Window(_events(size, travel, number), size, run=-1))
    yield from estimator.flush()


def warm_estimator(settings: Settings) -> None:
    panorama = settings.model in ("rotation", "egomotion")  # It can be turned on at any time.
    for travel in (0, 0.15):
        estimator = make_estimator(Settings(model=settings.model, panorama=panorama), _CAMERA.size, _CAMERA)
        renderer = Renderer(estimator, _CAMERA)
        for estimate in rehearse(estimator, travel, windows=4):
            renderer.picture(corrected=True), renderer.picture(corrected=False), renderer.outliers()
            if estimate.flow is not None:
                flow_colours(estimate.flow, 1.0)
        if estimator.panorama:
            estimator.panorama.picture(8)
    if settings.model != "flow":
        _warm_translation()
    box_sum(np.zeros((2, 2), np.float32), 1)
    history, placed = (
        History(1),
        place(estimator.view, _events(), polarity=False),
    )  # Only a lost flow needs one.
    history.add(placed, np.zeros((2, 1)))
    history.predict(placed)


def _warm_translation() -> None:
    """What only a camera that translates needs, whether or not the rehearsal has chosen it."""
    view, events, threads = View.of_camera(_CAMERA), _events(travel=0.15), Threads()
    optics = Optics(_CAMERA, view)
    span = Span(optics.grid, optics.rays, 0)
    for first in range(0, len(events), 500):
        span.append(events[first : first + 500])
    guess = Search(view, Solver(view, threads), threads).translations(place(view, events, polarity=False))[0]
    span.reinterpret(span.duration / 2, guess.angular_velocity * span.duration / 2, guess.translation)
    Trajectory(optics, span, Structure.GENERAL).settle(coarse=1, fine=1)


def warm_mapper(mend_poses: bool = True) -> None:
    dsi = Dsi(_CAMERA, Reference(0, np.eye(3), np.zeros(3)), (0.5, 1.0), 1.0, Threads())
    posed = PosedEvents(_events(), np.array([0, _PERIOD]), np.array([np.eye(3)] * 2), np.zeros((2, 3)))
    dsi.vote(posed, np.zeros((96, 96, 2), np.float32))
    extract(dsi)
    Activity.of(posed.events, _CAMERA.size)
    if mend_poses:
        warm_estimator(Settings(model="egomotion"))
        Jitter(widths=(1.0, 0.0)).removed(Poses(np.arange(3), np.eye(3), np.eye(4)[:3]))
