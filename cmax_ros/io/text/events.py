"""Events in text and CSV files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import OUTSIDE, Events, check_size
from ..base.options import TIME_UNITS, ReadOptions
from ..base.source import Source
from ..base.text_file import TextFile, decode
from ..base.text_layout import Layout, find_layout, is_time, number, plain, quote_first_row, split, words
from ..base.time_units import SLOW, epoch_unit, mean_gap, unit_of_counts
from . import scan as text_scan

_SAMPLE_LINES = 500
_ORDERS = ("txyp", "xypt", "xytp", "tpxy")
"""The orders that are recognised without a header, the commonest first."""
_NAMES = {
    "x": {"x", "xs", "u", "col", "column"},
    "y": {"y", "ys", "v", "row"},
    "p": {"p", "ps", "pol", "polarity", "polarities", "sign"},
}
_PROBLEMS = {
    text_scan.NOT_A_NUMBER: "a value is not a plain number; correct the line, or start it with #",
    text_scan.TOO_FEW: "a value is missing; correct the line, or start it with #",
    text_scan.TOO_MANY: "there are more values than in the other rows; correct the line, or start it with #",
    text_scan.BAD_POLARITY: "the polarity is not 0, 1 or -1; correct it, or give the order with --columns",
    text_scan.BAD_TIME: "the time is too large; correct it, or give its unit with --time-unit",
    text_scan.FRACTION: "a pixel is not a whole number; correct it, or give the order with --columns",
}


class TextSource(Source):
    format = "text"

    def __init__(self, path: Path, options: ReadOptions, member: str | None = None) -> None:
        super().__init__(path, options)
        self._file = TextFile(path, member)
        lines = [line for _, line in islice(self._file.lines(), _SAMPLE_LINES)]
        layout = find_layout(lines, 4)
        if layout is None:
            raise CmaxError(
                f"{self._file} holds no events: expected rows of four plain numbers, 't x y p'"
                f"{quote_first_row(lines)}"
            )
        self._layout = layout
        if size := layout.stated_size():
            self.size = check_size(*size)
        header = layout.header(_role)
        order = _given_order(options.columns, layout) if options.columns else self._find_order(header)
        self._roles = np.array(["txyp".find(name) for name in order], np.int8)
        self._round_pixels = self._has_fractional_pixels(order)
        column = order.index("t")
        unit = options.time_unit or layout.time_unit(header[column], column)
        self._refuse_thousands(column, unit)
        unit = unit or self._find_unit(order)
        self._power = TIME_UNITS[unit]
        self.details = {"columns": ",".join(order), "time_unit": unit}

    def chunks(self) -> Iterator[Events]:
        latest = None
        for first, block in self._body():
            self.progress = self._file.progress
            if block.endswith(b"\n"):
                events = self._parse(first, block, self._power)[0]
                latest = events.t[-1] if len(events) else latest
                yield events
            else:
                yield self._last_line(first, block, latest)
        if self._file.cut:
            self.warn_cut()

    def _body(self) -> Iterator[tuple[int, bytes]]:
        skip = len(self._layout.preamble)
        for first, block in self._file.blocks():
            if first <= skip:
                parts = block.split(b"\n", skip - first + 1)
                first, block = first + len(parts) - 1, parts[-1]
            if block:
                yield first, block

    def _last_line(self, first: int, line: bytes, latest: int | None) -> Events:
        """A line without its newline is either whole or where the file was cut."""
        try:
            events = self._parse(first, line + b"\n", self._power)[0]
            lost_digits = self._roles[-1] == text_scan.T and latest and (events.t < latest / 2).any()
            if not lost_digits:
                return events
        except CmaxError:
            pass
        self.warn(f"the file is cut short in line {first}; everything before that line was read")
        return Events.allocate(0)

    def _parse(self, first: int, block: bytes, power: int) -> tuple[Events, int]:
        """The events in whole lines, and how many of their times were rounded."""
        parts, rounded, cleaned = [], 0, False
        while True:
            data = np.frombuffer(block, np.uint8)
            out = Events.allocate(int(np.count_nonzero(data == ord("\n"))))
            separator = ord(self._layout.separator)
            count, stop, problem, inexact = text_scan.scan(
                data, separator, self._roles, power, self._round_pixels, out.t, out.x, out.y, out.p
            )
            parts.append(out[:count])
            rounded += inexact
            if problem == text_scan.FINE:
                return Events.concatenate(parts), rounded
            first, block = first + block.count(b"\n", 0, stop), block[stop:]
            if cleaned:
                line = decode(block[: block.index(b"\n")][:60]).strip()
                raise CmaxError(f"{self._file}, line {first} ({line!r}): {_PROBLEMS[problem]}")
            block, cleaned = self._clean(block), True

    def _clean(self, block: bytes) -> bytes:
        """Respell what the compiled scan does not know, and blank the header where files were joined."""
        separator = self._layout.separator
        repeats = {plain(line) for line in self._layout.preamble if any(map(_role, split(line, separator)))}
        lines = plain(decode(block)).split("\n")
        return "\n".join("" if line in repeats else line for line in lines).encode()

    def _find_order(self, header: list[str]) -> list[str]:
        named = [_role(name) or "_" for name in header]
        if all(named.count(role) == 1 for role in "txyp"):
            return named
        filled = self._layout.filled
        if len(filled) == 4:
            values = np.array([[number(row[i]) for i in filled] for row in self._layout.rows]).T
            allowed = [o for o in _ORDERS if all(named[i] in ("_", o[k]) for k, i in enumerate(filled))]
            best = max(allowed, key=lambda order: _fit(order, values), default="")
            if best and _fit(best, values) > 0:
                return [best[filled.index(i)] if i in filled else "_" for i in range(len(named))]
        raise CmaxError(
            f"can't tell which of the {len(filled)} columns of {self._file} are time, x, y and polarity "
            "(0, 1 or -1): name them, as in --columns t,x,y,p, with _ for one to skip"
        )

    def _has_fractional_pixels(self, order: list[str]) -> bool:
        pixels = np.array([number(row[order.index(name)]) for row in self._layout.rows for name in "xy"])
        fractional = bool(np.mean(pixels != np.floor(pixels)) > 0.5)
        if fractional:
            self.warn("the pixels have fractions, which are rounded; if undistorted, give no distortion")
        return fractional

    def _refuse_thousands(self, column: int, unit: str | None) -> None:
        cells = [row[column] for row in self._layout.rows]
        marked = [cell for cell in cells if not cell.isdecimal()]
        if unit in ("s", "ms") or not marked:
            return
        # A point is taken for a decimal one unless that makes the events unbelievably few.
        slow = len(cells) >= 100 and mean_gap(np.array([number(cell) for cell in cells])) > SLOW
        pattern = r"[1-9]\d{0,2}[.,]\d{3}" if slow else r"[1-9]\d{0,2},\d{3}"
        if all(re.fullmatch(pattern, cell) for cell in marked):
            raise CmaxError(
                f"{self._file}: the mark in the time {marked[0]!r} may separate thousands or decimals: "
                "save the file without thousands separators, or give --time-unit s"
            )

    def _find_unit(self, order: list[str]) -> str:
        first, block = next(self._body())
        events, fractions = self._parse(first, block.removesuffix(b"\n") + b"\n", 0)
        cells = [row[order.index("t")] for row in self._layout.rows]
        if fractions or not len(events) or all(re.fullmatch(r"\d{1,3}\.0{9}", cell) for cell in cells):
            unit = epoch_unit(float(np.median(events.t))) if len(events) else None
            gap = mean_gap(np.array([number(cell) for cell in cells]))
            if unit is None and len(cells) >= 100 and gap > SLOW:
                self.warn(
                    f"read as seconds, the times give only {1 / gap:.3g} events a second; "
                    "if they are in another unit, give --time-unit"
                )
            return unit or "s"
        if unit := unit_of_counts(events.t):
            return unit
        if order == list("xypt"):  # Metavision's order, and so its unit.
            return "us"
        if len(events) < 100:
            self.warn("the times are taken to be microseconds; if they are not, give --time-unit")
            return "us"
        raise CmaxError(
            f"can't tell the unit of the times in {self._file} ({events.t[0]} to {events.t[-1]} in the first "
            f"{len(events)} events): give --time-unit s, ms, us or ns"
        )


def _role(heading: str) -> str | None:
    if is_time(heading):
        return "t"
    found = [role for role, names in _NAMES.items() if names.intersection(words(heading))]
    if len(found) == 1:
        return found[0]
    return "p" if words(heading) in (["1"], ["1", "0"]) else None  # "on" and "on/off", once made plain


def _given_order(columns: str, layout: Layout) -> list[str]:
    names = re.split(r"[\s,;]+", columns.strip())
    order = [_role(name) or "_" for name in (names if len(names) > 1 else names[0])]
    if any(order.count(role) != 1 for role in "txyp") or len(order) > layout.width:
        raise CmaxError(
            f"--columns {columns} does not fit a file of {layout.width} columns: name each of t, x, y and p "
            "once, with _ for a column to skip"
        )
    return order + ["_"] * (layout.width - len(order))


def _fit(order: str, values: np.ndarray) -> float:
    """How well four columns suit an order; zero where they contradict it."""
    t, x, y, p = (values[order.index(role)] for role in "txyp")
    if np.mean(np.isin(p, (-1, 0, 1))) < 0.9 or max(np.median(x), np.median(y)) > OUTSIDE:
        return 0.0
    if order == "tpxy" and np.mean(np.isin(y, (-1, 0, 1))) > 0.5:
        return 0.0
    if abs(np.mean(x != np.floor(x)) - np.mean(y != np.floor(y))) > 0.5:
        return 0.0
    rising = float(np.mean(np.diff(t) >= 0)) if len(t) > 1 else 1.0
    no_pixel = np.mean((t != np.floor(t)) | (t > OUTSIDE)) > 0.5
    # A pixel column can rise too, above all by standing still.
    prior = 0.1 * no_pixel + 0.1 * (order == _ORDERS[0]) + 0.3 * (t[-1] > t[0])
    return rising + prior if rising > 0.8 or no_pixel else 0.0
