"""Windows and poses in; keyframes and a merged map out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..camera import Camera
from ..errors import CmaxError
from ..events import NS, Events
from ..fit.activity import Activity
from ..poses import IDENTITY, Poses
from ..settings import Settings
from ..stream.windows import Gatherer, Window
from .diagnosis import LEAST_PARALLAX, NOISE, outside_range, too_little_baseline
from .dsi import PLANE_SPACING, Dsi, Reference, parallax
from .keyframe import Keyframe, extract
from .mending.corrector import PoseCorrector
from .posed import LONGEST_POSE_GAP, PosedEvents, attach_poses
from .range import DepthRange
from .sweep import Sweeper, middle_view, view_at
from .voxels import VoxelMap

_KEYFRAME_PLANES = 88
"""A keyframe ends early rather than need more planes: its depth is then precise to about 1 % of the range."""
_BYTES_PER_PIXEL, _MOST_BYTES = 800, 260_000_000
"""A keyframe ends when its events and poses take this much memory, however short its baseline."""
_HALF_TURN = np.cos(np.radians(20))
"""A keyframe also ends when the camera looks this far away from its reference view."""
_OFF_CENTRE = 0.3
"""A keyframe that ends with its reference this far from the middle of its travel is voted again."""
_MOST_WIDENINGS = 3
"""Times that a keyframe is voted again because the scene has come nearer than its range."""
_LONGER_WITH_JITTER = 1.4
"""Smoothing leaves some jitter in the poses, which a keyframe that is this much longer averages out."""
_SURVEYED_WINDOWS = 8
_SHORTEST_TAIL = 0.5
"""Share of a keyframe's travel below which a leftover would only add coarse points to a map."""


