"""Undo what transport does to pose samples: repeats, stamps that come in bunches, and wild values.

These leave marks that no real motion does, so they need no proof from the events.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...events import NS
from ...poses import Poses
from ...so3 import continuous

_LONGEST_REPEAT = NS // 4
"""A pose that stays the same for longer (ns) is that of a camera at rest."""
_BUNCHED = 0.2
"""Stamps are bunched when most intervals are below this share of the mean interval."""
_NEIGHBOURS = 4
"""On each side of a sample. A run of up to this many wild samples is found."""
_WILD_STEPS = 6.0
"""A wild sample lies this many usual steps from the median of its neighbours."""
_LEAST_WILD = (0.005, 0.005)
"""It also lies at least this far from it: metres for the position, radians for the rotation."""


@dataclass(frozen=True)
class Repaired:
    poses: Poses
    changed: dict[str, np.ndarray]
    """For each kind of repair, the original stamps of the samples that it touched."""


def repair(poses: Poses) -> Repaired:
    repeated = _repeats(poses)
    distinct = poses[~repeated]
    stamps = _evenly_spaced(distinct.t)
    wild = _wild_samples(distinct)
    changed = {
        "repeated": poses.t[repeated],
        "restamped": distinct.t[stamps != distinct.t],
        "wild": distinct.t[wild],
    }
    return Repaired(replace(distinct, t=stamps)[~wild], changed)


def _repeats(poses: Poses) -> np.ndarray:
    """Samples that only send the one before again. The last run may be rest, and is kept."""
    rows = np.hstack([poses.position, poses.quaternion])
    fresh = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)][: len(poses)]
    run_lengths = np.diff(poses.t[fresh], append=np.iinfo(np.int64).max // 2)
    return ~fresh & (run_lengths <= _LONGEST_REPEAT)[np.cumsum(fresh) - 1]


def _evenly_spaced(t: np.ndarray) -> np.ndarray:
    """The first of a bunch has waited longest, and the last not at all. So bunches are spread back in time."""
    intervals = np.diff(t)
    usual = intervals[intervals <= _LONGEST_REPEAT]
    if len(usual) < 2 * _NEIGHBOURS:
        return t
    inside = intervals < _BUNCHED * usual.mean()
    ends = np.flatnonzero(~inside)
    if inside.mean() < 0.4 or len(ends) < 2:
        return t
    period = np.median(np.diff(t[ends]) / np.diff(ends))
    ends = np.r_[ends, len(t) - 1]
    sizes = np.diff(ends, prepend=-1)
    # A bunch after a dropout keeps the usual period, and none reaches back into the bunch before it.
    periods = np.minimum(np.r_[period, np.diff(t[ends]) / sizes[1:]], 1.5 * period)
    bunch = np.searchsorted(ends, np.arange(len(t)))
    return t[ends][bunch] - np.round((ends[bunch] - np.arange(len(t))) * periods[bunch]).astype(np.int64)


def _wild_samples(poses: Poses) -> np.ndarray:
    """A running median follows steady motion and lasting jumps exactly, but not a brief excursion."""
    wild = np.zeros(len(poses), bool)
    if len(poses) <= 4 * _NEIGHBOURS:
        return wild
    for values, least in zip((poses.position, 2 * continuous(poses.quaternion)), _LEAST_WILD, strict=True):
        steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
        if steps.max() > least:
            distance = np.linalg.norm(values - _running_median(values, _NEIGHBOURS), axis=1)
            usual_step = _running_median(np.r_[steps, steps[-1]], 2 * _NEIGHBOURS)
            wild |= distance > np.maximum(_WILD_STEPS * usual_step, least)
    return wild


def _running_median(values: np.ndarray, radius: int) -> np.ndarray:
    padding = [(radius, radius)] + [(0, 0)] * (values.ndim - 1)
    neighbours = sliding_window_view(np.pad(values, padding, mode="reflect"), 2 * radius + 1, axis=0)
    return np.partition(neighbours, radius, axis=-1)[..., radius]
