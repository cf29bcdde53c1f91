"""Finding the table in a text file: its separator, its header and its first row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core.events import Size

BLANK = " "
"""The separator that stands for any run of spaces and tabs."""
_SEPARATORS = (";", "|", BLANK, ",")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*|,\d+)?|[.,]\d+)([eE][-+]?\d{1,3})?|[-+]?(nan|inf)", re.I | re.A)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")
"""A spreadsheet's error, such as #DIV/0!, is a bad value and no comment."""
_LOOKALIKES = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b\x1a'")),
    **dict.fromkeys(map(ord, "\u2212\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
    **{0xFEE0 + ord(sign): sign for sign in "0123456789+-."},  # Full width.
}
_WORDS = re.compile(r"\b(?:(true|on)|false|off)\b", re.I)
_UNITS = {
    "ns": r"ns|nsecs?|nanos(econds?)?",
    "us": r"[uµμ]s|[uµμ]secs?|micros(econds?)?",
    "ms": r"ms|msecs?|millis(econds?)?",
    "s": r"s|secs?|seconds?",
}
_STATED_SIZES = (
    re.compile(r"\b(?:size|geometry|resolution)\W*(\d{1,9})\s*[x×, ]\s*(\d{1,9})\b", re.I),
    re.compile(r"\bwidth\W*(\d{1,9})\W+height\W*(\d{1,9})\b", re.I),
)


@dataclass(frozen=True)
class Layout:
    separator: str
    preamble: list[str]
    """The lines above the first row."""
    rows: list[list[str]]
    """The cells of the first rows that have the usual width."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty."""
        return [i for i in range(self.width) if any(row[i] for row in self.rows)]

    def header(self, role: Callable[[str], str | None]) -> list[str]:
        """The line above the table in which `role` knows most names, as one name per column."""
        best: list[str] = [""] * self.width
        for line in self.preamble:
            for names in _headings(line, self.separator):
                # Any comment may hold a column's word, so it takes several, or a unit, to make one a header.
                least = 3 if is_comment(line) and not any(is_time(n) and unit_in(n) for n in names) else 1
                if len(names) == self.width - 1 and self._is_numbered():
                    names = ["", *names]
                known = sum(role(name) is not None for name in names)
                if len(names) == self.width and known >= max(sum(role(n) is not None for n in best), least):
                    best = names
        return best

    def time_unit(self, heading: str, column: int) -> str | None:
        """The unit in a column's heading, or in a row of units."""
        cells = [split(line, self.separator) for line in self.preamble]
        alone = [row[column] for row in cells if len(row) > column and len(words(row[column])) == 1]
        return next(filter(None, map(unit_in, (heading, *alone))), None)

    def described(self, role: Callable[[str], str | None], roles: str) -> list[str]:
        """The headings in a comment that lists the first columns in prose, as "Format is time (s), x, y, sign"."""
        for line in filter(is_comment, self.preamble):
            parts = re.findall(r"(?:[^,;()\[\]]|\([^)]*\)|\[[^\]]*\])+", line)[: len(roles)]
            named = [role(re.sub(r"[(\[].*", "", part)) or "_" for part in parts]
            if sorted(named) == sorted(roles) and self.filled[: len(roles)] == list(range(len(roles))):
                units = [
                    " ".join(re.findall(r"[(\[](.*?)[)\]]|\bin (\w+)|_(\w+)", part + "()")[0])
                    for part in parts
                ]
                return [f"{n} {u}" if n == "t" else n for n, u in zip(named, units, strict=True)] + [""] * (
                    self.width - len(roles)
                )
        return []

    def stated_size(self) -> Size | None:
        for line in self.preamble:
            if size := size_in(line):
                return size
        return None

    def _is_numbered(self) -> bool:
        """Whether the first column counts rows, as data frames do under no heading."""
        first = [row[0] for row in self.rows[:8]]
        if not all(cell.isdecimal() and len(cell) < 19 for cell in first):
            return not any(first)
        return [int(cell) - int(first[0]) for cell in first] == list(range(len(first)))


def find_layout(lines: Sequence[str], columns: int) -> Layout | None:
    """The table of at least `columns` numbers a row in the first lines of a file, if there is one."""
    body = [line for line in lines if not is_comment(line)]
    probe = body[:40] + body[-20:]
    separator = max(
        _SEPARATORS, key=lambda s: sum(_count_numbers(split(line, s)) >= columns for line in probe)
    )
    table = [split(line, separator) for line in lines]
    full = [cells for cells in table if _count_numbers(cells) >= columns]
    if not full:
        return None
    width = Counter(map(len, full)).most_common(1)[0][0]
    first = next(
        i for i, cells in enumerate(table) if _is_row(cells, columns) and not size_in(lines[i], True)
    )
    return Layout(separator, list(lines[:first]), [cells for cells in full if len(cells) == width])


def quote_first_row(lines: Sequence[str]) -> str:
    """For a file in which no table was found: the line that looks most like the start of one."""
    for index, line in enumerate(lines, 1):
        if not is_comment(line) and len(re.findall(r"\d+", line)) >= 3:
            return f", but line {index} is {line[:80]!r}"
    return ""


def plain(text: str) -> str:
    """With typographic signs and spaces, and words for polarity, in their plain forms."""
    return _WORDS.sub(lambda match: "1" if match[1] else "0", text.translate(_LOOKALIKES))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line.lstrip(' \t"')))


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, a comment, or empty cells at the end."""
    line = _COMMENT.split(plain(line), maxsplit=1)[0]
    if '"' in line:
        pattern = (
            r'(?:"[^"]*"|[^\s"])+'
            if separator == BLANK
            else rf'(?:^|[{separator}])((?:"[^"]*"|[^{separator}"])*)'
        )
        cells = re.findall(pattern, line if separator == BLANK else f" {line}")
    else:
        cells = line.split(None if separator == BLANK else separator)
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number(cell: str) -> float:
    return float(cell.replace(",", ".")) if is_number(cell) else float("nan")


def words(heading: str) -> list[str]:
    """The words of a heading in lower case: "TimeStamp [µs]" gives time, stamp and µs."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading).lower())


