"""Windows and poses in; keyframes and a merged map out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..camera import Camera
from ..errors import CmaxError
from ..events import NS
from ..kernels.threads import Threads
from ..poses import Poses
from ..settings import Settings
from ..stream.windows import Window
from .diagnosis import LEAST_PARALLAX, Suspicion, too_little_baseline
from .keyframe import Keyframe, extract
from .mending.mender import Mender
from .posed import LONGEST_POSE_GAP, Posed, attach_poses
from .range import DepthRange
from .volume import PLANE_SPACING, Reference, Volume, parallax
from .voxels import VoxelMap

_KEYFRAME_PLANES = 88
"""A keyframe ends early rather than need more planes: its depth is then precise to about 1 % of the range."""
_HELD_PER_PIXEL, _MOST_HELD = 60, 20_000_000
_HALF_TURN = np.cos(np.radians(20))
"""A keyframe also ends when the camera looks this far away from its reference view."""
_OFF_CENTRE = 0.3
"""A keyframe that ends with its reference this far from the middle of its travel is voted again."""
_MOST_WIDENINGS = 3
"""Times that a keyframe is voted again because the scene has come nearer than its range."""
_SHORTEST_TAIL = 0.3
"""Share of a keyframe's travel below which a leftover would only add coarse points to a map."""


