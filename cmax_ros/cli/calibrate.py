"""cmax calibrate."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import CmaxError
from .flags import add_setting_flags, open_outputs, settings_from
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..core.calibration.lens.calibrate import LensCalibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--out", metavar="F.yaml", type=Path, help="write the calibration here, as ROS's camera_info"
    )
    parser.add_argument(
        "--report",
        metavar="F.html",
        type=Path,
        help="write one self-contained page of plots, even if it is refused",
    )
    parser.add_argument(
        "--lens",
        choices=("plumb_bob", "equidistant"),
        help="the lens model (default: the one that fits better)",
    )
    parser.set_defaults(images=None)
    add_setting_flags(parser, "filters")


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from ..api import calibrate_lens
    from ..io.calibration.tree import write_ros_yaml
    from ..io.output.atomic import atomic

    recording = open_from_arguments(args)
    with open_outputs(args, recording.inputs) as outputs:
        with tqdm(total=100, bar_format="{desc}{percentage:3.0f}%|{bar}|", disable=None, leave=False) as bar:

            def progress(number: int, share: float) -> None:
                bar.set_description(f"round {number}", refresh=False)
                bar.update(round(100 * share) - bar.n)

            found = calibrate_lens(
                with_progress(recording), recording.size, settings_from(args), args.lens, progress
            )
        lines = _describe(found)
        if outputs.report:
            from .report.lens import write_lens_report

            write_lens_report(outputs.report, str(recording.path), lines, found)
        if found.problems:
            if outputs.report:
                with atomic(args.report) as kept:
                    kept.write_bytes(outputs.report.read_bytes())
            raise CmaxError(f"no calibration is written, as {'; and '.join(found.problems)}")
        if outputs.out:
            write_ros_yaml(
                outputs.out, found.camera, ["Found by cmax calibrate, with standard deviations:", *lines]
            )
    print("\n".join(lines))


def _describe(found: LensCalibration) -> list[str]:
    camera, sigma = found.camera, found.sigma
    return [
        f"lens     {camera.model}, {camera.width}x{camera.height}",
        f"f        {camera.fx:.1f} +- {sigma['f']:.1f} px",
        f"cx, cy   {camera.cx:.1f} +- {sigma['cx']:.1f}, {camera.cy:.1f} +- {sigma['cy']:.1f} px",
        f"k1, k2   {camera.distortion[0]:.4f} +- {sigma['k1']:.4f}, {camera.distortion[1]:.4f} +- {sigma['k2']:.4f}",
        f"rays     +- {found.ray_sigma:.2f} px",
    ]
