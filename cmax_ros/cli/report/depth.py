"""The report of cmax depth."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...core.depth.dsi import BORDER, Dsi
from ...core.depth.keyframe import Keyframe, extract
from ...core.depth.mapper import Mapper
from ...core.depth.peaks import contrast_curve
from ...core.depth.posed import PosedEvents
from ...core.pipeline import DepthMap
from ...core.poses import Poses
from ..pictures import DEPTH_COLOURS, depth_limits
from .page import Page, figure, show

_MOST_EVENTS = 4_000_000
_MOST_POINTS = 60_000
_HALF_PATCH = 15


class DepthReport:
    """Draws the keyframe with the most points. Keeps the events nearest its reference view, to show it grow."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper, mapper.on_vote = mapper, self._on_vote
        self._dsi: Dsi | None = None
        self._nearest: list[PosedEvents] = []
        self._points, self._sections = 0, list[tuple[str, str, Figure]]()

    def _on_vote(self, dsi: Dsi, posed: PosedEvents) -> None:
        if dsi is not self._dsi:
            self._dsi, self._nearest = dsi, []
        self._nearest.append(posed)
        self._nearest.sort(key=lambda part: abs(int(part.times[len(part.times) // 2]) - dsi.reference.t))
        if sum(len(part.events) for part in self._nearest) > _MOST_EVENTS:
            self._nearest.pop()

    def add(self, keyframe: Keyframe) -> None:
        dsi, self._dsi = self._dsi, None
        if dsi is None or len(keyframe.points) <= self._points:
            return
        self._points, picks = len(keyframe.points), _picks(keyframe)
        stages = []
        for count in sorted({len(self._nearest) // share for share in (8, 4, 2)} - {0}):
            if part := self._mapper.sweep(dsi.reference, self._nearest[:count]):
                stages.append((part.events, extract(part).depth))
        self._sections = [
            (
                "Depth and contrast",
                "The keyframe with the most points. Depth is kept where the contrast has one clear peak.",
                _maps(keyframe, picks),
            ),
            (
                "Contrast against depth",
                "For the marked patches, with their votes on a nearer plane, the best one and a farther one.",
                _curves(dsi, keyframe, picks),
            ),
            (
                "As events are added",
                "More events around the reference view bring more baseline, and so better points.",
                _stages([*stages, (dsi.events, keyframe.depth)]),
            ),
        ]

    def write(self, path: Path, name: str, summary: str, result: DepthMap, poses: Poses) -> None:
        page = Page(f"cmax depth: {name}")
        page.text(f"{summary}." + f" Note: {result.problem}." * bool(result.problem))
        for section in self._sections:
            page.section(*section)
        page.section(
            "The cloud",
            "All points, in the frame of the pose nearest the middle of the path.",
            _cloud(result.points, poses),
        )
        page.write(path)


def write_cloud(path: Path, points: np.ndarray, poses: Poses) -> None:
    _cloud(points, poses).savefig(path, dpi=100)


def _colours(depth: np.ndarray) -> dict[str, object]:
    near, far = depth_limits(depth)
    return {"cmap": DEPTH_COLOURS, "vmin": near, "vmax": far}


def _picks(keyframe: Keyframe) -> list[tuple[int, int]]:
    """The strongest pixel in the nearest, middle and farthest third of the points."""
    y, x = np.nonzero(np.isfinite(keyframe.depth))
    thirds = np.array_split(np.argsort(keyframe.depth[y, x]), 3)
    strongest = [third[keyframe.contrast[y[third], x[third]].argmax()] for third in thirds if len(third)]
    return [(int(x[i]), int(y[i])) for i in strongest]


def _maps(keyframe: Keyframe, picks: list[tuple[int, int]]) -> Figure:
    drawing, axes = figure(1, 2, 4)
    drawing.colorbar(show(axes[0, 0], keyframe.depth, "depth", **_colours(keyframe.depth)), label="m")
    show(axes[0, 1], np.sqrt(keyframe.contrast), "greatest contrast (dark is high)", cmap="gray_r")
    for i, pick in enumerate(picks):
        axes[0, 1].plot(*pick, "s", markersize=16, markerfacecolor="none", markeredgewidth=2, color=f"C{i}")
    return drawing


def _curves(dsi: Dsi, keyframe: Keyframe, picks: list[tuple[int, int]]) -> Figure:
    drawing, axes = figure(len(picks), 4, 1.9 * len(picks), width_ratios=[3.2, 1, 1, 1])
    last = len(dsi.inverse_depths) - 2
    inverse = dsi.inverse_depths[1 : last + 1]
    depths = 1 / np.maximum(inverse, inverse[1] / 2)  # The farthest plane may lie at infinity.
    for i, (row, (x, y)) in enumerate(zip(axes, picks, strict=True)):
        curve = contrast_curve(dsi, x, y)
        row[0].plot(depths, curve[1 : last + 1], ".-", color=f"C{i}")
        row[0].axvline(keyframe.depth[y, x], color="0.6", linestyle="--")
        row[0].set_xlim(0.9 * depths[-1], min(depths[0], 1.5 * np.nanmax(keyframe.depth)))
        row[0].set(ylabel="contrast", xlabel="depth (m)" * (i == len(picks) - 1))
        planes = np.clip(curve.argmax() + np.array([5, 0, -5]), 1, last)
        rows, columns = (
            slice(max(c + BORDER - _HALF_PATCH, 1), min(c + BORDER + _HALF_PATCH + 1, side - 1))
            for c, side in zip((y, x), dsi.votes.shape[1:], strict=True)
        )
        patches = dsi.votes[planes, rows, columns]
        for plot, plane, patch in zip(row[1:], planes, patches, strict=True):
            show(plot, patch, f"{depths[plane - 1]:.2f} m", cmap="magma", vmin=0, vmax=patches.max())
    return drawing


def _stages(stages: list[tuple[int, np.ndarray]]) -> Figure:
    drawing, axes = figure(1, len(stages), min(4.0, 0.6 + 8 / len(stages)))
    for plot, (events, depth) in zip(axes[0], stages, strict=True):
        show(
            plot, depth, f"{events:,} events, {np.isfinite(depth).sum():,} points", **_colours(stages[-1][1])
        )
        plot.title.set_fontsize(10)
    return drawing


def _cloud(points: np.ndarray, poses: Poses) -> Figure:
    middle = np.argmin(np.linalg.norm(poses.position - poses.position.mean(axis=0), axis=1))
    rotation, origin = poses.at(poses.t[[middle]])
    x, y, z = ((points[:: len(points) // _MOST_POINTS + 1, :3] - origin) @ rotation[0]).T
    path = (poses.position - origin) @ rotation[0]
    drawing, axes = figure(1, 2, 4.5)
    for plot, up, axis, title, label in (
        (axes[0, 0], y, 1, "from the front", "y (m)"),
        (axes[0, 1], z, 2, "from above", "z (m)"),
    ):
        order = np.argsort(-z)
        plot.scatter(x[order], up[order], 1.5, z[order], linewidths=0, **_colours(z))
        plot.plot(path[:, 0], path[:, axis], "k", linewidth=1, label="camera path")
        plot.set(title=title, xlabel="x (m)", ylabel=label, aspect="equal")
    axes[0, 0].invert_yaxis()
    axes[0, 1].legend(loc="lower right")
    return drawing