def unit_in(heading: str) -> str | None:
    """The unit of time that a heading names."""
    return next(
        (u for word in words(heading) for u, pattern in _UNITS.items() if re.fullmatch(pattern, word)), None
    )


def is_time(heading: str) -> bool:
    return any(re.fullmatch(r"ts?|times?|(time)?stamps?|secs|seconds", word) for word in words(heading))


def size_in(line: str, bare: bool = False) -> Size | None:
    """The size in a line such as "240 180" or, unless `bare`, "%geometry:240,180"."""
    match = re.fullmatch(r'[\s",;|]*(\d{1,9})(?:\.0+)?[\s",;|x]+(\d{1,9})(?:\.0+)?[\s",;|]*', plain(line))
    for pattern in () if bare else _STATED_SIZES:
        match = match or pattern.search(line)
    return (int(match[1]), int(match[2])) if match else None


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _is_row(cells: Sequence[str], columns: int) -> bool:
    """A damaged first row must count as a row, and be reported, rather than pass for a title."""
    filled, count = [cell for cell in cells if cell], _count_numbers(cells)
    if count < len(filled) - 1:
        return count >= columns
    return count >= 3 or (count == 2 and is_number(filled[0]))


def _headings(line: str, separator: str) -> list[list[str]]:
    """The ways to split a header, which may be a comment and need not use the table's separator."""
    line = re.sub(r"^[\s#%/]+" if is_comment(line) else "^", "", line)
    line = re.sub(r"^(columns?|format|fields?)\s*[:=]", "", line, flags=re.I)
    joined = re.sub(r"\s+(?=[(\[])", "", line)
    ways = [split(joined, other) for other in _SEPARATORS if other != separator]
    return [*ways, split(line.strip(), "\t"), split(joined, separator)]
