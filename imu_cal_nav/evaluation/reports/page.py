"""One self-contained HTML page: no script, no outside file, and all text shown as text."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from imu_cal_nav import __version__
from imu_cal_nav.core.files import write_text

_DPI = 150
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, li { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe1; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e4e8ec; }
th { background: #f2f5f7; }
th:first-child, td:first-child, .facts td { text-align: left; }
.facts td:first-child, figcaption, footer { color: #55616e; }
figure { margin: 1rem 0; }
img { max-width: 100%; }
figcaption, footer { font-size: .9rem; }
.notes { background: #fff7e0; border-left: 4px solid #e0a800; padding: .6rem 1rem .6rem 2rem; }
footer { margin: 3rem 0 1rem; }
"""


def cell_text(value: Any) -> str:
    """Word one table cell: three significant digits, and a dash for what is not known."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value)


class Page:
    """Add parts in reading order, then `write`. Every argument is escaped."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [_tag("h1", title)]

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(_tag("h2", text))

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(_tag("p", text))

    def notes(self, notes: Iterable[str]) -> None:
        """Add a box of distinct warnings, if there are any."""
        items = "".join(_tag("li", note) for note in dict.fromkeys(notes))
        if items:
            self._parts.append(f'<ul class="notes">{items}</ul>')

    def facts(self, pairs: Iterable[tuple[str, Any]]) -> None:
        """Add a list of names and values."""
        self._parts.append(f'<div class="scroll"><table class="facts">{_rows(pairs)}</table></div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table. Floats get three significant digits; pass text for any other form."""
        head = _rows([header], "th")
        self._parts.append(f'<div class="scroll"><table>{head}{_rows(rows)}</table></div>')

    def figure(self, figure: Any, caption: str) -> None:
        """Add a matplotlib Figure."""
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=_DPI)
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        width = round(figure.get_figwidth() * 96)
        self._parts.append(
            f'<figure><img src="{source}" width="{width}" alt="{_escaped(caption)}">'
            f"{_tag('figcaption', caption)}</figure>"
        )

    def html(self) -> str:
        """Return the whole page."""
        lines = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_tag('title', self._title)}<style>{_STYLE}</style></head><body>",
            *self._parts,
            f"<footer>imu-cal-nav {__version__}</footer></body></html>\n",
        ]
        return "\n".join(lines)

    def write(self, path: str | Path) -> None:
        """Write the page atomically."""
        write_text(path, self.html())


def _escaped(text: str) -> str:
    # A file name need not be valid Unicode.
    return escape(text.encode("utf-8", "backslashreplace").decode())


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_escaped(text)}</{name}>"


def _rows(rows: Iterable[Sequence[Any]], cell: str = "td") -> str:
    return "".join(f"<tr>{''.join(_tag(cell, cell_text(v)) for v in row)}</tr>" for row in rows)
