"""A map of bounded size that merges the points of many keyframes."""

from __future__ import annotations

import numpy as np

from ..camera import Camera
from .keyframe import Keyframe

_SAME_DEPTH, _HIDDEN = 0.02, 1.2
"""A cell this near a keyframe's depth is confirmed. One this many times as far may be hidden, and so right."""
_UNSEEN, _ESTABLISHED = 0.3, 3
"""A keyframe with no depth where a cell lies counts a little against it, unless this many have seen it."""
_PROBATION = 3
"""Keyframes for which a new cell is kept in any case, so that a full map can still confirm new ground."""
_X, _CONTRAST, _WEIGHT, _VIEWS, _LAST = 0, 3, 4, 5, 6
_BITS = 21


class VoxelMap:
    """Each cell holds the contrast-weighted mean of its points. When the map is full, cells that several
    keyframes have seen win over the others, and then the newer over the older."""

    def __init__(self, size: float, capacity: int) -> None:
        self._size, self._capacity = size, capacity
        self._keys, self._cells = np.empty(0, np.int64), np.empty((0, 7))
        self.keyframes = self.evicted = 0

    def __len__(self) -> int:
        return len(self._keys)

    def review(self, keyframe: Keyframe, camera: Camera) -> None:
        """Let a new keyframe vote on the cells in its view, and forget those that are outvoted."""
        x, y, z = ((self.points()[:, :3] - keyframe.reference.position) @ keyframe.reference.rotation).T
        with np.errstate(all="ignore"):
            u, v = x / z * camera.fx + camera.cx + 0.5, y / z * camera.fy + camera.cy + 0.5
        cells = np.flatnonzero((z > 0) & (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height))
        ratio = z[cells] / keyframe.depth[v[cells].astype(int), u[cells].astype(int)]
        unseen = _UNSEEN * (np.isnan(ratio) & (self._cells[cells, _VIEWS] < _ESTABLISHED))
        self._cells[cells, _VIEWS] += np.where(
            np.abs(ratio - 1) < _SAME_DEPTH, 1, -unseen - (ratio < _HIDDEN)
        )
        keep = self._cells[:, _VIEWS] >= 0
        self._keys, self._cells = self._keys[keep], self._cells[keep]

    def add(self, points: np.ndarray) -> None:
        self.keyframes += 1
        index = np.floor(points[:, :3] / self._size).astype(np.int64) & (2**_BITS - 1)
        keys, cell = np.unique(index @ [1, 2**_BITS, 2 ** (2 * _BITS)], return_inverse=True)
        weight = points[:, 3]
        sums = [np.bincount(cell, column * weight, len(keys)) for column in (*points.T, 1)]
        new = np.column_stack([*sums, np.ones(len(keys)), np.full(len(keys), self.keyframes)])
        at = np.searchsorted(self._keys, keys)
        seen = np.r_[self._keys, -1][at] == keys
        self._cells[at[seen], :_LAST] += new[seen, :_LAST]
        self._cells[at[seen], _LAST] = self.keyframes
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
            self._keys, self._cells = self._keys[keep], self._cells[keep]

    def points(self) -> np.ndarray:
        """(n, 4): x, y, z and contrast."""
        return self._cells[:, _X : _CONTRAST + 1] / self._cells[:, _WEIGHT, None]
