"""The size of a sensor that no file states."""

from __future__ import annotations

import numpy as np

from ...core.events import MAX_SIDE, Events, Size
from .intrinsics import Intrinsics

PREFIX = 1 << 17
"""How many events are looked at."""
KNOWN = (
    (128, 128),
    (240, 180),
    (304, 240),
    (320, 240),
    (346, 260),
    (320, 320),
    (480, 360),
    (640, 480),
    (1280, 720),
    (1280, 800),
    (1280, 960),
)
"""Sensors that were sold, by area."""


def infer_size(events: Events, intrinsics: Intrinsics | None) -> Size:
    """The calibration's size unless the events contradict it; else the smallest sensor that holds them."""
    columns, rows = (
        np.bincount(np.minimum(v, MAX_SIDE), minlength=MAX_SIDE + 1)[:-1] for v in (events.x, events.y)
    )

    def holds(size: Size) -> bool:
        return _only_strays(columns, size[0]) and _only_strays(rows, size[1])

    if intrinsics and intrinsics.full and intrinsics.size and not holds(intrinsics.size):
        intrinsics = intrinsics.full
    stated = intrinsics.size if intrinsics else None
    cx, cy = intrinsics.pinhole[2:] if intrinsics and not stated else (0.0, 0.0)
    # Events that fill a smaller sensor right to its edges come from that sensor.
    for width, height in KNOWN:
        smaller = width < stated[0] and height < stated[1] if stated else width < 1.45 * cx
        if smaller and holds((width, height)) and min(columns[width - 1], rows[height - 1]) >= 3:
            return width, height
    if stated and holds(stated):
        return stated
    if not (0 <= cx < MAX_SIDE / 2 and 0 <= cy < MAX_SIDE / 2):
        cx = cy = 0.0
    for size in sorted([*KNOWN, *_centred_on(cx, cy)], key=lambda size: size[0] * size[1]):
        if holds(size) and cx < 0.68 * size[0] and cy < 0.68 * size[1]:
            return size
    return max(_extent(columns), round(2 * cx)), max(_extent(rows), round(2 * cy))


def _only_strays(counts: np.ndarray, side: int) -> bool:
    """Strays are very few, or repeat a few values; the margin of a larger sensor is neither."""
    beyond = counts[side:]
    share = beyond.sum() / max(counts.sum(), 1)
    return bool(share <= 0.0005 or (share <= 0.1 and np.count_nonzero(beyond) <= 4))


def _extent(counts: np.ndarray) -> int:
    used = np.flatnonzero(counts)
    ends = used[np.diff(used, append=2 * MAX_SIDE) > 8] + 1
    return next((int(end) for end in ends if _only_strays(counts, end)), 1)


def _centred_on(cx: float, cy: float) -> list[Size]:
    """The size that the exactly centred principal point of a simulated camera gives away."""
    if min(cx, cy) < 1 or (cx % 1, cy % 1) not in ((0, 0), (0.5, 0.5)):
        return []
    width, height = 2 * round(cx + 0.25), 2 * round(cy + 0.25)
    near_known = any(abs(width / w - 1) < 0.05 and abs(height / h - 1) < 0.05 for w, h in KNOWN)
    return [] if near_known else [(width, height)]
