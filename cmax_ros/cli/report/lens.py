"""The report of cmax calibrate."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.calibration.lens.calibrate import Aligner, LensCalibration
from ...core.calibration.lens.verdict import coverage
from ...core.events import NS
from .page import Page, figure, show

_CELLS = 12


def write_lens_report(path: Path, name: str, lines: Sequence[str], found: LensCalibration) -> None:
    page = Page(f"cmax calibrate: {name}")
    for problem in found.problems:
        page.text(f"Refused: {problem}.")
    page.table(("", "Result ± σ"), [(line[:9], line[9:].replace("+-", "±")) for line in lines])
    _before_and_after(page, found)
    _coverage(page, found)
    page.write(path)


def _before_and_after(page: Page, found: LensCalibration) -> None:
    camera, events = found.camera, found.sample
    spans = [trajectory.span.since(0) for trajectory in Aligner(camera).trajectories(events)]
    if not spans:
        return
    span = max(spans, key=lambda span: float(np.ptp(span.poses[:, :3], axis=0).max()))
    span.poses[:, 3:] = 0
    events = events[slice(*np.searchsorted(events.t, span.origin + span.t[[0, -1]] * NS))]
    warped = span.corrected(events, float(span.t.mean()))
    drawing, axes = figure(1, 2, 4.4)
    sizes = camera.size, np.multiply(span.grid.shape[::-1], span.grid.side)
    for plot, (x, y), (width, height), title in zip(
        axes[0], (np.array([events.x, events.y]), warped), sizes, ("Before", "After"), strict=True
    ):
        counts = np.histogram2d(y, x, (height, width), [(-0.5, height - 0.5), (-0.5, width - 0.5)])[0]
        show(plot, counts, title, cmap="gray_r", vmax=np.percentile(counts, 99.5) + 1)
    page.section(
        "Events before and after",
        f"{1e3 * span.duration:.0f} ms of events as they came, and undistorted and turned back by a rotation alone. "
        "With the right lens, edges are then sharp in every corner, and straight ones are straight.",
        drawing,
    )


def _coverage(page: Page, found: LensCalibration) -> None:
    (width, height), (drawing, axes) = found.camera.size, figure(1, 3, 3.3)
    counts, extent = coverage(found.spans, (width, height), _CELLS), (0, width, height, 0)
    drawing.colorbar(show(axes[0, 0], counts, "Matches", extent=extent, vmin=0), shrink=0.7)
    x, y = np.concatenate([span.before for span in found.spans]).T
    known = np.isfinite(found.fit.squares)
    weights = np.concatenate([span.precisions.trace(axis1=1, axis2=2) for span in found.spans])[known]
    weights /= 1 + found.fit.squares[known]
    errors = np.linalg.norm(found.fit.errors[known], axis=1)
    total, share = (
        np.histogram2d(y[known], x[known], _CELLS, [(0, height), (0, width)], weights=values)[0]
        for values in (weights * errors, weights)
    )
    mean = np.divide(total, share, out=np.full_like(total, np.nan), where=share > 0)
    drawing.colorbar(
        show(axes[0, 1], mean, "Their error (px)", extent=extent, vmin=0, vmax=3 * np.nanmedian(mean)),
        shrink=0.7,
    )
    tilt, pan, roll = np.degrees(found.fit.rotations).T
    reach = np.abs(roll).max()
    dots = axes[0, 2].scatter(pan, tilt, c=roll, cmap="coolwarm", vmin=-reach, vmax=reach, edgecolors="0.5")
    axes[0, 2].set(title="Rotations (°)", xlabel="about y", ylabel="about x")
    axes[0, 2].axis("equal")
    drawing.colorbar(dots, label="about z", shrink=0.7)
    page.section(
        "How the view was covered",
        "A match follows the edges of one tile through one span of motion. Matches should lie all over the sensor, "
        "their errors should show no pattern, and the spans' rotations should point in all directions.",
        drawing,
    )
