"""Events as a PointCloud2 with the fields x, y, t and pol, as CARLA's DVS camera sends them."""

from __future__ import annotations

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events
from ..base.columns import to_events
from ..base.wire import Wire, check_count

CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"
_DATATYPES = dict(enumerate(("i1", "u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8"), 1))
_TIME_OFFSET = 4


def decode_event_cloud(wire: Wire) -> Events:
    """What follows the head, whose width and height count points here."""
    fields = {}
    for _ in range(min(wire.number("I"), 16)):
        name, offset, kind, _ = wire.string(), wire.number("I"), wire.number("B"), wire.number("I")
        fields[name] = offset, _DATATYPES.get(kind, "u1")
    fields.setdefault("t", (_TIME_OFFSET, "<f8"))  # One of CARLA's own publishers leaves it unnamed.
    big_endian, step, _ = wire.number("B"), wire.number("I"), wire.number("I")
    data, wanted = wire.block(wire.number("I")), [fields.get(name) for name in ("t", "x", "y", "pol")]
    if big_endian or not all(field and field[0] + np.dtype(field[1]).itemsize <= step for field in wanted):
        raise CmaxError(
            "a PointCloud2 holds no events: it needs the fields x, y, t and pol, as CARLA's DVS camera has"
        )
    count = check_count(len(data) // step)
    t, x, y, p = (
        np.ndarray(count, kind, data, offset, step).copy() if count else np.empty(0, kind)
        for offset, kind in filter(None, wanted)
    )
    # Its native publisher writes integers under the type of a double.
    return to_events(t.view(np.int64) if t.itemsize == 8 and (np.abs(t) < 1e-9).all() else t, x, y, p, "ns")
