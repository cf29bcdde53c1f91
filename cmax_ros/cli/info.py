"""cmax info: what a recording holds, before any filter."""

from __future__ import annotations

import argparse
import json
import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import CmaxError, printable
from ..core.events import NS
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..core.poses import Poses
    from ..io.recording import Recording


_MOST_CHECKED = 50_000_000
"""Faults of the stream are looked for in this many of its first events."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    recording = open_from_arguments(args)
    # What the user named must be right; what merely lies beside the events must not hide them.
    camera = _optional(recording.camera, args.calib or args.info_topic)
    poses = _optional(recording.poses, args.poses or args.pose_topic)
    imu = _optional(recording.imu, args.imu_topic)
    recording.warn_undecided()
    facts = {
        "format": recording.format,
        **_count(recording),
        "width": recording.size[0],
        "height": recording.size[1],
        "size_inferred": recording.size_inferred,
        **recording.details,
        "calibration": None if camera is None else asdict(camera),
        **({"calibration_from": recording.camera_origin} if camera else {}),
        "poses": None if poses is None else {**_span(poses.t), "frame": poses.frame, **_mounting(poses)},
        "imu": None if imu is None else _span(imu.t),
    }
    if args.json:
        print(json.dumps(facts))
    else:
        for name, value in facts.items():
            lines = value.values() if name == "faults" and value else [value]
            print(f"{name:<16}", f"\n{'':<17}".join(printable(_plain(line)) for line in lines))


def _mounting(poses: Poses) -> dict[str, Any]:
    return {"body": poses.body, "mounting": poses.unmounted or list(poses.mounting)} if poses.body else {}


def _count(recording: Recording) -> dict[str, Any]:
    from ..core.stream.faults import StreamCheck

    (width, height), check = recording.size, StreamCheck(recording.size)
    count = on = sum_x = sum_y = outside = lost = first = last = offset = 0
    for events in with_progress(recording):
        if not count:
            first, offset = int(events.t[0]), events.offset
        count, last, lost = count + len(events), int(events.t[-1]), lost + events.lost
        if count < _MOST_CHECKED + len(events):
            check.add(events)
        on += int(np.count_nonzero(events.p))
        sum_x += int(events.x.sum(dtype=np.int64))
        sum_y += int(events.y.sum(dtype=np.int64))
        outside += int(np.count_nonzero((events.x >= width) | (events.y >= height)))
    return {
        "events": count,
        "on": on,
        "off": count - on,
        "t_first": first / NS,
        "t_last": last / NS,
        "duration": (last - first) / NS,
        "t_first_ns": first,
        "t_last_ns": last,
        "clock_offset": offset / NS,
        "sum_x": sum_x,
        "sum_y": sum_y,
        "outside": outside,
        "lost_packets": lost,
        "faults": check.findings() or None,
    }


def _optional(read: Callable[[], Any], named: object) -> Any:
    try:
        return read()
    except CmaxError as error:
        if named:
            raise
        logging.getLogger(__name__).warning("%s", error)
        return None


def _span(t: np.ndarray) -> dict[str, Any]:
    ends = {"t_first": int(t.min()) / NS, "t_last": int(t.max()) / NS} if len(t) else {}
    return {"count": len(t), **ends}


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_plain(item)}" for name, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)
