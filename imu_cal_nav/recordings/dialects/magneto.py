"""The input of magnetometer calibration tools such as Magneto: three axes, often with no names."""

from dataclasses import dataclass

from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables.names import recognise, roles_of
from imu_cal_nav.recordings.tables.text_table import TextTable

_HEADERLESS = {3: ["x", "y", "z"], 4: ["t", "x", "y", "z"]}
_FIELD = ("mx", "my", "mz")


@dataclass(frozen=True)
class FieldRequest(Request):
    """A reading for the magnetometer's sake: bare axes are its own, and their numbers are kept."""

    one_file: bool = False


def name_field(table: TextTable, alone: bool) -> None:
    """Rename a table's field. Bare axes count only in a table that is given `alone`."""
    names = table.names or (_HEADERLESS.get(table.width) if alone else None)
    if names is None:
        return
    if alone and not roles_of(names) & {"mx", "ax", "gx"}:
        names = [
            f"m{column.role}" if column and column.role in ("x", "y", "z") else name
            for name, column in zip(names, map(recognise, names), strict=True)
        ]
    table.names = [as_written(name) for name in names]


def as_written(name: str) -> str:
    """Mark a field without a unit as tesla, or its offset would mislead the guess at one."""
    column = recognise(name)
    if column is None or column.role not in _FIELD or units.factor("magnetic", column.unit):
        return name
    return f"{column.role if column.unit else name} [T]"
