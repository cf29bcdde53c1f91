"""The report of cmax calibrate-imu."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.calibration.imu import ImuCalibration
from ...core.estimators import Estimate
from ...core.events import NS
from ...core.poses import Imu
from .page import Page, figure

_MOST_SAMPLES = 4000


def write_imu_report(
    path: Path,
    name: str,
    lines: Sequence[str],
    estimates: Sequence[Estimate],
    imu: Imu,
    found: ImuCalibration,
) -> None:
    page, valid = Page(f"cmax calibrate-imu: {name}"), [estimate for estimate in estimates if estimate.valid]
    for line in (*lines, *(f"Warning: {problem}." for problem in found.problems)):
        page.text(line)
    valid = valid[:: len(valid) // _MOST_SAMPLES + 1]
    t, omega = (
        np.array([e.t - valid[0].t for e in valid]) / NS,
        np.degrees(np.array([e.omega for e in valid])),
    )
    for title, text, gyro in (
        ("Before", "The gyro as recorded, in its own axes and time.", imu),
        ("After", "The gyro in the camera's axes and time, less its bias.", found.apply(imu)),
    ):
        some, (drawing, axes) = np.s_[:: len(gyro.t) // _MOST_SAMPLES + 1], figure(3, 1, 5, sharex=True)
        for i, plot in enumerate(axes[:, 0]):
            plot.plot((gyro.t[some] - valid[0].t) / NS, np.degrees(gyro.omega[some, i]), "0.6", label="gyro")
            plot.plot(t, omega[:, i], ".", color=f"C{i}", label="events")
            plot.set(ylabel=f"ω{'xyz'[i]} (°/s)", xlim=(t.min() - 0.1, t.max() + 0.1))
        axes[0, 0].legend(loc="upper right")
        axes[2, 0].set_xlabel(f"seconds from {valid[0].t / NS:.3f}")
        page.section(title, text, drawing)
    page.write(path)