class Mapper:
    """A keyframe's reference view lies halfway along its baseline, which makes depth most precise. So events
    are held for the first half, and vote as they arrive in the second."""

    def __init__(
        self, camera: Camera, settings: Settings, guessed_mounting: tuple[float, ...] = IDENTITY
    ) -> None:
        """A `guessed_mounting` has been applied to poses that may have been the camera's already."""
        self.camera, self._settings = camera, settings
        self._sweeper = Sweeper(camera, settings.threads)
        self.range = DepthRange(settings)
        self.corrector = PoseCorrector(self._sweeper, guessed_mounting) if settings.mend_poses else None
        self._gatherer = Gatherer(Settings().usual_events(camera.size))
        self._most_bytes = min(_BYTES_PER_PIXEL * camera.width * camera.height, _MOST_BYTES)
        self.map = VoxelMap(settings.voxel_size or settings.min_depth / 50, settings.max_map_points)
        self.dsi: Dsi | None = None
        self.on_vote: Callable[[Dsi, PosedEvents], None] = lambda dsi, posed: None
        """Called after each batch of votes, for reports."""
        self.problem = ""
        self.without_pose = 0
        self._held: list[PosedEvents] = []
        self.held_bytes = 0
        self._surveyed = 0.0
        """The baseline of the held events when they were last surveyed."""
        self._fixed: Reference | None = None
        self._t_ref: int | None = None
        self._all_poses: Poses
        self._mapped = False
        self._first_event: int | None = None

    @property
    def oldest(self) -> int | None:
        """The time of the first event that still waits for its pose."""
        return (self.corrector and self.corrector.oldest) or self._gatherer.oldest

    def corrections(self, mounting: tuple[float, ...]) -> dict[str, str]:
        """What was mended, given the mounting that the poses were made the camera's with."""
        return self.corrector.corrections(mounting, self._settings.pose_time_offset) if self.corrector else {}

    def fix_reference(self, t: int, poses: Poses) -> None:
        """Make all events vote in one keyframe, seen from the pose at `t`."""
        if not poses.t[0] <= t <= poses.t[-1]:
            raise CmaxError(f"t_ref is {t / NS:.3f} s, outside the poses ({_span(*poses.t[[0, -1]])})")
        self._t_ref, self._all_poses = t, poses

    def add(self, window: Window, poses: Poses) -> Iterator[Keyframe]:
        """`poses` are the camera's, cleaned, from some seconds before `oldest` on. The iterator must be used up."""
        for whole in self._gatherer.push(window):
            yield from self._add_whole(whole, poses)

    def _add_whole(self, window: Window, poses: Poses) -> Iterator[Keyframe]:
        fresh = window.events[window.repeated :]
        for events, corrected in self.corrector.push(window, poses) if self.corrector else [(fresh, poses)]:
            yield from self._take(events, corrected, poses)

    def finish(self, poses: Poses) -> Iterator[Keyframe]:
        """End the keyframe now, with whatever baseline it has."""
        for whole in self._gatherer.flush():
            yield from self._add_whole(whole, poses)
        for events, corrected in self.corrector.flush(poses) if self.corrector else ():
            yield from self._take(events, corrected, poses)
        yield from self._close()

    def _take(self, events: Events, corrected: Poses, given: Poses) -> Iterator[Keyframe]:
        if self._t_ref is not None:
            self._all_poses = self.corrector.corrected(self._all_poses) if self.corrector else self._all_poses
            t = int(np.clip(self._t_ref, *self._all_poses.t[[0, -1]]))
            self._t_ref = None
            self._fixed = Reference(t, *(part[0] for part in self._all_poses.at(np.array([t]))))
        posed = attach_poses(events, corrected)
        self.without_pose += len(events) - (len(posed.events) if posed else 0)
        if posed is None:
            if len(events):
                self._explain_missing_poses(events, given)
            return
        if self._first_event is not None:  # The camera may be anywhere after a dropout.
            self._first_event, self.problem = None, ""
            yield from () if self._fixed else self._close()
        if self._fixed:
            self._add_to_fixed(self._fixed, posed, self._all_poses)
            return
        self._hold(posed)
        if self.dsi is not None:
            self._vote(self.dsi, posed)
            if self._is_far(self.dsi.reference, posed):
                yield from self._close()
        elif self._is_far(view_at(self._held[0], 0), posed):
            self._open(view_at(posed, -1))
        if self.held_bytes > self._most_bytes:
            yield from self._close()

    def _hold(self, posed: PosedEvents) -> None:
        """Until the scene's depth is known, it is surveyed each time that the baseline has doubled."""
        self._held.append(posed)
        self.held_bytes += posed.nbytes
        if not self.range.is_known and self.dsi is None:
            baseline = self._sweeper.baseline(view_at(self._held[0], 0), [posed])
            if baseline > 2 * self._surveyed:
                self._surveyed = baseline
                self.range.adopt(self._sweeper.survey(self._held))

    def _drop_held(self) -> None:
        self._held = []
        self.held_bytes = 0
        self._surveyed = 0.0

    def _close(self) -> Iterator[Keyframe]:
        if self._held and not self.range.is_known and self._surveyed:
            self.range.adopt(self._sweeper.survey(self._held))
        if self._held and self._fixed:
            self._open(self._fixed)
        elif self._held and (self.dsi is None or self._is_off_centre(self.dsi)):
            self.dsi = None  # Frees its memory first.
            self._open(middle_view(self._held))
        keyframe = self._extract()
        for _ in range(_MOST_WIDENINGS if self._held and self.range.is_automatic else 0):
            if keyframe and keyframe.crowded:
                self.range.follow(keyframe.depth, crowded=True)
                self.dsi = self.sweep(keyframe.reference, self._held)
                keyframe = self._extract()
        if keyframe and not len(keyframe.points) and self._held:
            keyframe = (self._fixed and self._from_the_middle()) or self._explained(keyframe)
        self.dsi = self._fixed = None
        self._drop_held()
        if keyframe is None:
            return
        self.problem = keyframe.problem
        self.range.follow(keyframe.depth, keyframe.crowded)
        if len(keyframe.points):
            self._mapped = True
            self.map.review(keyframe, self.camera)
            self.map.add(
                np.vstack([keyframe.points, keyframe.outline]), 1 / (self.range.typical * self.camera.fx)
            )
        elif self.corrector:
            self.corrector.recheck()
        yield keyframe

    def _extract(self) -> Keyframe | None:
        if self.dsi is None:
            return None
        return (
            extract(self.dsi, self.corrector.fault, self.corrector.blur)
            if self.corrector
            else extract(self.dsi)
        )

    def _explained(self, keyframe: Keyframe) -> Keyframe:
        """A keyframe without points, with a better cause than its DSI shows, if its events give one."""
        some = self._held[:: len(self._held) // 8 + 1]
        if not any(Activity.of(posed.events, self.camera.size).shows_a_scene for posed in some):
            return replace(keyframe, problem=NOISE)
        if (self._settings.min_depth or self._settings.max_depth) and not (
            self.corrector and self.corrector.fault
        ):
            survey = self._sweeper.survey(self._held[:_SURVEYED_WINDOWS])
            typical = float(np.median(survey.inverse_depths)) if len(survey.inverse_depths) else 0.0
            if typical * survey.baseline > 1 and not self.range.far < typical < self.range.near:
                return replace(keyframe, problem=outside_range(typical, self.range.far, self.range.near))
        return keyframe

    def _is_off_centre(self, dsi: Dsi) -> bool:
        middle = middle_view(self._held).position
        return parallax(self.camera, dsi.reference, middle[None]) > _OFF_CENTRE * dsi.baseline

    def _from_the_middle(self) -> Keyframe | None:
        """From one end of the path, edges slide through a pixel from plane to plane and no peak is clear."""
        if self.dsi is None or not self._is_off_centre(self.dsi):
            return None
        self.dsi = None
        self._open(middle := middle_view(self._held))
        keyframe = self._extract()
        note = f"t_ref is too near an end of the path, so the reference view is at {middle.t / NS:.3f} s"
        return replace(keyframe, problem=note) if keyframe and len(keyframe.points) else None

    def _add_to_fixed(self, reference: Reference, posed: PosedEvents, poses: Poses) -> None:
        """Hold a short recording whole, to learn its true parallax. A long one may last as long as its poses."""
        if self.dsi is not None:
            self._vote(self.dsi, posed)
            return
        self._hold(posed)
        if self.held_bytes > self._most_bytes / 4:
            self._open(reference, parallax(self.camera, reference, poses.position[poses.t >= posed.times[0]]))
            self._drop_held()

    def _half_baseline(self) -> float:
        pixels = self._settings.keyframe_baseline / 2 * self.camera.fx
        pixels *= _LONGER_WITH_JITTER if self.corrector and self.corrector.correction.jitter.reach else 1
        return min(pixels / self.range.typical, _KEYFRAME_PLANES * PLANE_SPACING / self.range.span)

    def _is_far(self, reference: Reference, posed: PosedEvents) -> bool:
        turned = reference.rotation[:, 2] @ posed.rotations[-1][:, 2] < _HALF_TURN
        far = parallax(self.camera, reference, posed.positions[-1:]) >= self._half_baseline()
        return turned or (far and self.range.is_known)

    def _open(self, reference: Reference, to_come: float = 0.0) -> None:
        baseline = self._sweeper.baseline(reference, self._held)
        if self._mapped and baseline < _SHORTEST_TAIL * self._half_baseline():
            self._drop_held()
        elif dsi := self.sweep(reference, self._held, to_come):
            self.dsi = dsi
            for posed in self._held:
                self.on_vote(dsi, posed)
        else:
            self.problem = too_little_baseline(baseline * self.range.span)
            self._drop_held()

    def sweep(self, reference: Reference, parts: Sequence[PosedEvents], to_come: float = 0.0) -> Dsi | None:
        """A new DSI with these votes and room for more parallax `to_come`; None if there is too little."""
        baseline = max(to_come, self._sweeper.baseline(reference, parts))
        if baseline * self.range.span < LEAST_PARALLAX:
            return None
        parts = [posed.at_edges(self.camera, self.range.typical) for posed in parts]
        return self._sweeper.sweep(reference, parts, (self.range.far, self.range.near), baseline)

    def _vote(self, dsi: Dsi, posed: PosedEvents) -> None:
        dsi.vote(posed.at_edges(self.camera, self.range.typical), self._sweeper.rays)
        self.on_vote(dsi, posed)

    def _explain_missing_poses(self, dropped: Events, poses: Poses) -> None:
        first = int(dropped.t[0]) + dropped.offset
        self._first_event = first if self._first_event is None else self._first_event
        events = _span(self._first_event, int(dropped.t[-1]) + dropped.offset)
        if len(poses) < 2:
            self.problem = f"no poses for the events at {events}: depth needs at least two finite poses"
        elif poses.t[0] <= first <= poses.t[-1]:
            self.problem = f"the poses around {events} are more than {LONGEST_POSE_GAP} s apart"
        else:
            self.problem = (
                f"the events ({events}) and the poses ({_span(*poses.t[[0, -1]])}) do not overlap: "
                "put both on one clock, or set pose_time_offset"
            )


def _span(first: int, last: int) -> str:
    return f"{first / NS:.3f} to {last / NS:.3f} s"
