"""The unit of event times that no file or flag states: the one in which a real sensor could have sent them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import CmaxError
from ...core.events import MAX_SIDE, Events
from ...core.fit.activity import Activity
from .options import TIME_UNITS
from .time_units import SLOW, epoch_unit, mean_gap

SAMPLE = 1 << 16
"""Events that are looked at."""
_FEWEST = 1000
"""Fewer show too little to overrule the usual unit."""
_LEAST_RATE, _MOST_PER_PIXEL = 100.0, 1500.0
"""Events a second: of the whole sensor, and of its average pixel."""
_REPEATS = (2e-5, 0.2)
"""Seconds within which a moving edge makes a pixel fire again."""
_HASTY = 400
"""Microseconds. A scene whose pixels fire again sooner may be a slow one in milliseconds."""
_BUSY = 60
"""Microseconds between events, up to which they are not also believable as nanoseconds."""


@dataclass(frozen=True)
class Unit:
    name: str
    why: str
    warning: str = ""


def choose_unit(t: np.ndarray, x: np.ndarray, y: np.ndarray, where: object, cautious: bool = False) -> Unit:
    """From the first events. Where nothing tells two units apart, a `cautious` choice asks instead of warning."""
    t = t.astype(float) if np.isfinite(t).all() and len(t) else np.zeros(1)
    whole, gap, dated = (
        bool((t == np.floor(t)).all() and t[-1] != t[0]),
        mean_gap(t),
        epoch_unit(float(np.median(t))),
    )
    # Read as seconds or milliseconds, a date may just as well be a long count of a smaller unit.
    if dated in ("us", "ns") or (dated and (not whole or (dated == "ms" and gap < 0.1))):
        return Unit(dated, "the times are a date in this unit")
    usual, why = ("us", "usual for whole numbers") if whole else ("s", "usual for fractions")
    if whole and len(t) >= 100 and (_steps_in_thousands(t) or (len(t) < _FEWEST and gap > 5000)):
        usual, why = "ns", "the times step in thousands"
    possible, repeat = _possible(t, x, y, whole) if len(t) >= _FEWEST else ([usual], np.inf)
    if usual in possible:
        slow = len(t) >= 100 and gap * 10.0 ** (TIME_UNITS[usual] - 9) > SLOW
        if cautious and usual == "us" and len(t) >= 100 and repeat == np.inf and not 0.01 <= gap <= _BUSY:
            raise _question(t, where)
        if usual == "us" and "ms" in possible and repeat < _HASTY:
            return Unit(
                usual, why, "read as us, the scene moves very fast; if the times are ms, give --time-unit"
            )
        events = 10.0 ** (9 - TIME_UNITS[usual]) / max(gap, 1e-30)
        rate = f"read as {usual}, the times give only {events:.3g} events a second"
        return Unit(usual, why, f"{rate}; if they are in another unit, give --time-unit" if slow else "")
    if len(possible) != 1:
        if cautious and whole:
            raise _question(t, where)
        doubt = f"read as {usual}, no real sensor sends such events; if the times are not {usual}, give --time-unit"
        return Unit(usual, why, doubt)
    why = f"no sensor sends such events in {usual}"
    return Unit(
        possible[0], why, f"the times are read as {possible[0]}, since {why}; --time-unit overrides that"
    )


def _steps_in_thousands(t: np.ndarray) -> bool:
    steps = np.abs(np.diff(t))
    steps = steps[steps > 2]
    return len(steps) > len(t) / 100 and bool(np.mean((steps + 2) % 1000 <= 4) > 0.95)


def _possible(t: np.ndarray, x: np.ndarray, y: np.ndarray, whole: bool) -> tuple[list[str], float]:
    """The units that physics allows, and the time within which most pixels fire again; infinite without a scene."""
    x, y = (np.clip(np.nan_to_num(a.astype(float)), 0, MAX_SIDE - 1).astype(np.int64) for a in (x, y))
    # Simulators let a pixel fire several times at one instant, which says nothing of the unit.
    order = np.argsort(y * MAX_SIDE + x, kind="stable")
    again = order[1:][(np.diff(t[order]) == 0) & (np.diff((y * MAX_SIDE + x)[order]) == 0)]
    t, x, y = (np.delete(a, again) for a in (t, x, y))
    width, height = (max(int(np.percentile(a, 99.9)) + 1, 64) for a in (x, y))
    gap = max(mean_gap(t) or float(np.ptp(t)) / len(t), 1e-30)
    last = Events(np.zeros(len(t), np.int64), x, y, x > 0)[-min(width * height // 8, len(t)) :]
    order = np.argsort(y * MAX_SIDE + x, kind="stable")
    repeats = np.abs(np.diff(t[order]))[np.diff((y * MAX_SIDE + x)[order]) == 0]
    scene = len(repeats) >= 100 and Activity.of(last, (width, height)).pairs.sum() > 0.1 * len(last)
    soon, late = np.percentile(repeats, [20, 80]) if scene else (0.0, np.inf)
    late = max(late, np.min(np.abs(np.diff(np.unique(t))), initial=np.inf) / 2)
    seconds = {unit: 10.0 ** (power - 9) for unit, power in TIME_UNITS.items() if not (whole and unit == "s")}
    return [
        unit
        for unit, second in seconds.items()
        if _LEAST_RATE <= 1 / (gap * second) <= _MOST_PER_PIXEL * width * height
        and soon * second <= _REPEATS[1]
        and late * second >= _REPEATS[0]
    ], float(late)


def _question(t: np.ndarray, where: object) -> CmaxError:
    return CmaxError(
        f"can't tell the unit of the times in {where} ({t[0]:.15g} to {t[-1]:.15g} in the first "
        f"{len(t)} events): give --time-unit s, ms, us or ns"
    )
