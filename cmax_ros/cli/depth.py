"""cmax depth."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING

from ..core.errors import CmaxError
from .flags import add_output_flags, add_setting_flags, describe_losses, open_outputs, settings_from
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..core.depth.keyframe import Keyframe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add_output_flags(parser, "F.ply", "write the points here, in the poses' frame")
    parser.add_argument(
        "--t-ref",
        metavar="T",
        type=seconds,
        help="one reference view at this time of the poses, from all events",
    )
    add_setting_flags(parser, "windows", "mapper")


def seconds(text: str) -> int:
    try:
        return int(Decimal(text) * 10**9)
    except ArithmeticError as error:
        raise ValueError(text) from error


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from ..core.depth.mapper import Mapper
    from ..core.pipeline import collect_map, map_stream, prepare_poses, read_ahead
    from ..core.stream.windows import Windower
    from ..io.mask import read_mask
    from ..io.output.ply import write_ply

    log = logging.getLogger(__name__)
    settings, recording = settings_from(args), open_from_arguments(args)
    camera, given = recording.require_camera(), recording.require_poses()
    if args.camera_in_body:
        given = replace(given, mounting=settings.camera_in_body)
    elif given.unmounted:
        log.warning(
            f"taking the poses of {given.body} for the camera's, as {given.unmounted}; "
            "give --frame-id or --camera-in-body"
        )
    mapper, windower, poses = (
        Mapper(camera, settings),
        Windower(camera.size, settings, read_mask(settings.mask)),
        prepare_poses(given, settings),
    )
    with open_outputs(args, recording.inputs) as outputs:
        if outputs.images:
            from .pictures import write_keyframe
            from .report.depth import write_cloud
        if outputs.report:
            from .report.depth import DepthReport

            report = DepthReport(mapper)

        def keyframes() -> Iterator[Keyframe]:
            windows = read_ahead(windower.cut(with_progress(recording)), windower.size, settings)
            for index, keyframe in enumerate(map_stream(mapper, windows, poses, args.t_ref)):
                if outputs.images:
                    write_keyframe(outputs.images, f"_{index:06d}", keyframe)
                if outputs.report:
                    report.add(keyframe)
                yield keyframe

        result = collect_map(
            mapper, keyframes(), args.t_ref is not None, given.mounting_for(settings.camera_in_body)
        )
        if not len(result.points):
            raise CmaxError(f"no depth: {result.problem}")
        summary = (
            f"{len(result.points):,} points; keyframes: {mapper.map.keyframes}{describe_losses(windower)}"
        )
        summary += "".join(f"; corrected {name}: {value}" for name, value in result.corrections.items())
        if outputs.out:
            write_ply(outputs.out, np.column_stack([result.points, result.sigma]))
        if outputs.images:
            write_cloud(outputs.images / "cloud.png", result.points, poses)
        if outputs.report:
            report.write(outputs.report, str(recording.path), summary, result, poses)
    for count, text in (
        (len(given) - len(poses), "poses were left out: they hold NaN, a zero quaternion or a repeated time"),
        (
            mapper.without_pose,
            "events were left out: they lie outside the poses, which are never extrapolated",
        ),
        (mapper.map.evicted, "points were left out: raise --max-map-points"),
    ):
        if count:
            log.warning(f"{count:,} {text}")
    if result.problem:
        log.warning(result.problem)
    print(summary, file=sys.stderr)
