"""Events together with the camera's path while they fired."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events import NS, Events
from ..poses import Poses

LONGEST_POSE_GAP = 0.5
"""Poses further apart (s) say too little of the path between them."""
_KNOT_SPACING = 2_000_000
_MOST_KNOTS = 128


@dataclass(frozen=True)
class Posed:
    """Poses at evenly spaced `times` (ns, header clock) that span the events; each event's is interpolated."""

    events: Events
    times: np.ndarray
    rotations: np.ndarray
    positions: np.ndarray


def attach_poses(events: Events, poses: Poses) -> Posed | None:
    """Those of the events that the poses cover; None if there are none."""
    if len(poses) < 2 or not len(events):
        return None
    first, last = int(events.t.min()) + events.offset, int(events.t.max()) + events.offset
    a, b = np.searchsorted(poses.t, [first, last], side="right")
    near = poses.t[max(a - 1, 0) : b + 1]
    if first < near[0] or last > near[-1] or np.diff(near).max(initial=0) > LONGEST_POSE_GAP * NS:
        usable = np.r_[False, np.diff(near) <= LONGEST_POSE_GAP * NS, False]
        events = events[usable[np.searchsorted(near, events.t + events.offset, side="right")]]
        if not len(events):
            return None
        first, last = int(events.t.min()) + events.offset, int(events.t.max()) + events.offset
    knots = min((last - first) // _KNOT_SPACING + 2, _MOST_KNOTS)
    times = first + np.linspace(0, last - first, knots).astype(np.int64)
    return Posed(events, times, *poses.at(times))
