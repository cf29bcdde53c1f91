"""Which column of a table holds the times, x, y and the polarities: by its name, or by its content."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...core.errors import CmaxError
from ...core.events import MAX_SIDE, OUTSIDE
from .text_layout import is_time, words

_ORDERS = ("txyp", "xypt", "xytp", "tpxy")
"""The orders that are recognised without names, the commonest first."""
_NAMES = {
    "x": {"x", "xs", "u", "col", "column"},
    "y": {"y", "ys", "v", "row"},
    "p": {"p", "ps", "pol", "pols", "polarity", "polarities", "sign"},
}


def role_of(heading: str) -> str | None:
    if is_time(heading):
        return "t"
    found = [role for role, names in _NAMES.items() if names.intersection(words(heading))]
    if len(found) == 1:
        return found[0]
    return "p" if words(heading) in (["1"], ["1", "0"]) else None  # "on" and "on/off", once made plain


def given_order(columns: str, width: int) -> list[str]:
    """From --columns."""
    names = re.split(r"[\s,;]+", columns.strip())
    order = [role_of(name) or "_" for name in (names if len(names) > 1 else names[0])]
    if any(order.count(role) != 1 for role in "txyp") or len(order) > width:
        raise CmaxError(
            f"--columns {columns} does not fit a file of {width} columns: name each of t, x, y and p "
            "once, with _ for a column to skip"
        )
    return order + ["_"] * (width - len(order))


def order_by_content(values: np.ndarray, named: Sequence[str], where: object) -> list[str]:
    """For the first rows of a table, (columns, rows). Further columns may follow the four, or a row number lead."""
    first = int(len(values) > 4 and values.shape[1] > 2 and (np.diff(values[0]) == 1).all())
    four, known = values[first : first + 4], named[first : first + 4]
    allowed = [
        order
        for order in _ORDERS
        if all(name in ("_", role) for name, role in zip(known, order, strict=False))
    ]
    best = max(allowed, key=lambda order: _fit(order, four), default="") if len(four) == 4 else ""
    if best and _fit(best, four) > 0 and not _is_other_table(four, values[first + 4 :]):
        return ["_"] * first + list(best) + ["_"] * (len(values) - first - 4)
    raise CmaxError(
        f"can't tell which of the {len(values)} columns of {where} are time, x, y and polarity "
        "(0, 1 or -1): name them, as in --columns t,x,y,p, with _ for one to skip"
    )


def _is_other_table(four: np.ndarray, rest: np.ndarray) -> bool:
    """With further columns, the true ones may lie beyond: if one of the four never changes, or another has pixels."""
    pixels = [
        row for row in rest if len(np.unique(row)) > 16 and (row % 1 == 0).all() and row.max() < MAX_SIDE
    ]
    return bool(pixels) or (len(rest) > 0 and any(len(np.unique(row)) < 2 for row in four))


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
