"""cmax convert: a recording as text, an .npz, a ROS 2 bag or a folder."""

from __future__ import annotations

import argparse
from dataclasses import replace
from itertools import chain
from pathlib import Path

from ..io.output.writers import KINDS, write_recording
from .reading import add_recording_arguments, open_from_arguments, with_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "out", metavar="OUT", type=Path, help="a .txt, .csv, .gz or .npz file; without a suffix, a ROS 2 bag"
    )
    parser.add_argument(
        "--to", choices=KINDS, help="what to write, whatever the suffix; folder is text files"
    )


def run(args: argparse.Namespace) -> None:
    recording = open_from_arguments(args)
    camera, poses, imu = recording.camera(), recording.poses(), recording.imu()
    recording.warn_undecided()
    chunks = with_progress(recording)
    first = next(chunks)
    # The output has a single clock, the sensor's.
    if poses is not None:
        poses = replace(poses, t=poses.t - first.offset)
    if imu is not None:
        imu = replace(imu, t=imu.t - first.offset)
    events = chain([first], chunks)
    write_recording(args.out, events, recording.size, camera, poses, imu, args.to, recording.inputs)
