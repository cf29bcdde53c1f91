"""The report of cmax rotation, egomotion, homography and flow."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.camera import Camera
from ...core.errors import CmaxError
from ...core.estimators import Estimate, Estimator
from ...core.events import NS
from ...core.poses import Imu, Poses
from ...core.render import Renderer
from ...io.recording import Recording
from .method import Example, add_method
from .orientation import add_orientation
from .outliers import OutlierTally
from .page import Page, figure

_MOST_SAMPLES = 4000
_AXES = "xyz"


class MotionReport:
    """Keeps a bounded sample of the estimates, and the valid one whose picture moved furthest."""

    def __init__(self, recording: Recording, estimator: Estimator, camera: Camera | None) -> None:
        self._name, self._settings = str(recording.path), estimator.settings
        self._estimator, self._renderer = estimator, Renderer(estimator, camera)
        self._outliers = OutlierTally(estimator, self._renderer)
        self._imu: Imu | None = None
        self._poses: Poses | None = None
        try:
            self._imu, poses = recording.imu_of_camera(), recording.poses()
            self._poses = poses and poses.cleaned().of_camera(poses.mounting, 0.0)
        except CmaxError as error:
            logging.getLogger(__name__).warning(f"the report has no reference: {error}")
        self._samples: list[Estimate] = []
        self._flows: list[list[float]] = []
        self._every = 1
        self._example: Example | None = None
        self._rank = (False, 0.0)

    def add(self, index: int, estimate: Estimate) -> None:
        self._outliers.add(estimate)
        flow = [np.nan, np.nan, 0.0]
        if estimate.valid and estimate.flow is not None:
            known = estimate.flow[np.isfinite(estimate.flow[..., 0])]
            flow = [*np.median(known, axis=0), 200 * len(known) / estimate.flow.size] if len(known) else flow
        motion = flow[:2] if estimate.omega is None else estimate.omega
        events = self._estimator.shown()
        rank = (estimate.valid, float(np.nan_to_num(np.linalg.norm(motion))) * np.ptp(events.t) / NS)
        if self._example is None or rank > (self._rank[0], 1.1 * self._rank[1]):
            focal = self._estimator.view.matrix[0, 0]
            self._example, self._rank = Example(estimate, events, self._renderer.frozen(), focal), rank
        if index % self._every == 0:
            self._samples.append(replace(estimate, flow=None, flow_sigma=None, nearness=None))
            self._flows.append(flow)
            if len(self._samples) > _MOST_SAMPLES:
                self._samples, self._flows, self._every = (
                    self._samples[::2],
                    self._flows[::2],
                    2 * self._every,
                )

    def write(self, path: Path, summary: str) -> None:
        page = Page(
            f"cmax {'orientation' if self._settings.panorama else self._settings.model}: {self._name}"
        )
        page.text(
            f"{summary}." + f" The plots and errors use one estimate in {self._every}." * (self._every > 1)
        )
        if self._samples and self._example:
            self._stamps = np.array([estimate.t for estimate in self._samples])
            self._t = (self._stamps - self._stamps[0]) / NS
            self._time_label = f"seconds from {self._stamps[0] / NS:.3f}"
            if self._settings.model == "flow":
                self._add_flow(page)
            else:
                self._add_omega(page)
            if self._settings.model == "homography":
                self._add_plane(page)
            if self._settings.model == "egomotion":
                self._add_heading(page)
            add_orientation(page, self._samples, self._poses)
            self._outliers.add_to(page)
            add_method(page, self._example)
        page.write(path)

    def _column(self, name: str, size: int = 3) -> np.ndarray:
        values = [getattr(estimate, name) if estimate.valid else None for estimate in self._samples]
        return np.array([np.full(size, np.nan) if value is None else value for value in values])

    def _readings(self) -> tuple[str, np.ndarray, np.ndarray]:
        """The reference at its own rate: its name, its times (s) and its ω."""
        if self._imu is not None and len(self._imu.t) > 1:
            name, (t, omega) = "IMU", (self._imu.t, self._imu.omega)
        elif self._poses is not None and len(self._poses) > 2:
            name, (t, omega) = "poses", self._poses.angular_velocity()
        else:
            return "", np.empty(0), np.empty((0, 3))
        return name, (t - self._stamps[0]) / NS, omega

    def _reference(self) -> tuple[str, np.ndarray]:
        """Its name, and its ω in °/s for each estimate; NaN where it has none."""
        name, seconds, omega = self._readings()
        if not name:
            return "", np.full((len(self._t), 3), np.nan)
        reach = 0.2 if self._settings.has_fixed_windows else 0.45  # A window's ω is that at its stamp.
        at = self._t[:, None] + np.outer([e.duration for e in self._samples], np.linspace(-reach, reach, 9))
        columns = [np.interp(at, seconds, axis, np.nan, np.nan).mean(axis=1) for axis in omega.T]
        return name, np.degrees(np.column_stack(columns))

    def _add_omega(self, page: Page) -> None:
        omega, (name, reference) = np.degrees(self._column("omega")), self._reference()
        sigma = np.degrees(
            [
                np.full(3, np.nan) if e.covariance is None else e.covariance.diagonal()[:3] ** 0.5
                for e in self._samples
            ]
        )
        times, readings = self._readings()[1:]
        shown = (times >= self._t[0] - self._samples[0].duration) & (
            times <= self._t[-1] + self._samples[-1].duration
        )
        times, readings = times[shown], readings[shown]
        drawing, axes = figure(3, 1, 6, sharex=True)
        for i, plot in enumerate(axes[:, 0]):
            plot.plot(
                self._t, omega[:, i], ".-", markersize=3, linewidth=1, color=f"C{i}", label="events, ±3σ"
            )
            plot.vlines(
                self._t, omega[:, i] - 3 * sigma[:, i], omega[:, i] + 3 * sigma[:, i], f"C{i}", alpha=0.3
            )
            if name:
                plot.plot(times, np.degrees(readings[:, i]), "k", linewidth=0.7, label=name, zorder=3)
            plot.set_ylabel(f"ω{_AXES[i]} (°/s)")
        axes[0, 0].legend(loc="upper right")
        axes[2, 0].set_xlabel(self._time_label)
        note = (
            "A reference in another frame than the camera's will differ."
            if name
            else "The recording has no IMU or poses."
        )
        page.section(
            "Angular velocity",
            f"The camera's own, in its optical frame. Gaps are estimates that are not valid. {note}",
            drawing,
        )
        error = omega - reference
        if (usable := np.isfinite(error[:, 0])).sum() >= 8:
            self._add_errors(page, name, error, usable)
        elif usable.any():
            rms = np.sqrt(np.mean(error[usable] ** 2, axis=0))
            page.table(["RMS error (°/s)", *_AXES], [[f"against the {name}", *(f"{v:.2f}" for v in rms)]])

    def _add_errors(self, page: Page, name: str, error: np.ndarray, usable: np.ndarray) -> None:
        span = max(self._t.max() - self._t.min(), 1e-9)
        quarter = np.minimum(4 * (self._t - self._t.min()) // span, 3)
        parts = {f"quarter {q + 1}": error[usable & (quarter == q)] for q in range(4)}
        drawing, axes = figure(1, 4, 3, sharey=True)
        for plot, (title, part) in zip(axes[0], parts.items(), strict=True):
            plot.axhline(0, color="0.8")
            plot.boxplot(list(part.T))
            plot.set(title=title, xticks=[1, 2, 3], xticklabels=list(_AXES))
        axes[0, 0].set_ylabel("error (°/s)")
        page.section(
            f"Error against the {name}", "Valid estimates, by quarter of the recording's time.", drawing
        )
        parts |= {"all": error[usable], "all, less the mean": error[usable] - error[usable].mean(axis=0)}
        rows = [
            [title, *(f"{v:.2f}" for v in np.sqrt(np.mean(e**2, axis=0)))]
            for title, e in parts.items()
            if len(e)
        ]
        page.table(["RMS error (°/s)", *_AXES], rows)

    def _velocities(self) -> np.ndarray:
        """The poses' own, in the camera's frame, over each window; NaN where there are none."""
        velocities, poses = np.full((len(self._t), 3), np.nan), self._poses
        if poses is not None and len(poses) > 1:
            half = np.array([max(estimate.duration * NS / 2, 1e6) for estimate in self._samples], np.int64)
            inside = (self._stamps - half > poses.t[0]) & (self._stamps + half < poses.t[-1])
            t, half = self._stamps[inside], half[inside]
            moved = (poses.at(t + half)[1] - poses.at(t - half)[1]) / (2 * half / NS)[:, None]
            velocities[inside] = np.einsum("nij,ni->nj", poses.at(t)[0], moved)
        return velocities

    def _add_heading(self, page: Page) -> None:
        heading, truth = self._column("heading"), self._velocities()
        truth /= np.maximum(np.linalg.norm(truth, axis=1, keepdims=True), 1e-12)
        miss = np.degrees(np.arccos(np.clip(np.sum(heading * truth, axis=1), -1, 1)))
        drawing, axes = figure(2, 1, 5, sharex=True)
        axes[0, 0].plot(self._t, heading, ".-")
        axes[0, 0].legend(list(_AXES), loc="upper right", ncol=3)
        axes[0, 0].plot(self._t, truth, "k.--", markersize=2, linewidth=1)
        axes[0, 0].set_ylabel("heading")
        sigma = np.degrees([estimate.heading_sigma or np.nan for estimate in self._samples])
        axes[1, 0].plot(self._t, sigma, ".-", label="σ")
        text = f"The direction of travel, seen in {np.isfinite(sigma).sum():,} of {len(sigma):,} estimates."
        if np.isfinite(miss).any():
            axes[1, 0].plot(self._t, miss, "k.", label="angle to the poses'")
            text += f" Dashed: the poses' own. The median angle between the two is {np.nanmedian(miss):.1f}°."
        axes[1, 0].legend(loc="upper right")
        axes[1, 0].set(xlabel=self._time_label, ylabel="degrees", ylim=(0, None))
        page.section("Heading", text, drawing)

    def _add_plane(self, page: Page) -> None:
        velocity, normal = self._column("velocity"), self._column("normal")
        drawing, axes = figure(2, 1, 5, sharex=True)
        for plot, values, label in ((axes[0, 0], velocity, "v/d (1/s)"), (axes[1, 0], normal, "normal")):
            plot.plot(self._t, values, ".-")
            plot.legend(list(_AXES), loc="upper right", ncol=3)
            plot.set_ylabel(label)
        axes[1, 0].set_xlabel(self._time_label)
        text, truth = (
            "The normal is left out where there is too little translation to see it.",
            self._velocities(),
        )
        if (gain := np.nansum(truth * velocity) / max(np.nansum(truth**2), 1e-12)) > 0:
            axes[0, 0].plot(self._t, gain * truth, "k.--", markersize=2, linewidth=1)
            text += f" Dashed: the poses' velocity over the one distance that fits best, {1 / gain:.2f} m."
        page.section("Velocity and plane", text, drawing)

    def _add_flow(self, page: Page) -> None:
        flows, (name, reference) = np.array(self._flows), self._reference()
        panels = [(flows[:, :2], "median flow (px/s)", "xy"), (flows[:, 2], "known pixels (%)", "")]
        panels += [(reference, f"ω from the {name} (°/s)", _AXES)] if name else []
        drawing, axes = figure(len(panels), 1, 2 * len(panels), sharex=True)
        for plot, (values, label, legend) in zip(axes[:, 0], panels, strict=True):
            plot.plot(self._t, values, ".-")
            plot.set_ylabel(label)
            if legend:
                plot.legend(list(legend), loc="upper right", ncol=3)
        axes[-1, 0].set_xlabel(self._time_label)
        page.section("Flow over time", "The median over the pixels where the flow is known.", drawing)
