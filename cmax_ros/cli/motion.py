"""cmax rotation, egomotion, orientation, homography and flow."""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ..core import reasons
from .flags import add_output_flags, add_setting_flags, describe_losses, open_outputs, settings_from
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..core.estimators import Estimate

_MANY = 0.05
"""A cause of a wide σ is named if it holds for this share of the estimates."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    if parser.get_default("command") == "flow":
        add_output_flags(parser, "DIR", "write an .npz per window here")
        add_setting_flags(parser, "windows", "estimator")
    else:
        add_output_flags(parser, "F.csv", "write a row per estimate here")
        parser.add_argument(
            "--outliers", metavar="DIR", type=Path, help="write each estimate's outlier mask here"
        )
        add_setting_flags(parser, "windows", "estimator", "camera_motion")
    if parser.get_default("command") == "orientation":
        parser.add_argument("--panorama", metavar="F.png", type=Path, help="write the panorama here")
        parser.add_argument(
            "--trajectory", metavar="F.txt", type=Path, help="write the orientations in TUM's format"
        )


def run(args: argparse.Namespace) -> None:
    from ..core.estimators import make_estimator, needs_camera
    from ..core.pipeline import estimate_stream
    from ..core.stream.windows import Windower
    from ..io.mask import read_mask
    from ..io.output.results import csv_header, csv_row, tum_row, write_flow, write_outliers

    held = args.command == "orientation"
    settings, recording = (
        settings_from(args, model="rotation" if held else args.command, panorama=held),
        open_from_arguments(args),
    )
    camera = recording.require_camera() if needs_camera(settings.model) else None
    windower = Windower(recording.size, settings, read_mask(settings.mask))
    estimator = make_estimator(settings, recording.size, camera)
    planar, flow = settings.model == "homography", settings.model == "flow"
    outcomes: Counter[str] = Counter()
    doubts: Counter[str] = Counter()
    states: Counter[str | None] = Counter()
    sinks: list[Callable[[int, Estimate], object]] = []
    unseen_normals = unseen_headings = 0
    with open_outputs(args, recording.inputs, folder=flow) as outputs, ExitStack() as stack:
        if (out := outputs.out) and flow:
            sinks.append(lambda i, estimate: write_flow(out / f"flow_{i:06d}.npz", estimate, recording.size))
        elif out:
            table = stack.enter_context(open(out, "w"))
            table.write(csv_header(args.command))
            sinks.append(lambda _, estimate: table.write(csv_row(estimate, args.command)))
        if outputs.trajectory:
            trajectory = stack.enter_context(open(outputs.trajectory, "w"))
            sinks.append(lambda _, estimate: trajectory.write(tum_row(estimate)))
        if masks := outputs.outliers:
            sinks.append(
                lambda i, estimate: write_outliers(masks / f"outliers_{i:06d}.npz", estimate, estimator)
            )
        if outputs.images:
            from .pictures import MotionPictures

            sinks.append(MotionPictures(outputs.images, estimator, camera).add)
        if outputs.report:
            from .report.motion import MotionReport

            report = MotionReport(recording, estimator, camera)
            sinks.append(report.add)
        windows = windower.cut(with_progress(recording))
        for index, estimate in enumerate(estimate_stream(estimator, windows)):
            outcomes[estimate.reason] += 1
            doubts[estimate.doubt] += 1
            states[estimate.orientation_state] += estimate.valid
            unseen_normals += planar and estimate.valid and estimate.normal is None
            unseen_headings += settings.model == "egomotion" and estimate.valid and estimate.heading is None
            for sink in sinks:
                sink(index, estimate)
        total = sum(outcomes.values())
        summary = f"{outcomes['']:,} of {total:,} windows are valid{describe_losses(windower)}"
        if outputs.panorama and estimator.panorama:
            from .pictures import write_png

            write_png(outputs.panorama, estimator.panorama.picture())
        if outputs.report:
            report.write(outputs.report, summary)
    log = logging.getLogger(__name__)
    for reason, count in outcomes.most_common():
        if reason:
            log.warning(f"{count:,} of {total:,} windows are not valid: {reasons.MEANING[reason]}")
    for doubt, meaning in reasons.DOUBTS.items():
        if doubts[doubt] > _MANY * total:
            log.warning(f"{doubts[doubt]:,} of {total:,} windows have a wide σ: {meaning}")
    for state, meaning in reasons.NOT_HELD.items():
        if states[state]:
            log.warning(f"in {states[state]:,} of {total:,} windows the orientation is integrated: {meaning}")
    if unseen_normals:
        log.warning(
            f"{unseen_normals:,} of {total:,} windows have too little translation to see the normal (NaN)"
        )
    if unseen_headings:
        log.warning(
            f"{unseen_headings:,} of {total:,} windows have too little parallax to see the heading (NaN)"
        )
    print(summary, file=sys.stderr)
