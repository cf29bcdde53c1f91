"""Calibrate a lens with no target: align the events through the lens so far, fit a better one, and repeat."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ...camera import Camera
from ...contrast.solver import Solver
from ...contrast.view import View
from ...errors import CmaxError
from ...events import NS, Events, Size
from ...fit.search import Search
from ...kernels.threads import Threads
from ...settings import Settings
from ...tracking.odometer import Odometer
from ...tracking.trajectory import Optics, Trajectory
from . import verdict
from .conversion import converted
from .excerpts import GAP
from .fit import LensFit, fit_lens, ray_distance
from .matches import Matches

LENSES = ("plumb_bob", "equidistant")
MOST_ROUNDS = 4
_SETTLED = 0.3
"""A round that moves the rays by fewer pixels is the last."""
_FEWEST_MATCHES, _MOST_SPANS = 12, 150
_BETTER = 12.0
"""Equidistant is chosen if its robust χ² is lower by this much, since more programs read plumb_bob."""
_SETTINGS = Settings(max_gap=GAP)

Progress = Callable[[int, float], object]
"""Takes the round, from 1, and the share of it that is done."""


@dataclass(frozen=True)
class LensCalibration:
    camera: Camera
    sigma: dict[str, float]
    """The standard deviations of f, cx and cy (px), and of k1 and k2."""
    ray_sigma: float
    """That of the pixels' rays (px, RMS), apart from a rotation that they all share."""
    problems: tuple[str, ...]
    """What the motion did not show, and how to move. If there is any, `camera` must not be used."""
    spans: tuple[Matches, ...] = field(repr=False)
    fit: LensFit = field(repr=False)
    sample: Events = field(repr=False)
    """An excerpt with much motion, for pictures."""


def calibrate(
    excerpts: Sequence[Events], size: Size, lens: str | None = None, progress: Progress | None = None
) -> LensCalibration:
    if lens not in (None, *LENSES):
        raise CmaxError(f"can't calibrate the lens model {lens!r}: give {' or '.join(LENSES)}, or none")
    camera = first_guess(size)
    for number in range(1, MOST_ROUNDS + 1):
        aligner, found = Aligner(camera), []
        for index, excerpt in enumerate(excerpts):
            found.append(list(aligner.matches(excerpt)))
            if progress:
                progress(number, (index + 1) / len(excerpts))
        if len(spans := list(chain(*found))) < 2:
            raise CmaxError(f"the events show too little motion to calibrate from: {verdict.HOW}")
        spans = spans[:: -(-len(spans) // _MOST_SPANS)]
        fit = _best_fit(spans, camera, lens)
        moved, camera = ray_distance(camera, fit.camera), fit.camera
        if moved < _SETTLED or verdict.is_hopeless(fit):
            break
    scales = [camera.fx, camera.width, camera.width, 1, 1]
    sigmas = (np.sqrt(fit.covariance.diagonal()) * scales).tolist()
    return LensCalibration(
        camera,
        dict(zip(("f", "cx", "cy", "k1", "k2"), sigmas, strict=True)),
        verdict.ray_sigma(fit),
        verdict.problems(fit, spans),
        tuple(spans),
        fit,
        excerpts[int(np.argmax([sum(map(len, matches)) for matches in found]))],
    )


def first_guess(size: Size) -> Camera:
    """An ordinary lens, in a model that gives every pixel a ray."""
    width, height = size
    return Camera(width, height, max(size), max(size), (width - 1) / 2, (height - 1) / 2, "equidistant")


class Aligner:
    """Runs the estimator of the camera's motion on excerpts."""

    def __init__(self, camera: Camera) -> None:
        view, threads = View.of_camera(camera, quiet=True), Threads()
        self._camera, self._optics = camera, Optics(camera, view)
        self._search = Search(view, Solver(view, threads), threads)

    def matches(self, excerpt: Events) -> Iterator[Matches]:
        found = (Matches.of(trajectory, self._camera) for trajectory in self.trajectories(excerpt))
        return (matches for matches in found if len(matches) >= _FEWEST_MATCHES)

    def trajectories(self, excerpt: Events) -> Iterator[Trajectory]:
        """Their spans overlap by at most half. Each holds until the next is asked for."""
        odometer, covered = Odometer(self._optics, self._search, _SETTINGS), -np.inf
        for stretch in chain(odometer.push(excerpt), odometer.flush()):
            if trajectory := stretch.trajectory:
                span = trajectory.span
                if span.origin + span.t.mean() * NS > covered:
                    covered = span.origin + span.t[-1] * NS
                    yield trajectory


def _best_fit(spans: Sequence[Matches], camera: Camera, lens: str | None) -> LensFit:
    """The equidistant model comes first, as it does not fold back on the way."""
    angular = fit_lens(spans, _converted(camera, "equidistant"))
    if lens == "equidistant":
        return angular
    planar = fit_lens(spans, _converted(angular.camera, "plumb_bob"))
    if lens or (planar.cost_beside(angular) < _BETTER and verdict.reach(planar) >= verdict.reach(angular)):
        return planar
    return angular


def _converted(camera: Camera, model: str) -> Camera:
    return camera if camera.model == model else converted(camera, model, 2)[0]
