"""The demo's first picture: the angular velocity over the truth, beside the images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...core.estimators import Estimate
from ...core.events import NS
from ...sim.world import Scene
from .page import show


def draw_gyroscope(
    path: Path, scene: Scene, estimates: Sequence[Estimate], panels: dict[str, np.ndarray]
) -> None:
    drawing = Figure(figsize=(11, 4.4), layout="constrained")
    grid = drawing.add_gridspec(6, 2, width_ratios=(3, 1))
    valid, times = (
        [estimate for estimate in estimates if estimate.valid],
        np.linspace(0, scene.duration, 1000),
    )
    t, omega = np.array([e.t for e in valid]) / NS, np.degrees(np.array([e.omega for e in valid]))
    for axis, name in enumerate(("pitch, ωx", "yaw, ωy", "roll, ωz")):
        plot = drawing.add_subplot(grid[2 * axis : 2 * axis + 2, 0])
        plot.plot(times, np.degrees(scene.omega(times))[:, axis], "0.2", linewidth=1, label="truth")
        plot.plot(t, omega[:, axis], ".", color=f"C{axis}", markersize=4, label="from events alone")
        plot.set(ylabel=f"{name} (°/s)", xlim=(0, scene.duration))
        plot.tick_params(labelbottom=axis == 2)
        if not axis:
            plot.set_title("Angular velocity of a simulated legged robot", loc="left")
            plot.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncol=2, frameon=False, borderaxespad=0)
    plot.set_xlabel("seconds")
    for index, (title, pixels) in enumerate(panels.items()):
        show(drawing.add_subplot(grid[3 * index : 3 * index + 3, 1]), pixels, title, cmap="gray")
    drawing.savefig(path, format="png", dpi=100, metadata={"Software": None})
