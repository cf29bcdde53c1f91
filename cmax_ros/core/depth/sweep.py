"""Plane sweeps of events whose poses are known, over a given depth range or over whatever their baseline resolves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..camera import Camera
from ..kernels.threads import Threads
from .cleaning import median_of_agreeing
from .dsi import Dsi, Reference, parallax
from .keyframe import clear_peaks, edge_pixels
from .peaks import BEST, find_peaks
from .posed import PosedEvents

_SURVEY_PARALLAX = 60.0
"""Pixels of parallax that a survey's planes span."""
_SURVEY_EVENTS_PER_PIXEL = 4
_FOCUSED_SHARE, _FEWEST_PEAKS = 0.12, 30
"""A survey is in focus when this share of its edge pixels, and this many, have one clear peak that their
neighbours share."""


@dataclass(frozen=True)
class Survey:
    """What a sweep shows that needs no depth range."""

    sharpness: float
    """Each pixel's greatest contrast, summed. It compares different poses for the same events."""
    inverse_depths: np.ndarray
    """The edges' inverse depths (1/m). It is empty if the rays do not focus."""
    baseline: float
    """Pixels of parallax per unit of inverse depth."""


class Sweeper:
    def __init__(self, camera: Camera, threads: int) -> None:
        self.camera = camera
        self._threads = Threads(threads)
        self.rays = np.stack(camera.pixel_rays(), axis=-1).astype(np.float32)

    def baseline(self, reference: Reference, parts: Sequence[PosedEvents]) -> float:
        return parallax(self.camera, reference, np.concatenate([posed.positions for posed in parts]))

    def sweep(
        self, reference: Reference, parts: Sequence[PosedEvents], limits: tuple[float, float], baseline: float
    ) -> Dsi:
        """`limits` are the far and the near inverse depth."""
        dsi = Dsi(self.camera, reference, limits, baseline, self._threads)
        for posed in parts:
            dsi.vote(posed, self.rays)
        return dsi

    def survey(self, parts: Sequence[PosedEvents]) -> Survey:
        """The planes are laid out in pixels of parallax, so the scene's scale does not matter."""
        budget = _SURVEY_EVENTS_PER_PIXEL * self.camera.width * self.camera.height
        if (step := sum(len(posed.events) for posed in parts) // budget) > 1:
            parts = [replace(posed, events=posed.events[::step]) for posed in parts]
        reference = middle_view(parts)
        baseline = max(self.baseline(reference, parts), 1e-6)
        dsi = self.sweep(reference, parts, (0.0, _SURVEY_PARALLAX / baseline), baseline)
        peaks = find_peaks(dsi)
        edges = edge_pixels(peaks)
        planes = median_of_agreeing(clear_peaks(dsi, peaks, edges)[0], 1.0)
        found = np.interp(planes[np.isfinite(planes)], np.arange(len(dsi.votes)), dsi.inverse_depths)
        focused = len(found) > max(_FEWEST_PEAKS, _FOCUSED_SHARE * len(edges))
        return Survey(float(peaks[BEST].sum()), found if focused else found[:0], baseline)


def view_at(posed: PosedEvents, knot: int) -> Reference:
    return Reference(int(posed.times[knot]), posed.rotations[knot], posed.positions[knot])


def middle_view(parts: Sequence[PosedEvents]) -> Reference:
    """The pose that lies nearest to the middle of the path."""
    centre = np.mean([posed.positions.mean(axis=0) for posed in parts], axis=0)
    gaps = [np.linalg.norm(posed.positions - centre, axis=1) for posed in parts]
    nearest = int(np.argmin([gap.min() for gap in gaps]))
    return view_at(parts[nearest], int(gaps[nearest].argmin()))
