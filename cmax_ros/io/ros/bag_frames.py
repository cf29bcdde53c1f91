"""Poses and mountings from the TF topics of a bag."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice

from ...core.errors import CmaxError
from ...core.poses import Poses
from ..base.limits import MAX_SAMPLES
from .tf import Entry, FrameTree, plain, transforms_in

_SURVEYED = 500
"""So many messages of a topic are read to tell which frames it places."""


def namespace_of(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0]


def enclosing(namespaces: Sequence[str], topic: str) -> str | None:
    """The innermost of these namespaces that holds the topic."""
    holding = [
        space for space in namespaces if f"/{topic.strip('/')}".startswith(f"/{space}/" if space else "/")
    ]
    return max(holding, key=len, default=None)


class BagFrames:
    def __init__(
        self,
        topics: Sequence[str],
        raw: Callable[[str], Iterator[bytes]],
        ros1: bool,
        events: str,
        named: str | None,
    ) -> None:
        """Of several robots' trees, that beside the `named` topic is read, or else that of the topic of `events`."""
        self._all, self._raw, self._ros1, self._events, self._named = topics, raw, ros1, events, named

    @cached_property
    def topics(self) -> list[str]:
        """Namespaces that place different frames are parts of one tree; those that place the same are rivals."""
        if self._named:
            statics = [topic for topic in self._all if _is_static(topic)]
            beside = [topic for topic in statics if namespace_of(topic) == namespace_of(self._named)]
            return list(dict.fromkeys([self._named, *(beside or statics * (len(statics) == 1))]))
        spaces = sorted(set(map(namespace_of, self._all)))
        frames = {space: self._frames_in(space) for space in spaces} if len(spaces) > 1 else {}
        own = enclosing(spaces, self._events) if self._events else None
        rivals = {space for a, b in combinations(frames, 2) if frames[a] & frames[b] for space in (a, b)}
        if rivals and not own and own not in rivals:
            choices = [
                topic for topic in self._all if namespace_of(topic) in rivals and not _is_static(topic)
            ]
            raise CmaxError(
                f"the bag has several TF trees: give --tf-topic with one of {', '.join(choices or self._all)}"
            )
        return [topic for topic in self._all if namespace_of(topic) not in rivals - {own}]

    def entries(self, static: bool) -> Iterator[list[Entry]]:
        """Those of each message. Topics are merged by their stamps."""
        streams = [
            (list(transforms_in(raw, self._ros1)) for raw in self._raw(topic))
            for topic in self.topics
            if _is_static(topic) == static
        ]
        return heapq.merge(*streams, key=lambda entries: entries[0][0] if entries else 0)

    def tree(self) -> FrameTree:
        """As the first messages show it."""
        return self._read(history=1, most=_SURVEYED)

    def poses(self, world: str, camera: str, base: str) -> Poses:
        """Of the body that carries the camera, with the mounting. The tree is read twice, to keep only that chain."""
        world, camera, base, tree = plain(world), plain(camera), plain(base), self._read(history=1)
        if not tree.knows(camera) and tree.knows(base):
            chain = self._read(MAX_SAMPLES, {frame for frame, _ in tree.path(world, base)})
            return _with_mounting(chain.poses(world, base), tree, camera)
        body = tree.body_of(world, camera)
        tree = self._read(MAX_SAMPLES, {frame for frame, _ in tree.path(world, camera)})
        return _with_mounting(tree.poses(world, body), tree, camera)

    def mounted(self, poses: Poses, camera: str) -> Poses:
        """With the mounting, if the poses are those of another frame than the camera's."""
        if plain(poses.body) in ("", plain(camera)):
            return poses
        try:
            found = _with_mounting(poses, self._read(history=1, static_only=True), plain(camera))
            return _with_mounting(poses, self._read(history=1), plain(camera)) if found.unmounted else found
        except CmaxError as error:
            return replace(poses, unmounted=str(error))

    def _frames_in(self, space: str) -> set[str]:
        messages = (
            raw
            for topic in self._all
            if namespace_of(topic) == space
            for raw in islice(self._raw(topic), _SURVEYED)
        )
        return {child for raw in messages for _, _, child, _ in transforms_in(raw, self._ros1)}

    def _read(
        self, history: int, frames: set[str] | None = None, static_only: bool = False, most: int | None = None
    ) -> FrameTree:
        tree, names = FrameTree(history), [frame.encode() for frame in frames or [""]]
        for topic in self.topics:
            static = _is_static(topic)
            for raw in islice(self._raw(topic), most) if static or not static_only else ():
                if any(name in raw for name in names):
                    for stamp, parent, child, transform in transforms_in(raw, self._ros1):
                        if frames is None or child in frames:
                            tree.add(stamp, parent, child, transform, static)
        return tree


def _is_static(topic: str) -> bool:
    return topic.endswith("tf_static")


def _with_mounting(poses: Poses, tree: FrameTree, camera: str) -> Poses:
    try:
        return replace(poses, mounting=tree.mounting(plain(poses.body), camera))
    except CmaxError as error:
        return replace(poses, unmounted=str(error))
