"""The sections that cmax orientation adds to the rotation's report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.estimators import Estimate
from ...core.events import NS
from ...core.poses import Poses
from ...core.so3 import quaternion_between, quaternion_rotvec
from .page import Page, figure


def add_orientation(page: Page, samples: Sequence[Estimate], poses: Poses | None) -> None:
    valid = [estimate for estimate in samples if estimate.valid]
    if not valid or valid[-1].panorama is None:
        return
    drawing, axes = figure(1, 1, 5.6)
    axes[0, 0].imshow(
        valid[-1].panorama.picture(), cmap="gray_r", extent=(-180, 180, -90, 90), vmin=0, vmax=255
    )
    axes[0, 0].set(xlabel="degrees to the right of the first view", ylabel="degrees above it")
    page.section("Panorama", "The corrected events of all windows that were held to it.", drawing)
    t, found = np.array([e.t for e in valid]), np.array([e.orientation for e in valid])
    sigma = np.degrees([np.trace(np.asarray(e.orientation_covariance)) ** 0.5 for e in valid])
    held = np.array([e.orientation_state == "held" for e in valid])
    drawing, axes = figure(1, 1, 3)
    plot, text = (
        axes[0, 0],
        f"Held in {held.sum():,} of {len(held):,} valid windows; integrated in the others.",
    )
    plot.plot((t - t[0]) / NS, sigma, label="σ")
    plot.plot((t - t[0])[~held] / NS, sigma[~held], "C3x", label="not held")
    if poses is not None and len(poses) > 1 and (inside := (t >= poses.t[0]) & (t <= poses.t[-1])).any():
        truth, found = poses.rows_at(t[inside])[:, 3:], found[inside]
        turns = (quaternion_between(q[0], q) for q in (truth, found))
        miss = np.degrees(np.linalg.norm(quaternion_rotvec(quaternion_between(*turns)), axis=1))
        plot.plot((t - t[0])[inside] / NS, miss, "k.", label="angle to the poses'")
        text += f" Against the poses: {np.sqrt(np.mean(miss**2)):.2f}° RMS, and {miss[-1]:.2f}° at the end."
    plot.legend(loc="upper right")
    plot.set(xlabel=f"seconds from {t[0] / NS:.3f}", ylabel="degrees", ylim=(0, None))
    page.section("Orientation", text, drawing)
