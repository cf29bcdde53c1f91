"""The transform tree, without tf2: no wheel has it, and a bag is read without ROS."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import CmaxError
from ...core.poses import IDENTITY, Poses, compose, inverse
from ..base.wire import Wire

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
Transform = tuple[float, ...]
"""x y z qx qy qz qw of a child in its parent."""
Entry = tuple[int, str, str, Transform]
"""A stamp, a parent, a child and the transform."""
_STILL = 1e-3
"""A link on /tf is fixed while no number of its transform has changed by this much."""
_MOST_FRAMES = 10_000
_RESTART = 200_000_000
"""A link whose stamps go back by this much (ns) begins afresh, as in a looping bag."""


def transforms_in(raw: bytes, ros1: bool = False) -> Iterator[Entry]:
    """The entries of a serialised TFMessage."""
    wire = Wire(raw, ros1, "a TF message")
    wire.position -= 4 * ros1  # It has no header of its own.
    for _ in range(wire.number("I")):
        wire.skip(4 * ros1)
        stamp, parent, child = wire.stamp(), wire.string(), wire.string()
        yield stamp, plain(parent), plain(child), wire.doubles(7)


def plain(frame: str) -> str:
    """As tf2 stores it."""
    return frame.removeprefix("/")


@dataclass
class _Link:
    parent: str
    fixed: Transform | None
    samples: deque[tuple[int, Transform]] = field(default_factory=deque)
    steady: Transform | None = None
    """`fixed`, or the one transform that /tf has repeated so far."""


class FrameTree:
    """Each frame has one parent, the last that was named. A moving link keeps its last `history` samples."""

    def __init__(self, history: int) -> None:
        self._links: dict[str, _Link] = {}
        self._history = history
        self.changes = 0
        """Counts new links and changes of the fixed ones."""

    def add(self, stamp: int, parent: str, child: str, transform: Transform, static: bool) -> bool:
        """Returns whether the transform is usable."""
        size = sum(q * q for q in transform[3:])
        if not (child and parent and child != parent and abs(sum(transform[:3])) < np.inf and 0.5 < size < 2):
            return False
        link, fixed = self._links.get(child), transform if static else None
        if link is None and len(self._links) >= _MOST_FRAMES:
            return False
        if link is None or link.parent != parent or link.fixed != fixed:
            link = self._links[child] = _Link(parent, fixed, deque(maxlen=self._history), transform)
            self.changes += 1
        if not static:
            if link.samples and stamp < link.samples[-1][0] - _RESTART:
                link.samples.clear()
            link.samples.append((stamp, transform))
            if link.steady and link.steady != transform and _differ(link.steady, transform):
                link.steady = None
                self.changes += 1
        return True

    def knows(self, frame: str) -> bool:
        return frame in self._links or any(link.parent == frame for link in self._links.values())

    def has_parent(self, frame: str) -> bool:
        return plain(frame) in self._links

    def path(self, parent: str, child: str) -> list[tuple[str, bool]]:
        """The links from `parent` to `child`, each named by its lower frame, and whether it is passed downwards."""
        up, down = self._ancestors(parent), self._ancestors(child)
        if (common := next((frame for frame in up if frame in down), None)) is None:
            frames = sorted({*self._links, *(link.parent for link in self._links.values())})
            known = ", ".join(frames[:40] + ["..."] * (len(frames) > 40)) or "none"
            raise CmaxError(f"TF does not link {parent} to {child}; its frames are {known}")
        return [(f, False) for f in up[: up.index(common)]] + [
            (f, True) for f in down[: down.index(common)][::-1]
        ]

    def mounting(self, body: str, camera: str) -> Transform:
        """The camera's pose in the body, through links that have never moved."""
        pose = np.array(IDENTITY)
        for frame, downwards in self.path(body, camera):
            link = self._links[frame]
            if link.steady is None:
                raise CmaxError(
                    f"the link from {link.parent} to {frame} moves, so {camera} is not fixed on {body} "
                    "(a camera that moves on the robot is supported only for depth, with the poses taken from /tf)"
                )
            pose = compose(pose, np.array(link.steady) if downwards else inverse(np.array(link.steady)))
        return tuple(pose.tolist())

    def body_of(self, world: str, camera: str) -> str:
        """The frame just after the last link that moves, on the way to the camera."""
        moving = [(f, downwards) for f, downwards in self.path(world, camera) if self._links[f].fixed is None]
        if not moving:
            raise CmaxError(
                f"no link between {world} and {camera} moves: name the map's or the odometry's frame"
            )
        frame, downwards = moving[-1]
        return frame if downwards else self._links[frame].parent

    def poses(self, world: str, body: str, forget: bool = False) -> Poses:
        """At the stamps of the link that has the most, as far as all links reach. `forget` drops what was used."""
        path, tracks = self.path(world, body), {}
        stamped = [frame for frame, _ in path if self._links[frame].fixed is None]
        # A link that only repeats itself must not hold back those that move, however rarely it is sent.
        for frame in [frame for frame in stamped if self._links[frame].steady is None] or stamped:
            t, rows = zip(*self._links[frame].samples, strict=True)
            tracks[frame] = Poses(np.array(t), np.array(rows)[:, :3], np.array(rows)[:, 3:]).cleaned()
        if not tracks:
            raise CmaxError(
                f"no link between {world} and {body} moves: name the map's or the odometry's frame"
            )
        first, last = (
            max(track.t[0] for track in tracks.values()),
            min(track.t[-1] for track in tracks.values()),
        )
        t = max((track.t[(track.t >= first) & (track.t <= last)] for track in tracks.values()), key=len)
        pose = np.tile(IDENTITY, (len(t), 1))
        for frame, downwards in path:
            link = self._links[frame]
            step = tracks[frame].rows_at(t) if frame in tracks else np.array(link.steady)
            pose = compose(pose, step if downwards else inverse(step))
            while forget and len(t) and len(link.samples) > 1 and link.samples[1][0] <= t[-1]:
                link.samples.popleft()
        return Poses(t, pose[:, :3], pose[:, 3:], world, body)

    def _ancestors(self, frame: str) -> list[str]:
        line = {frame: None}
        while frame in self._links and (frame := self._links[frame].parent) not in line:
            line[frame] = None
        return list(line)


def _differ(a: Transform, b: Transform) -> bool:
    sign = 1 if sum(p * q for p, q in zip(a[3:], b[3:], strict=True)) > 0 else -1
    return any(
        abs(p - q * (sign if i > 2 else 1)) > _STILL for i, (p, q) in enumerate(zip(a, b, strict=True))
    )
