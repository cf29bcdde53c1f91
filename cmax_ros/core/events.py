"""A run of events, one array per field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .errors import CmaxError

NS = 1_000_000_000
MAX_SIDE = 4096
"""The widest or tallest sensor that is accepted, in pixels."""
OUTSIDE = 65535
"""Stands for a coordinate that uint16 can't hold. It is off every sensor, so it is dropped and counted."""
TRAILING = 0.2
"""Pixels by which events trail their edge: a pixel fires only once the change has reached its threshold."""

Size = tuple[int, int]
"""Width and height."""


def check_size(width: int, height: int) -> Size:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise CmaxError(f"a sensor of {width}x{height} pixels is refused: each side must be 1 to {MAX_SIDE}")
    return int(width), int(height)


@dataclass(frozen=True)
class Events:
    """Events in the order of arrival.

    `t` is in nanoseconds on the sensor's clock, `x` and `y` are pixels, and `p` is 1 for brighter, else 0.
    The arrays are coerced to int64, uint16, uint16 and uint8, so that each kernel is compiled once.
    """

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    p: np.ndarray
    offset: int = 0
    """Add it to `t` to reach the clock of the message headers and poses."""
    lost: int = 0
    """Packets known to be missing just before these events."""

    def __post_init__(self) -> None:
        for name, dtype in (("t", np.int64), ("x", np.uint16), ("y", np.uint16), ("p", np.uint8)):
            array = getattr(self, name)
            if not (isinstance(array, np.ndarray) and array.dtype == dtype and array.flags.carray):
                array = _coerce(name, array, dtype)
                object.__setattr__(self, name, array)
            if array.ndim != 1 or len(array) != len(self.t):
                raise CmaxError("t, x, y and p must be one-dimensional and of one length")

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | np.ndarray) -> Events:
        arrays = self.t[index], self.x[index], self.y[index], self.p[index]
        make = Events._unchecked if isinstance(index, slice) and index.step is None else Events
        return make(*arrays, self.offset, self.lost)

    @property
    def nbytes(self) -> int:
        return 13 * len(self)

    @staticmethod
    def allocate(count: int) -> Events:
        """Room for `count` events, not initialised."""
        return Events._unchecked(
            np.empty(count, "i8"), np.empty(count, "u2"), np.empty(count, "u2"), np.empty(count, "u1")
        )

    @staticmethod
    def _unchecked(
        t: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, offset: int = 0, lost: int = 0
    ) -> Events:
        """From arrays that need no coercing. Checking would cost as much as decoding a small message."""
        events = object.__new__(Events)
        events.__dict__.update(t=t, x=x, y=y, p=p, offset=offset, lost=lost)
        return events

    @staticmethod
    def concatenate(parts: Sequence[Events]) -> Events:
        if len(parts) <= 1:
            return parts[0] if parts else Events.allocate(0)
        # Unlike NumPy, this keeps the GIL for small arrays, which other threads would be slow to give back.
        t, x, y, p = (
            np.frombuffer(
                bytearray().join([getattr(part, name).data for part in parts]), getattr(parts[0], name).dtype
            )
            for name in "txyp"
        )
        return Events._unchecked(t, x, y, p, parts[-1].offset, sum(part.lost for part in parts))


def _coerce(name: str, values: ArrayLike, dtype: type) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype != dtype and array.size:
        if name == "t" and array.dtype.kind not in "iu":
            raise CmaxError("event times must be integer nanoseconds: multiply seconds by 1e9 and round")
        if name == "p":
            array = array > 0
        elif name in "xy" and not (array.min() >= 0 and array.max() <= OUTSIDE):
            array = np.where((array >= 0) & (array <= OUTSIDE), array.astype(np.float64), OUTSIDE)
    return np.require(array, dtype, ["C", "A", "W"])
