"""The arguments that name a recording, shared by every command that reads one."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from ..io.base.options import TIME_UNITS, ReadOptions

if TYPE_CHECKING:
    from ..core.events import Events, Size
    from ..io.recording import Recording


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", metavar="REC", type=Path, help="a file, a bag, or a folder with events.txt"
    )
    add = parser.add_argument_group("reading the recording").add_argument
    add("--calib", metavar="FILE", type=Path, help="calib.txt, or a calibration in YAML, JSON or XML")
    add("--camera", metavar="NAME", help="name or index of the camera, where a file holds several")
    add("--poses", metavar="FILE", type=Path, help="text of 't px py pz qx qy qz qw', a bag or an HDF5 file")
    add(
        "--start",
        metavar="T",
        help="seconds on the clock that cmax info prints; +T counts from the first event",
    )
    add("--end", metavar="T", help="as --start; events at or after T are left out")
    add(
        "--size",
        metavar="WxH",
        type=parse_size,
        help="the sensor's size, where the file gives none or a wrong one",
    )
    add("--topic", metavar="NAME", help="the bag's topic of events, where several fit")
    add("--pose-topic", metavar="NAME", help="the bag's topic of poses")
    add("--info-topic", metavar="NAME", help="the bag's topic of CameraInfo")
    add("--imu-topic", metavar="NAME", help="the bag's topic of IMU readings")
    add("--frame-id", metavar="NAME", help="the optical frame's name (default: the events' own, or camera)")
    add("--world-frame", metavar="NAME", help="take the poses from the bag's /tf, in this frame")
    add("--base-frame", metavar="NAME", help="the frame whose poses they are, where the messages name none")
    add("--tf-topic", metavar="NAME", help="the bag's TF tree, such as /robot1/tf, where it has several")
    add("--columns", metavar="LIST", help="the columns of a table, such as x,y,p,t; _ skips one")
    add("--time-unit", choices=TIME_UNITS, help="of the events in a text, NumPy or HDF5 file")
    add("--pose-time-unit", choices=TIME_UNITS, help="of the poses and IMU readings in text files")
    add("--flip-x", action="store_true", help="mirror the events left to right, as some AEDAT 2.0 files need")


def open_from_arguments(args: argparse.Namespace) -> Recording:
    from ..io.recording import open_recording

    options = ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})
    return open_recording(args.recording, options)


def with_progress(recording: Recording) -> Iterator[Events]:
    """The recording's events, with a bar on a terminal once a second has passed."""
    if not sys.stderr.isatty():
        yield from recording.events()
        return
    from tqdm import tqdm

    shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=recording.path.name, bar_format=shape, delay=1, leave=False) as bar:
        for events in recording.events():
            yield events
            bar.update(int(1000 * recording.progress) - bar.n)


def parse_size(text: str) -> Size:
    if match := re.fullmatch(r"\s*(\d{1,9})\s*[xX×, ]\s*(\d{1,9})\s*", text):
        return int(match[1]), int(match[2])
    raise argparse.ArgumentTypeError(f"{text!r} is not a size: give width and height, such as 240x180")
