"""A map of bounded size that merges the points of many keyframes."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..camera import Camera
from .keyframe import Keyframe

_SAME_DEPTH, _HIDDEN = 0.02, 1.2
"""A cell this near a keyframe's depth is confirmed. One this many times as far may be hidden, and so right."""
_UNSEEN, _ESTABLISHED = 0.3, 3
"""A keyframe with no depth where a cell lies counts this much against it. Once this many have seen the cell, that
holds only if it would stand in front of what the keyframe sees around it."""
_MOST_VIEWS = 6
"""A cell's record is capped at this many keyframes, so that it soon follows a scene that has changed."""
_BLOCK = 16
"""The side of a block, in pixels. A cell's surroundings are three by three blocks."""
_PROBATION = 3
"""Keyframes for which a new cell is kept in any case, so that a full map can still confirm new ground."""
_WEIGHT, _VIEWS, _LAST = 5, 6, 7
_BITS = 20
_FINEST = 1e-3
"""Cells that follow the scene are this (m) times a power of two."""


class VoxelMap:
    """Each cell holds the mean of its points, weighted by their precision. When the map is full, cells that several
    keyframes have seen win over the others, and then the newer over the older."""

    def __init__(self, size: float, capacity: int) -> None:
        """With a `size` of zero, cells are about as wide as a pixel in the scene."""
        self._level: int | None = None
        self._size, self._capacity = size, capacity
        self._keys, self._cells = np.empty(0, np.int64), np.empty((0, 8))
        self.keyframes = self.evicted = 0

    def __len__(self) -> int:
        return len(self._keys)

    def review(self, keyframe: Keyframe, camera: Camera) -> None:
        """Let a new keyframe vote on the cells in its view, and forget those that are outvoted."""
        x, y, z = ((self.points()[:, :3] - keyframe.reference.position) @ keyframe.reference.rotation).T
        with np.errstate(all="ignore"):
            u, v = x / z * camera.fx + camera.cx + 0.5, y / z * camera.fy + camera.cy + 0.5
        cells = np.flatnonzero((z > 0) & (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height))
        rows = v[cells].astype(int)
        columns = u[cells].astype(int)
        views = self._cells[cells, _VIEWS]
        ratio = z[cells] / keyframe.depth[rows, columns]
        confirmed = np.abs(ratio - 1) < _SAME_DEPTH
        in_front = z[cells] * _HIDDEN < _nearest_around(keyframe.depth)[rows // _BLOCK, columns // _BLOCK]
        unseen = np.isnan(ratio) & (in_front | (views < _ESTABLISHED))
        votes = np.where(confirmed, 1, -_UNSEEN * unseen - (ratio < _HIDDEN))
        self._cells[cells, _VIEWS] = np.minimum(views + votes, _MOST_VIEWS)
        self._cells[cells[confirmed], _LAST] = self.keyframes + 1  # So that `add` does not count them again.
        keep = self._cells[:, _VIEWS] >= 0
        self._keys = self._keys[keep]
        self._cells = self._cells[keep]

    def add(self, points: np.ndarray, pixel: float) -> None:
        """`points` are a keyframe's. `pixel` is the width (m) of one at the keyframe's typical depth."""
        self.keyframes += 1
        wanted = np.log2(0.7 * pixel / _FINEST)
        if self._level is None or abs(wanted - self._level) > 1.5:
            self._level = 0 if self._size else int(np.floor(wanted))
        index = np.floor(points[:, :3] / (self._size or _FINEST * 2.0**self._level)).astype(np.int64) & (
            2**_BITS - 1
        )
        keys, cell = np.unique(
            index @ [1, 2**_BITS, 2 ** (2 * _BITS)] + (self._level % 8 << 3 * _BITS), return_inverse=True
        )
        sums = [np.bincount(cell, column / points[:, 4] ** 2, len(keys)) for column in (*points.T, 1)]
        new = np.column_stack([*sums, np.ones(len(keys)), np.full(len(keys), self.keyframes)])
        at = np.searchsorted(self._keys, keys)
        seen = np.r_[self._keys, -1][at] == keys
        self._cells[at[seen]] = self._merged(self._cells[at[seen]], new[seen])
        self._keys = np.insert(self._keys, at[~seen], keys[~seen])
        self._cells = np.insert(self._cells, at[~seen], new[~seen], axis=0)
        if len(self) > self._capacity:
            views, last = self._cells[:, _VIEWS], self._cells[:, _LAST]
            rank = (
                np.minimum(views, _ESTABLISHED)
                + 1.5 * (last > self.keyframes - _PROBATION)
                + last / self.keyframes / 4
            )
            keep = np.sort(np.argpartition(-rank, self._capacity)[: self._capacity])
            self.evicted += len(self) - self._capacity
            self._keys = self._keys[keep]
            self._cells = self._cells[keep]

    def _merged(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        views = np.minimum(old[:, _VIEWS] + (old[:, _LAST] < self.keyframes), _MOST_VIEWS)
        kept = np.where(old[:, _VIEWS] < _MOST_VIEWS, 1, 1 - 1 / _MOST_VIEWS)[:, None]
        return np.column_stack([old[:, :_VIEWS] * kept + new[:, :_VIEWS], views, new[:, _LAST]])

    def points(self) -> np.ndarray:
        """The points, laid out as a keyframe's. Merging does not lower σ, as their errors are alike."""
        return self._cells[:, :_WEIGHT] / self._cells[:, _WEIGHT, None]


def _nearest_around(depth: np.ndarray) -> np.ndarray:
    """For each block, the least depth in it and the eight around it; NaN where none is known."""
    padded = np.pad(
        depth, [(_BLOCK, _BLOCK + -side % _BLOCK) for side in depth.shape], constant_values=np.nan
    )
    blocks = np.fmin.reduce(padded.reshape(len(padded) // _BLOCK, _BLOCK, -1, _BLOCK), axis=(1, 3))
    return np.fmin.reduce(sliding_window_view(blocks, (3, 3)), axis=(2, 3))
