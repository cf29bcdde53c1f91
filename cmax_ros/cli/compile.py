"""cmax compile."""

from __future__ import annotations

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> None:
    from ..core.events import Events
    from ..core.settings import SPECS, Settings
    from ..core.warm_up import warm_estimator, warm_mapper, warm_windows
    from ..io.output.writers import write_recording
    from ..io.recording import open_recording
    from ..io.ros.messages import warm_up
    from ..io.vendors import warm_readers
    from ..sim.scenes import lens, walk
    from ..sim.sensor import simulate

    print("compiling the kernels; this takes a few minutes the first time", file=sys.stderr)
    for model in SPECS["model"].choices:
        warm_estimator(Settings(model=model))
    for warm in (warm_windows, warm_mapper, warm_up, warm_readers):
        warm()
    scene = replace(walk(lens((64, 48))), duration=0.1)
    with tempfile.TemporaryDirectory() as folder:
        events = Events.concatenate(list(simulate(scene)))
        write_recording(Path(folder, "text"), [events], scene.camera.size, scene.camera, None, None, "folder")
        list(open_recording(Path(folder, "text")).events())
    print("the kernels are compiled and cached", file=sys.stderr)
