"""Poses and mountings from the TF topics of a bag."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ...core.errors import CmaxError
from ...core.poses import Poses
from ..base.limits import MAX_SAMPLES
from .tf import FrameTree, plain, transforms_in


class BagFrames:
    def __init__(self, topics: Sequence[str], raw: Callable[[str], Iterator[bytes]], ros1: bool) -> None:
        self._topics, self._raw, self._ros1 = topics, raw, ros1

    def poses(self, world: str, camera: str) -> Poses:
        """Of the body that carries the camera, with the mounting. The tree is read twice, to keep only that chain."""
        world, camera, tree = plain(world), plain(camera), self._read(history=1)
        if not tree.knows(camera) and tree.knows("base_link"):
            tree = self._read(MAX_SAMPLES, {frame for frame, _ in tree.path(world, "base_link")})
            return replace(
                tree.poses(world, "base_link"), unmounted=self._why_not(self._read(1), "base_link", camera)
            )
        body = tree.body_of(world, camera)
        tree = self._read(MAX_SAMPLES, {frame for frame, _ in tree.path(world, camera)})
        return replace(tree.poses(world, body), mounting=tree.mounting(body, camera))

    def mounted(self, poses: Poses, camera: str) -> Poses:
        """With the mounting, if the poses are those of another frame than the camera's."""
        body, camera = plain(poses.body), plain(camera)
        if body in ("", camera):
            return poses
        tree = self._read(history=1, static_only=True)
        if problem := self._why_not(tree, body, camera):
            return replace(poses, unmounted=problem)
        return replace(poses, mounting=tree.mounting(body, camera))

    @staticmethod
    def _why_not(tree: FrameTree, body: str, camera: str) -> str:
        try:
            tree.mounting(body, camera)
        except CmaxError as error:
            return str(error)
        return ""

    def _read(self, history: int, frames: set[str] | None = None, static_only: bool = False) -> FrameTree:
        tree, names = FrameTree(history), [frame.encode() for frame in frames or [""]]
        for topic in self._topics:
            static = topic.endswith("tf_static")
            for raw in self._raw(topic) if static or not static_only else ():
                if any(name in raw for name in names):
                    for stamp, parent, child, transform in transforms_in(raw, self._ros1):
                        if frames is None or child in frames:
                            tree.add(stamp, parent, child, transform, static)
        return tree
