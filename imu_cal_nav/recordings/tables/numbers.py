"""One cell of a table as a number, however the locale writes it."""

import math
import re
from collections.abc import Iterable

POINT, COMMA, EITHER = ".", ",", ".,"
MISSING = frozenset(
    (
        "",
        "nan",
        "-nan",
        "na",
        "n/a",
        "#n/a",
        "null",
        "none",
        "-",
        "--",
        "?",
        "nan(ind)",
        "-nan(ind)",
    )
)

# As #DIV/0!, #N/A, #WERT!, #¡VALOR! and LibreOffice's Err:502, in the spreadsheets' languages.
ERROR = r"#[¡¿]?[^\W\d_a-z][^\s,;|a-z#]{1,12}[!?]|#N/?[ABDV]\b|#Н/Д|Err:\d{3}"

_ERROR_CELL = re.compile(f"{ERROR}|#{{3,}}")  # the column was too narrow
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?", re.ASCII)
_ORDINARY = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
# Spaces and apostrophes only ever group digits; a point or a comma may do either job.
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’\xa0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    POINT: re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    COMMA: re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """Drop padding, and the marks with which spreadsheets keep a number as text."""
    return cell.strip().strip("\ufeff\u200b").removeprefix("=").strip("'\" ").replace("−", "-")


def is_error(cell: str) -> bool:
    """Tell what a spreadsheet shows for a formula that failed."""
    return _ERROR_CELL.fullmatch(tidy(cell)) is not None


def plain(cell: str, decimal: str) -> str | None:
    """Return the number as Python writes it, "nan" for a missing value, or None for other text."""
    if decimal == POINT and _ORDINARY.fullmatch(cell):
        return cell
    text = tidy(cell).lower()
    if text in MISSING or is_error(cell):
        return "nan"
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    elif decimal in _GROUPED and _GROUPED[decimal].fullmatch(text):
        text = text.replace(COMMA if decimal == POINT else POINT, "")
    if decimal != POINT:
        text = text.replace(COMMA, POINT)
    return text.replace("d", "e") if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number in any locale."""
    if _ORDINARY.fullmatch(cell):
        return True
    if cell.endswith(COMMA) or cell.startswith(COMMA):
        return False
    return (plain(cell, POINT) or plain(cell, COMMA) or "nan") != "nan"


def value(cell: str, decimal: str) -> float:
    """Return the number, or NaN for anything else."""
    text = plain(cell, decimal)
    return math.nan if text is None else float(text)


def decimal_mark(cells: Iterable[str], delimiter: str) -> tuple[str, str | None]:
    """Return the decimal mark that the cells show, and a cell that stays ambiguous, if any."""
    marks, doubtful = set(), None
    for cell in map(tidy, cells):
        last = cell[max(cell.rfind(POINT), cell.rfind(COMMA)) :][:1]
        if last not in (POINT, COMMA) or not is_number(cell):
            continue
        if last == COMMA and cell.count(COMMA) > 1:
            marks.add(POINT)
        # 9.580.860 may be grouped digits, or what a spreadsheet has made of 9.580860.
        elif cell.count(last) > 1 or _TWO_READINGS.fullmatch(cell):
            if last == COMMA or delimiter == ";" or cell.count(last) > 1:
                doubtful = cell
        else:
            marks.add(last)
    if len(marks) == 2:
        return EITHER, None
    return (marks.pop(), None) if marks else (POINT, doubtful)
