"""The judge of every correction: how sharply the same events focus with one set of poses or another."""

from __future__ import annotations

from collections.abc import Sequence

from ...events import Events
from ...poses import Poses
from ..posed import attach_poses
from ..sweep import Sweeper


class Trial:
    def __init__(self, sweeper: Sweeper, stretches: Sequence[Sequence[Events]]) -> None:
        """Each stretch is swept by itself, so it should be no longer than a keyframe."""
        self._sweeper, self._stretches = sweeper, stretches

    def gain(self, candidate: Poses, present: Poses) -> float:
        """How many times sharper the events are with `candidate`. Only those that both poses cover count."""
        sharpness = [1e-9, 1e-9]
        for stretch in self._stretches:
            first = [attach_poses(events, present) for events in stretch]
            after = [posed for part in first if part and (posed := attach_poses(part.events, candidate))]
            before = [posed for part in after if (posed := attach_poses(part.events, present))]
            for side, parts in enumerate((after, before) if after and before else ()):
                sharpness[side] += self._sweeper.survey(parts).sharpness
        return sharpness[0] / sharpness[1]
