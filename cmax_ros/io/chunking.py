"""Runs of events of any length, regrouped into chunks of a steady size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..core.events import Events
from .base.limits import CHUNK

_OFFSET_STEP = 50_000
"""A chunk has one clock offset, so it ends where the offset has moved by this many nanoseconds."""


def rechunk(runs: Iterable[Events]) -> Iterator[Events]:
    """No chunk is empty, and lost packets always lie just before a chunk."""
    held: list[Events] = []
    count = lost = 0
    for run in runs:
        lost += run.lost
        if not len(run):
            continue
        if held and (lost or abs(run.offset - held[0].offset) > _OFFSET_STEP or count + len(run) > 2 * CHUNK):
            yield Events.concatenate(held)
            held, count = [], 0
        if len(run) > 2 * CHUNK:
            for start in range(0, len(run), CHUNK):
                yield replace(run[start : start + CHUNK], lost=0 if start else lost)
        else:
            held.append(run if run.lost == lost else replace(run, lost=lost))
            count += len(run)
        lost = 0
        if count >= CHUNK * 0.6:
            yield Events.concatenate(held)
            held, count = [], 0
    if held:
        yield Events.concatenate(held)
