"""One HTML file with its figures inside. All text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:68rem;margin:2rem auto;padding:0 1rem;color:#222;"
    "background:#fff}h1{overflow-wrap:anywhere;font-size:1.6rem}img{max-width:100%}"
    "table{border-collapse:collapse;margin:1rem 0}td,th{padding:.2rem 1rem;text-align:right;"
    "border-bottom:1px solid #ddd}td:first-child,th:first-child{text-align:left}"
)


def figure(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes as a two-dimensional array."""
    drawing = Figure(figsize=(11, height), layout="constrained")
    grid = {"width_ratios": options.pop("width_ratios", None)}  # Matplotlib 3.5 takes it only so.
    return drawing, drawing.subplots(rows, columns, squeeze=False, gridspec_kw=grid, **options)


def show(axes: Any, pixels: Any, title: str, **options: Any) -> Any:
    axes.set(title=title, xticks=[], yticks=[])
    return axes.imshow(pixels, interpolation="nearest", **options)


class Page:
    def __init__(self, title: str) -> None:
        self._parts = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
        ]

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def section(self, heading: str, text: str, drawing: Figure) -> None:
        png = io.BytesIO()
        drawing.savefig(png, format="png", dpi=100, metadata={"Software": None})
        data = base64.b64encode(png.getvalue()).decode()
        self._parts.append(f"<h2>{escape(heading)}</h2>")
        self.text(text)
        self._parts.append(f'<img alt="{escape(heading)}" src="data:image/png;base64,{data}">')

    def table(self, head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        lines = [("th", head), *(("td", row) for row in rows)]
        cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) for tag, line in lines)
        self._parts.append(f"<table>{''.join(f'<tr>{line}</tr>' for line in cells)}</table>")

    def write(self, path: Path) -> None:
        path.write_text("\n".join([*self._parts, "</body></html>\n"]), encoding="utf-8", errors="replace")