class Mapper:
    """A keyframe's reference view lies halfway along its baseline, which makes depth most precise. So events
    are held for the first half, and vote as they arrive in the second."""

    def __init__(self, camera: Camera, settings: Settings) -> None:
        self.camera, self._settings = camera, settings
        self._threads = Threads(settings.threads)
        self._rays = np.stack(camera.pixel_rays(), axis=-1).astype(np.float32)
        self.range, self.mender = DepthRange(settings), Mender(camera, settings)
        self._most_held = min(_HELD_PER_PIXEL * camera.width * camera.height, _MOST_HELD)
        self.map = VoxelMap(settings.voxel_size or settings.min_depth / 50, settings.max_map_points)
        self.volume: Volume | None = None
        self.on_vote: Callable[[Volume, Posed], None] = lambda volume, posed: None
        """Called after each batch of votes, for reports."""
        self.problem = ""
        self.without_pose = 0
        self._held: list[Posed] = []
        self._fixed: Reference | None = None
        self._t_ref: int | None = None
        self._all_poses: Poses
        self._tried = False
        self._first_event: int | None = None

    def corrections(self, mounting: tuple[float, ...]) -> dict[str, str]:
        """What was mended, given the mounting that the poses were made the camera's with."""
        return self.mender.corrections(mounting, self._settings.pose_time_offset)

    def fix_reference(self, t: int, poses: Poses) -> None:
        """Make all events vote in one keyframe, seen from the pose at `t`."""
        if not poses.t[0] <= t <= poses.t[-1]:
            raise CmaxError(f"t_ref is {t / NS:.3f} s, outside the poses ({_span(*poses.t[[0, -1]])})")
        self._t_ref, self._all_poses = t, poses

    def add(self, window: Window, poses: Poses) -> Iterator[Keyframe]:
        """`poses` are the camera's, cleaned, from `mender.oldest` on. The iterator must be used up."""
        for ready, mended in self.mender.push(window, poses):
            if keyframe := self._take(ready, mended):
                yield keyframe

    def finish(self, poses: Poses) -> Iterator[Keyframe]:
        """End the keyframe now, with whatever baseline it has."""
        for ready, mended in self.mender.flush(poses):
            if keyframe := self._take(ready, mended):
                yield keyframe
        if keyframe := self._close():
            yield keyframe

    def _take(self, window: Window, poses: Poses) -> Keyframe | None:
        """Events that were in an earlier window don't vote again."""
        if self.volume is None and self.mender.nearness:
            self.range.expect(*self.mender.nearness)
        if self._t_ref is not None:
            self._all_poses = self.mender.mended(self._all_poses)
            t, self._t_ref = int(np.clip(self._t_ref, *self._all_poses.t[[0, -1]])), None
            self._fixed = Reference(t, *(part[0] for part in self._all_poses.at(np.array([t]))))
        events = window.events[window.repeated :]
        posed = attach_poses(events, poses)
        self.without_pose += len(events) - (len(posed.events) if posed else 0)
        if posed is None:
            if len(events):
                self._explain_missing_poses(int(events.t[0]) + events.offset, window, poses)
            return None
        if self._first_event is not None:
            self._first_event, self.problem = None, ""
        if self._fixed:
            self._add_to_fixed(self._fixed, posed, self._all_poses)
            return None
        self._held.append(posed)
        if self.volume is not None:
            self._vote(self.volume, posed)
            if self._is_far(self.volume.reference, posed):
                return self._close()
        elif self._is_far(_view_at(self._held[0], 0), posed):
            self._open(_view_at(posed, -1))
        return self._close() if self._held_events() > self._most_held else None

    def _close(self) -> Keyframe | None:
        volume = self.volume
        if self._held and self._fixed:
            self._open(self._fixed)
        elif self._held and (volume is None or self._is_off_centre(volume)):
            self.volume = volume = None  # Frees its memory first.
            self._open(self._middle())
        keyframe = self._extract()
        for _ in range(_MOST_WIDENINGS if self._held and self.range.is_automatic else 0):
            if keyframe and keyframe.crowded:
                self.range.follow(keyframe.depth, crowded=True)
                self.volume = self.sweep(keyframe.reference, self._held)
                keyframe = self._extract()
        if keyframe and not len(keyframe.points) and self._held and self._fixed:
            keyframe = self._from_the_middle() or keyframe
        self.volume, self._fixed, self._held = None, None, []
        if keyframe is None:
            return None
        self.problem, self._tried = keyframe.problem, True
        self.range.follow(keyframe.depth, keyframe.crowded)
        if len(keyframe.points):
            self.map.review(keyframe, self.camera)
            self.map.add(
                np.vstack([keyframe.points, keyframe.outline]), 1 / (self.range.typical * self.camera.fx)
            )
        else:
            self.mender.doubt()
        return keyframe

    def _extract(self) -> Keyframe | None:
        if self.volume is None:
            return None
        mender = self.mender
        return extract(
            self.volume,
            Suspicion(mender.fault, not mender.saw_a_scene, mender.nearness, mender.cleared, mender.blur),
        )

    def _middle(self) -> Reference:
        centre = np.mean([held.positions.mean(axis=0) for held in self._held], axis=0)
        gaps = [np.linalg.norm(held.positions - centre, axis=1) for held in self._held]
        nearest = int(np.argmin([gap.min() for gap in gaps]))
        return _view_at(self._held[nearest], int(gaps[nearest].argmin()))

    def _is_off_centre(self, volume: Volume) -> bool:
        return (
            parallax(self.camera, volume.reference, self._middle().position[None])
            > _OFF_CENTRE * volume.reach
        )

    def _from_the_middle(self) -> Keyframe | None:
        """From one end of the path, edges slide through a pixel from plane to plane and no peak is clear."""
        if self.volume is None or not self._is_off_centre(self.volume):
            return None
        self.volume = None
        self._open(middle := self._middle())
        keyframe = self._extract()
        note = f"t_ref is too near an end of the path, so the reference view is at {middle.t / NS:.3f} s"
        return replace(keyframe, problem=note) if keyframe and len(keyframe.points) else None

    def _add_to_fixed(self, reference: Reference, posed: Posed, poses: Poses) -> None:
        """Hold a short recording whole, to learn its true parallax. A long one may last as long as its poses."""
        if self.volume is not None:
            self._vote(self.volume, posed)
            return
        self._held.append(posed)
        if self._held_events() > self._most_held / 4:
            self._open(reference, parallax(self.camera, reference, poses.position[poses.t >= posed.times[0]]))
            self._held = []

    def _held_events(self) -> int:
        return sum(len(held.events) for held in self._held)

    def _half_reach(self) -> float:
        wanted = self._settings.keyframe_baseline / 2 / self.range.typical * self.camera.fx
        return min(wanted, _KEYFRAME_PLANES * PLANE_SPACING / self.range.span)

    def _is_far(self, reference: Reference, posed: Posed) -> bool:
        turned = reference.rotation[:, 2] @ posed.rotations[-1][:, 2] < _HALF_TURN
        return turned or parallax(self.camera, reference, posed.positions[-1:]) >= self._half_reach()

    def _open(self, reference: Reference, to_come: float = 0.0) -> None:
        reach = self._reach(reference, self._held)
        if self._tried and reach < _SHORTEST_TAIL * self._half_reach():
            self._held = []
        elif volume := self.sweep(reference, self._held, to_come):
            self.volume = volume
            for posed in self._held:
                self.on_vote(volume, posed)
        else:
            self.problem, self._held = too_little_baseline(reach * self.range.span), []

    def sweep(self, reference: Reference, parts: Sequence[Posed], to_come: float = 0.0) -> Volume | None:
        """A new volume with these votes and room for more parallax `to_come`; None if there is too little."""
        reach = max(to_come, self._reach(reference, parts))
        if reach * self.range.span < LEAST_PARALLAX:
            return None
        volume = Volume(self.camera, reference, (self.range.far, self.range.near), reach, self._threads)
        for posed in parts:
            volume.vote(posed, self._rays)
        return volume

    def _reach(self, reference: Reference, parts: Sequence[Posed]) -> float:
        return parallax(self.camera, reference, np.concatenate([posed.positions for posed in parts]))

    def _vote(self, volume: Volume, posed: Posed) -> None:
        volume.vote(posed, self._rays)
        self.on_vote(volume, posed)

    def _explain_missing_poses(self, first: int, window: Window, poses: Poses) -> None:
        self._first_event = first if self._first_event is None else self._first_event
        events = _span(self._first_event, int(window.events.t[-1]) + window.events.offset)
        if len(poses) < 2:
            self.problem = f"no poses for the events at {events}: depth needs at least two finite poses"
        elif poses.t[0] <= first <= poses.t[-1]:
            self.problem = f"the poses around {events} are more than {LONGEST_POSE_GAP} s apart"
        else:
            self.problem = (
                f"the events ({events}) and the poses ({_span(*poses.t[[0, -1]])}) do not overlap: "
                "put both on one clock, or set pose_time_offset"
            )


def _view_at(posed: Posed, knot: int) -> Reference:
    return Reference(int(posed.times[knot]), posed.rotations[knot], posed.positions[knot])


def _span(first: int, last: int) -> str:
    return f"{first / NS:.3f} to {last / NS:.3f} s"
