"""The judge of every correction: how sharply the same events focus with one set of poses or another."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median

from ...events import Events
from ...poses import Poses
from ..posed import attach_poses
from ..sweep import Sweeper


class Trial:
    def __init__(self, sweeper: Sweeper, stretches: Sequence[Sequence[Events]]) -> None:
        """Each stretch is swept by itself, so it should be no longer than a keyframe."""
        self._sweeper, self._stretches = sweeper, stretches

    def gain(self, candidate: Poses, present: Poses) -> float:
        """How many times sharper the events are with `candidate`: the median, which one stretch's luck can't move."""
        gains = [gain for stretch in self._stretches if (gain := self._gain_in(stretch, candidate, present))]
        return median(gains) if gains else 1.0

    def _gain_in(self, stretch: Sequence[Events], candidate: Poses, present: Poses) -> float | None:
        """Only the events that both poses cover count."""
        first = [attach_poses(events, present) for events in stretch]
        after = [posed for part in first if part and (posed := attach_poses(part.events, candidate))]
        before = [posed for part in after if (posed := attach_poses(part.events, present))]
        if not (after and before):
            return None
        return (self._sweeper.survey(after).sharpness + 1e-9) / (
            self._sweeper.survey(before).sharpness + 1e-9
        )
