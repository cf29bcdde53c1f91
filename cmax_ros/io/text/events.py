"""Events in text and CSV files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ...core.errors import CmaxError
from ...core.events import NS, Events, check_size
from ..base.event_units import Unit, choose_unit
from ..base.limits import MAX_TIME
from ..base.options import TIME_UNITS, ReadOptions
from ..base.roles import given_order, order_by_content, role_of
from ..base.source import Source
from ..base.text_file import TextFile, decode
from ..base.text_layout import find_layout, number, plain, quote_first_row, split
from ..base.time_units import SLOW, epoch_unit, mean_gap
from . import scan as text_scan

_SAMPLE_LINES = 500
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
        header = layout.header(role_of)
        header = header if _names_all(header) else layout.described(role_of, "txyp") or header
        order, how = self._find_order(header)
        self._roles = np.array(["txyp".find(name) for name in order], np.int8)
        self._round_pixels = self._has_fractional_pixels(order)
        column = order.index("t")
        stated = options.time_unit or layout.time_unit(header[column], column)
        self._refuse_thousands(column, stated)
        unit = (
            Unit(stated, "given" if options.time_unit else "stated by the file")
            if stated
            else self._find_unit(order)
        )
        if unit.warning:
            self.warn(unit.warning)
        self._power = TIME_UNITS[unit.name]
        self.details = {
            "columns": ",".join(order),
            "columns_why": how,
            "time_unit": unit.name,
            "time_unit_why": unit.why,
        }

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
        repeats = {plain(line) for line in self._layout.preamble if any(map(role_of, split(line, separator)))}
        lines = plain(decode(block)).split("\n")
        return "\n".join("" if line in repeats else line for line in lines).encode()

    def _find_order(self, header: list[str]) -> tuple[list[str], str]:
        """The role of each column, and how that was told."""
        if self.options.columns:
            return given_order(self.options.columns, self._layout.width), "given"
        if _names_all(header):
            return [role_of(name) or "_" for name in header], "named in the file"
        filled = self._layout.filled
        values = np.array([[number(row[i]) for i in filled] for row in self._layout.rows]).T
        found = order_by_content(values, [role_of(header[i]) or "_" for i in filled], self._file)
        return [
            found[filled.index(i)] if i in filled else "_" for i in range(len(header))
        ], "told by their content"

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

    def _find_unit(self, order: list[str]) -> Unit:
        first, block = next(self._body())
        block, cells = block.removesuffix(b"\n") + b"\n", [row[order.index("t")] for row in self._layout.rows]
        events, fractions = self._parse(first, block, 0)
        fractional = (
            fractions or not len(events) or all(re.fullmatch(r"\d{1,3}\.0{9}", cell) for cell in cells)
        )
        if fractional and len(events) and np.abs(events.t).max() < MAX_TIME // NS:
            t = self._parse(first, block, 9)[0].t / NS + 1e-10 * (not fractions)
        else:
            t = events.t + 0.5 * bool(fractional)
        if not fractional and len(events) < 100 and not epoch_unit(float(np.median(t))):
            doubt = "the times are taken to be microseconds; if they are not, give --time-unit"
            return Unit("us", "usual for whole numbers", doubt * (order != list("xypt")))
        # Metavision's order speaks for its unit.
        return choose_unit(t, events.x, events.y, self._file, cautious=order != list("xypt"))


def _names_all(header: list[str]) -> bool:
    return sorted(filter(None, map(role_of, header))) == sorted("txyp")
