"""One option for each field of a `Settings` dataclass."""

import argparse
from typing import Any

from imu_cal_nav.core.settings import Settings, Spec


def add_settings_arguments(group: Any, kind: type[Settings]) -> None:
    """Add the options to a parser's group. Their values are checked when `kind` is made."""
    for name, spec in kind.specs().items():
        option = f"--{name.replace('_', '-')}"
        group.add_argument(option, help=_help(spec), **_values(name, spec))


def given_settings(args: argparse.Namespace, kind: type[Settings]) -> dict[str, Any]:
    """Return the settings whose options were given."""
    return {name: value for name in kind.specs() if (value := getattr(args, name)) is not None}


def _values(name: str, spec: Spec) -> dict[str, Any]:
    if spec.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if spec.choices:
        return {"nargs": "+" if spec.length == 0 else None, "metavar": "NAME"}
    if spec.length == 0:
        return {"type": _numbers, "metavar": "A,B,…"}
    metavar = name.rpartition("_")[2].upper() if spec.kind is str else "X"
    return {"type": spec.kind, "nargs": spec.length, "metavar": metavar}


def _help(spec: Spec) -> str:
    has_default = spec.default not in (None, "") and spec.kind is not bool and spec.length is None
    facts = [", ".join(spec.choices), spec.unit, f"default: {spec.default}" if has_default else ""]
    known = "; ".join(filter(None, facts))
    return f"{spec.description} [{known}]" if known else spec.description


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError("give numbers with commas between, as 5,25,45") from None
