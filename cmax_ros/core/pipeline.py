"""Whole streams through the same objects that the nodes run."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np

from .contrast.placing import place
from .contrast.solver import Solver
from .contrast.view import View
from .depth.keyframe import Keyframe
from .depth.mapper import Mapper
from .errors import CmaxError
from .estimators import Estimate, Estimator
from .events import Events, Size, check_size
from .kernels.threads import Threads
from .poses import Poses
from .settings import Settings
from .stream.windows import Window
from .warps import translation
from .warps.projective import ProjectiveWarp

_T = TypeVar("_T")
_EVENTS_PER_HANDOVER = 250_000


def read_ahead(windows: Iterator[_T], size: Size, settings: Settings) -> Iterator[_T]:
    """With a second thread, the next windows are made while these are used."""
    if Threads(settings.threads).count == 1:
        yield from windows
        return
    batch = min(64, max(1, _EVENTS_PER_HANDOVER // settings.window_for(size)))
    with ThreadPoolExecutor(1, "cmax-reader") as reader:
        coming = deque(reader.submit(lambda: list(islice(windows, batch))) for _ in range(2))
        while ready := coming.popleft().result():
            coming.append(reader.submit(lambda: list(islice(windows, batch))))
            yield from ready


def estimate_stream(estimator: Estimator, windows: Iterable[Window]) -> Iterator[Estimate]:
    """The estimates of a stream that ends."""
    ready = ((window, estimator.place(window)) for window in windows)
    for window, placed in read_ahead(ready, estimator.view.sensor, estimator.settings):
        yield from estimator.push(window, placed)
    yield from estimator.flush()


def patch_flow(events: Events, polarity: bool = False) -> np.ndarray:
    """The one flow (px/s) that best aligns the events of a small patch. It is not checked for validity."""
    if len(events) < 2:
        raise CmaxError("a patch needs at least two events")
    margin = 12  # Keeps the patch's own edge out of the strip that the contrast ignores.
    x, y = (a.astype(int) - a.min() + margin for a in (events.x, events.y))
    view, threads = View.of_sensor(check_size(x.max() + margin, y.max() + margin)), Threads()
    placed = place(view, Events(events.t, x, y, events.p), polarity)
    solver, warp = Solver(view, threads), ProjectiveWarp(view, translation.GENERATORS, threads)
    return solver.descend(warp, placed, np.zeros((2, 2)), top=2)[0][0] * view.matrix[0, 0]


@dataclass(frozen=True)
class DepthMap:
    points: np.ndarray
    """(n, 4): x, y and z in the poses' frame, and contrast."""
    problem: str
    """What went wrong, if anything. It is never empty when there are no points."""
    sigma: np.ndarray = field(default_factory=lambda: np.empty(0))
    """(n): each point's standard deviation along its ray (m)."""
    corrections: dict[str, str] = field(default_factory=dict)
    """What was mended: pose_time_offset and camera_in_body as values for those settings; jitter; samples."""


def prepare_poses(poses: Poses, settings: Settings) -> Poses:
    """The camera's poses on the events' clock, ready for interpolation."""
    return poses.cleaned().of_camera(poses.mounting_for(settings.camera_in_body), settings.pose_time_offset)


def map_stream(
    mapper: Mapper, windows: Iterable[Window], poses: Poses, t_ref: int | None
) -> Iterator[Keyframe]:
    """Every keyframe of a stream that ends. `poses` come from `prepare_poses`."""
    if len(poses) < 2:
        raise CmaxError("fewer than two of the poses are finite and have a quaternion: check the pose source")
    if t_ref is not None:
        mapper.fix_reference(t_ref, poses)
    for window in windows:
        yield from mapper.add(window, poses)
    yield from mapper.finish(poses)


def collect_map(
    mapper: Mapper, keyframes: Iterable[Keyframe], single: bool, mounting: tuple[float, ...]
) -> DepthMap:
    """The one reference view's points, or the merged map, with the commonest problem."""
    points, problems = np.empty((0, 5)), Counter[str]()
    for keyframe in keyframes:
        points = keyframe.points
        problems[keyframe.problem] += 1
    points = points if single else mapper.map.points()
    total, problem = sum(problems.values()), "" if len(points) else mapper.problem or "there are no events"
    del problems[""]
    for text, count in problems.most_common(1):
        problem = text if count == total or not len(points) else f"in {count} of {total} keyframes {text}"
    return DepthMap(points[:, :4].copy(), problem, points[:, 4].copy(), mapper.corrections(mounting))
