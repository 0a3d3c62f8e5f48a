"""Printing units and symbols on a terminal whose encoding lacks them."""

import codecs
import io
import re
import sys
import unicodedata
from typing import Any

_HANDLER = "imu_cal_nav.plain"
_ROOT = re.compile("√([A-Za-z]+)")
_PLAIN = {
    "°": "deg",
    "±": "+-",
    "√": "sqrt",
    "²": "^2",
    "³": "^3",
    "⁴": "^4",
    "⁵": "^5",
    "µ": "u",
    "μ": "u",
    "σ": "sigma",
    "τ": "tau",
    "χ": "chi",
    "ω": "omega",
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
}


def _plain(character: str) -> str:
    letters = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or letters or ascii(character)[1:-1]


def _spell_out(error: Any) -> tuple[str, int]:
    if root := _ROOT.match(error.object, error.start):
        return f"sqrt({root[1]})", root.end()
    return _plain(error.object[error.start]), error.start + 1


codecs.register_error(_HANDLER, _spell_out)


def spell_out_missing_characters() -> None:
    """Make standard output and error write plain characters for those that they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
