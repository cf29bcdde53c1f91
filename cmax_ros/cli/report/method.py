"""How contrast maximization works, drawn from one estimate and the user's own events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from ...core.estimators import Estimate
from ...core.events import NS, Events
from ...core.pipeline import patch_flow
from ...core.render import draw, fast_speed, flow_colours, weights
from .page import Page, figure, show

_PATCH = 48
_REACH = 4.0
"""Pixels of motion per half window that the heat map spans to each side."""
_GRID = 21
_CANDIDATES = ((-0.7, 0.6), (0.3, -0.25), (0.0, 0.0))
_ROWS = ((False, "counting events"), (True, "with polarity"))


@dataclass(frozen=True)
class _Slice:
    """Two of the parameters around the optimum. `draw(θ, polarity)` gives the image for a pair of them."""

    best: np.ndarray
    reach: float
    labels: tuple[str, str]
    draw: Callable[[np.ndarray, bool], np.ndarray]
    patch: tuple[slice, slice]


@dataclass(frozen=True)
class Example:
    """An estimate of the run, with the events that its picture showed and `Renderer.frozen` for them."""

    estimate: Estimate
    events: Events
    votes: Callable[[bool, bool, np.ndarray | None], np.ndarray]
    focal: float


def add_method(page: Page, example: Example) -> None:
    estimate, events = example.estimate, example.events
    if estimate.omega is None and estimate.flow is None:
        return

    def votes(corrected: bool, polarity: bool) -> np.ndarray:
        return example.votes(corrected, polarity, None)

    milliseconds = (events.t[-1] - events.t[0]) / 1e6
    when = f"{len(events):,} events over {milliseconds:.1f} ms, with the estimate at {estimate.t / NS:.3f} s"
    _add_before_and_after(page, votes, when + ("." if estimate.valid else "; this estimate is not valid."))
    if estimate.flow is not None:
        _add_flow_field(page, estimate.flow)
    if estimate.nearness is not None:
        _add_nearness(page, estimate.nearness, votes(True, False))
    activity = uniform_filter(votes(True, False) ** 2, _PATCH, mode="constant")
    centre = np.unravel_index(activity.argmax(), activity.shape)
    corner = [
        max(0, min(c - _PATCH // 2, side - _PATCH)) for c, side in zip(centre, activity.shape, strict=True)
    ]
    patch = (slice(corner[0], corner[0] + _PATCH), slice(corner[1], corner[1] + _PATCH))
    if estimate.omega is not None:
        _add_heat_map(
            page, _omega_slice(example, estimate.omega, patch), "the whole image, against two components of ω"
        )
    elif (flow_slice := _flow_slice(events, patch)) is not None:
        _add_heat_map(page, flow_slice, "the busiest patch, against its flow")


def _omega_slice(example: Example, omega: np.ndarray, patch: tuple[slice, slice]) -> _Slice:
    def image(pair: np.ndarray, polarity: bool) -> np.ndarray:
        return example.votes(True, polarity, np.r_[np.radians(pair) - omega[:2], 0])

    half = max(np.ptp(example.events.t), 1) / NS / 2
    reach = np.degrees(_REACH / (example.focal * half))
    return _Slice(np.degrees(omega[:2]), reach, ("ωx (°/s)", "ωy (°/s)"), image, patch)


def _flow_slice(events: Events, patch: tuple[slice, slice]) -> _Slice | None:
    top, left = patch[0].start, patch[1].start
    events = events[
        (events.x >= left) & (events.x < left + _PATCH) & (events.y >= top) & (events.y < top + _PATCH)
    ]
    if len(events) < 10 or events.t.min() == events.t.max():
        return None
    dt = (events.t - events.t[0]) / NS
    dt -= dt.mean()
    # Whole-pixel coordinates would draw a false ridge along zero flow on each axis.
    x, y = np.array([events.x, events.y]) + np.random.default_rng(0).uniform(-0.5, 0.5, (2, len(events)))

    def image(flow: np.ndarray, polarity: bool) -> np.ndarray:
        moved = ((x - dt * flow[0]).astype(np.float32), (y - dt * flow[1]).astype(np.float32))
        return draw(
            *moved, weights(events, polarity), np.ones(2), -np.array([left, top], float), _PATCH, _PATCH
        )

    labels = ("flow x (px/s)", "flow y (px/s)")
    return _Slice(patch_flow(events), _REACH / np.abs(dt).max(), labels, image, (slice(None), slice(None)))


def _add_before_and_after(page: Page, votes: Callable[[bool, bool], np.ndarray], text: str) -> None:
    drawing, axes = figure(2, 3, 6)
    for row, (polarity, name) in zip(axes, _ROWS, strict=True):
        before, after = votes(False, polarity), votes(True, polarity)
        top = max(float(np.percentile(np.abs(after), 99.5)), 1e-6)
        for plot, pixels, title, colour in ((row[0], before, "before", "C3"), (row[1], after, "after", "C0")):
            limits = {"vmin": -top * polarity, "vmax": top, "cmap": "gray" if polarity else "gray_r"}
            show(plot, pixels, f"{title}: variance {pixels.var():.3g}", **limits)
            row[2].hist(
                pixels.ravel(),
                60,
                range=(-2 * top * polarity, 2 * top),
                log=True,
                histtype="step",
                color=colour,
                label=title,
            )
        row[0].set_ylabel(name)
        row[2].set(xlabel="events per pixel", ylabel="pixels")
        row[2].legend()
    page.section("Before and after", f"{text} Aligned events pile up, which widens the histogram.", drawing)


def _add_flow_field(page: Page, flow: np.ndarray) -> None:
    drawing, axes = figure(1, 2, 4.2)
    fastest, step = fast_speed(flow), max(1, flow.shape[1] // 20)
    show(axes[0, 0], flow_colours(flow, fastest), "direction")
    y, x = np.mgrid[step // 2 : flow.shape[0] : step, step // 2 : flow.shape[1] : step]
    axes[0, 0].quiver(
        x, y, *np.moveaxis(flow[y, x], -1, 0), angles="xy", scale_units="xy", scale=max(fastest, 1e-9) / step
    )
    drawing.colorbar(show(axes[0, 1], np.linalg.norm(flow, axis=-1), "speed"), label="px/s")
    page.section(
        "The flow field", "The same window. Black on the left and white on the right is unknown.", drawing
    )


def _add_nearness(page: Page, nearness: np.ndarray, votes: np.ndarray) -> None:
    drawing, axes = figure(1, 2, 4.2)
    show(axes[0, 0], votes, "motion-corrected", vmax=np.percentile(votes, 99.5), cmap="gray_r")
    drawing.colorbar(show(axes[0, 1], nearness, "speed over depth", vmin=0, cmap="turbo"), label="1/s")
    page.section("Nearness", "The same window. White on the right is unknown.", drawing)


def _add_heat_map(page: Page, around: _Slice, what: str) -> None:
    drawing, axes = figure(2, 4, 5.6, width_ratios=[1.35, 1, 1, 1])
    xs, ys = (centre + np.linspace(-1, 1, _GRID) * around.reach for centre in around.best)
    candidates = around.best + np.array(_CANDIDATES) * around.reach
    for row, (polarity, name) in zip(axes, _ROWS, strict=True):
        heat = [[around.draw(np.array([x, y]), polarity).var() for x in xs] for y in ys]
        drawing.colorbar(row[0].pcolormesh(xs, ys, heat, shading="gouraud"), label="variance")
        row[0].set(title=name, xlabel=around.labels[0], ylabel=around.labels[1])
        patches = [around.draw(candidate, polarity)[around.patch] for candidate in candidates]
        top = max(float(np.abs(patches[-1]).max()), 1e-6)
        for number, (plot, candidate, pixels) in enumerate(zip(row[1:], candidates, patches, strict=True), 1):
            row[0].text(
                *candidate,
                str(number),
                ha="center",
                va="center",
                bbox={"boxstyle": "circle,pad=0.15", "fc": "w"},
            )
            title = f"{number}: the estimate" if number == len(patches) else f"{number}"
            show(plot, pixels, title, vmin=-top * polarity, vmax=top, cmap="RdBu_r" if polarity else "magma")
    page.section(
        "Contrast around the optimum", f"The variance of {what}, and a patch at three candidates.", drawing
    )
