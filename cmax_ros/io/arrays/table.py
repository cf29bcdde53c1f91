"""Finding the events among named arrays, whatever holds them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...core.errors import CmaxError
from ...core.events import Events
from ..base.columns import to_events
from ..base.event_units import SAMPLE, choose_unit
from ..base.roles import given_order, order_by_content, role_of
from ..base.source import Source
from ..base.text_layout import unit_in, words

_NOISE_WORDS = {"dataset", "event", "events", "ev", "evs", "cd", "dvs", "pos", "position", "coord", "coords"}


class Array(Protocol):
    """As h5py's datasets are. Two-dimensional ones are also indexed by (rows, columns)."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray: ...


@dataclass(frozen=True)
class Table:
    count: int
    read: Callable[[int, int], list[np.ndarray]]
    """t, x, y and p of the rows from a start to a stop."""
    columns: str
    """Where each lies, and how that was told."""
    time_name: str
    arrays: list[Array]

    def unit(self, source: Source, stated: str | None = None) -> str:
        """Settles the unit of time, and notes it and the columns in the source's details."""
        unit, why = source.options.time_unit, "given"
        if not unit and (unit := stated or unit_in(self.time_name)):
            why = "stated by the file"
        if not unit:
            t, x, y, _ = self.read(0, min(self.count, SAMPLE))
            found = choose_unit(t, x, y, source.path)
            unit, why = found.name, found.why
            if found.warning:
                source.warn(found.warning)
        source.details.update(columns=self.columns, time_unit=unit, time_unit_why=why)
        return unit

    def chunks(self, source: Source, unit: str, step: int) -> Iterator[Events]:
        for start in range(0, self.count, step):
            t, x, y, p = self.read(start, min(start + step, self.count))
            source.progress = (start + len(t)) / self.count
            yield to_events(t, x, y, p, unit)


def find_table(arrays: Mapping[str, Array], columns: str | None, where: object) -> Table | None:
    """Four columns by name, one array of records, or one table of numbers, in that order."""
    if table := _by_name(arrays, where):
        return table
    found = [(name, a) for name, a in arrays.items() if _fields(a) or _is_table(a)]
    found = [pair for pair in found if "event" in pair[0].lower()] or found
    if len(found) > 1:
        raise CmaxError(
            f"{where} holds several tables ({', '.join(name for name, _ in found[:12])}): keep one"
        )
    if not found:
        return None
    name, array = found[0]
    if fields := _fields(array):
        read = lambda start, stop: [np.ascontiguousarray(b[f]) for b in [array[start:stop]] for f in fields]  # noqa: E731
        return Table(array.shape[0], read, f"{','.join(fields)}, fields of {name}", fields[0], [array])
    return _by_content(name, array, columns, where)


def _role(name: str) -> str | None:
    """Only names that say nothing else count, so that those of poses or frames don't."""
    own = [word for word in words(name) if word not in _NOISE_WORDS]
    if own in (["xy"], ["xys"]) or (not own and {"coords", "pos", "position"} & set(words(name))):
        return "xy"
    role = role_of(name)
    plain = [word for word in own if not unit_in(word) or word in ("secs", "seconds")]
    return role if len(plain) == 1 or plain == ["time", "stamp"] else None


def _by_name(arrays: Mapping[str, Array], where: object) -> Table | None:
    names: dict[str | None, str] = {}
    for name in sorted(arrays, key=len, reverse=True):  # The plainest name wins.
        names[_role(name)] = name
    roles = ["t", "x", "y", "p"] if {"x", "y"} <= set(names) else ["t", "xy", "p"]
    if not set(roles) <= set(names):
        return None
    chosen = [arrays[names[role]] for role in roles]
    count = int(np.prod(chosen[0].shape))
    for role, array in zip(roles, chosen, strict=True):
        fitting = [(count, 2)] if role == "xy" else [(count,), (count, 1), (1, count)]
        if array.shape not in fitting or array.dtype.kind not in "biuf":
            shapes = ", ".join(f"{names[r]} {a.dtype} {a.shape}" for r, a in zip(roles, chosen, strict=True))
            raise CmaxError(f"{where} holds {shapes}: save one-dimensional arrays of numbers, of one length")

    def read(start: int, stop: int) -> list[np.ndarray]:
        blocks = [a[start:stop] if a.shape[0] == count else a[:, start:stop] for a in chosen]
        return [
            np.ascontiguousarray(c) for b in blocks for c in b.reshape(stop - start, -1 if b.size else 1).T
        ]

    return Table(count, read, f"{','.join(names[role] for role in roles)}, by name", names["t"], chosen)


def _fields(array: Array) -> list[str]:
    """The names of t, x, y and p in an array of records."""
    numeric = [name for name in array.dtype.names or () if array.dtype[name].kind in "biuf"]
    names = {_role(name): name for name in numeric}
    return [names[role] for role in "txyp"] if len(array.shape) == 1 and set("txyp") <= set(names) else []


def _is_table(array: Array) -> bool:
    shape = array.shape
    return (
        len(shape) == 2
        and array.dtype.kind in "iuf"
        and 4 <= min(shape[1], max(shape[0], 4)) <= 6
        and shape != (4, 4)
    )


def _by_content(name: str, array: Array, columns: str | None, where: object) -> Table:
    by_rows = array.shape[1] <= 6
    count, width = array.shape if by_rows else array.shape[::-1]

    def block(start: int, stop: int) -> np.ndarray:
        return array[start:stop].T if by_rows else array[:, start:stop]

    if columns or not count:
        order = given_order(columns or "t,x,y,p", width)
    else:
        order = order_by_content(block(0, min(count, 2000)).astype(float), ["_"] * width, where)
    places = [order.index(role) for role in "txyp"]
    how = f"{','.join(order)} of {name}, {'as given' if columns else 'by content'}"
    return Table(count, lambda start, stop: list(block(start, stop)[places]), how, "", [array])
