"""The meaning of a table's columns, from its header, --columns or the file's name."""

import re
from collections.abc import Sequence
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.options import NO_TOPIC, UNIT_CHOICES
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables import numbers
from imu_cal_nav.recordings.tables.names import Column, recognise, roles_of
from imu_cal_nav.recordings.tables.table import Table, as_numbers, rises_mostly
from imu_cal_nav.recordings.topics import choose_topic

_SKIP = ("", "_", "-", "skip")
# For tables of one sensor whose columns are just x, y and z.
_SENSOR_IN_FILE_NAME = {"gyro": "gyr", "accel": "acc", "magnetic": "mag"}
_IMU_ROLES = {"gx", "gy", "gz", "ax", "ay", "az", "x", "y", "z"}
_SENSOR_ROLES = _IMU_ROLES | {"lat", "wheel_speed", "heading_enu", "mx", "pressure"}


class Columns:
    """A table with the role of each column."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        self.unusable = ""  # why an aid's columns were passed over
        self.names = self._chosen_names()
        self._columns = [recognise(name, request.aids) for name in self.names]
        if all(self.indices(axis) for axis in "xyz"):
            self._name_bare_axes()

    def name(self, index: int) -> str:
        """Return a column's name as it was written."""
        return self.names[index]

    def role(self, index: int) -> str:
        """Return a column's name in the standard tables."""
        return self._known(index).role

    def unit(self, index: int) -> str:
        """Return the unit in a column's name, if any."""
        return self._known(index).unit

    def group(self, index: int) -> str:
        """Return the topic or other prefix in a column's name, if any."""
        return self._known(index).group

    def indices(self, role: str, group: str | None = None) -> list[int]:
        """Return the columns of a role, in one group or in all."""
        return [
            index
            for index, column in enumerate(self._columns)
            if column and column.role == role and group in (None, column.group)
        ]

    def find(self, roles: Sequence[str], sensor: str) -> list[int] | None:
        """Return one column for each role, all of one topic, or None if the table has none."""
        found = {role: self.indices(role) for role in roles}
        if not any(found.values()) or self.request.options.topic(sensor) == NO_TOPIC:
            return None
        try:
            return self._one_each(found, sensor)
        except InputError as error:
            if sensor in ("imu", "fix") or self.request.options.topic(sensor):
                raise
            self.unusable = str(error).removeprefix(f"{self.table.place}: ")
            self.request.note(f"{error}; until then they are not used")
            return None

    def _one_each(self, found: dict[str, list[int]], sensor: str) -> list[int] | None:
        roles = list(found)
        if missing := [role for role in roles if not found[role]]:
            present = ", ".join(self.name(i) for indices in found.values() for i in indices[:1])
            raise InputError(
                f"{self.table.place}: there is {present} but no {', '.join(missing)}; "
                "mend the header or give --columns"
            )
        groups = [{self.group(index) for index in indices} for indices in found.values()]
        shared = set.intersection(*groups)
        group: str | None = None
        if shared and all(name.startswith("/") for name in shared):
            group = choose_topic(sensor, shared, self.table.place, self.request)
            if group is None:
                return None
        elif len(shared) > 1:
            group = self._plainest(shared, sensor)
        chosen = [self.indices(role, group) for role in roles]
        for indices in chosen:
            if len({tuple(self.table.sample(index)) for index in indices}) > 1:
                twins = " and ".join(f"{self.name(i)} (column {i + 1})" for i in indices[:2])
                raise InputError(
                    f"{self.table.place}: {twins} name the same thing; "
                    "rename one, or choose with --columns"
                )
        return [indices[0] for indices in chosen]

    def exported_twist(self, sensor: str) -> list[int] | None:
        """Return x, y and z of the twist whose topic, or else file, is named like that sensor."""
        stem = Path(self.table.place).name.partition(".")[0]
        groups = [self.group(index) for index in self.indices("twist_x")]
        topics = {group if group.startswith("/") else stem: group for group in groups}
        topic = choose_topic(sensor, topics, self.table.place, self.request)
        found = [self.indices(f"twist_{axis}", topics[topic]) for axis in "xyz"] if topic else []
        return [indices[0] for indices in found] if found and all(found) else None

    def beside(self, role: str, anchor: int) -> int | None:
        """Return an optional column of numbers that belongs with another, if there is one."""
        group = self.group(anchor)
        options = self.indices(role, group)
        if not options and not group.startswith("/"):
            options = self.indices(role, "") or self.indices(role)
        if len(options) > 1:
            options.sort(key=lambda index: not re.search("imu|gyr", self.group(index).lower()))
            names = ", ".join(map(self.name, options))
            self.request.note(f"{self.table.place}: of {names}, the first is used")
        if not options:
            return None
        cells = self.table.sample(options[0])
        if cells and not any(map(numbers.is_number, cells)):
            name = self.name(options[0])
            self.request.note(f"{self.table.place}: column {name} holds text and is not used")
            return None
        return options[0]

    def factor(self, index: int) -> float | None:
        """Return the factor of the unit in a column's name, or None if it names none."""
        column = self._known(index)
        if not column.unit or not column.quantity:
            return None
        factor = units.factor(column.quantity, column.unit)
        if factor is None and not self.request.options.unit(column.quantity):
            choices = UNIT_CHOICES.get(column.quantity)
            remedy = f"give --{column.quantity}-unit ({choices})" if choices else "rename it"
            raise InputError(
                f"{self.table.place}: column {self.name(index)} has a unit that is not known "
                f"for {column.quantity}; {remedy}"
            )
        return factor

    def _known(self, index: int) -> Column:
        column = self._columns[index]
        assert column is not None
        return column

    def _plainest(self, groups: set[str], sensor: str) -> str:
        wanted = self.request.options.topic(sensor)
        for group in (wanted, "", "raw"):
            if group in groups:
                others = ", ".join(sorted(name or "plain" for name in groups - {group}))
                self.request.note(f"{self.table.place}: the columns marked {others} are not used")
                return group
        raise InputError(
            f"{self.table.place}: several sets of columns: {', '.join(sorted(groups))}; "
            f"choose with --{sensor}-topic or --columns"
        )

    def _chosen_names(self) -> list[str]:
        table, request = self.table, self.request
        own = roles_of(table.names)
        lists = request.column_lists
        # A list that has served one table comes last, so that the next list serves the next.
        for text in sorted(lists, key=lambda text: text in request.used_columns):
            names = [name.strip() for name in text.split(",")]
            roles = _roles(names)
            same_kind = bool(own & _IMU_ROLES) == bool(roles & _IMU_ROLES)
            if len(names) == table.width and (same_kind or not own & _SENSOR_ROLES):
                request.used_columns.append(text)
                return self._with_header_units(names)
        if table.names is not None:
            return table.names
        times = as_numbers(table.sample(0))
        is_timed = len(times) > 2 and rises_mostly(times)
        if table.width == 4 and self._sensor_by_file_name() and is_timed:
            request.note(f"{table.place}: no header; the columns are taken as t,x,y,z")
            return ["t", "x", "y", "z"]
        given = f"--columns names {lists[0].count(',') + 1}, but " if lists else "no header, and "
        raise InputError(
            f"{table.place}: {given}the table has {table.width} columns; name each in order, as in "
            "--columns t,gx,gy,gz,ax,ay,az (_ skips one), and give --rate HZ if none is the time"
        )

    def _with_header_units(self, names: list[str]) -> list[str]:
        """Keep the unit of a column that --columns only renames, such as `Drehrate X (°/s)`."""
        result = list(names)
        for index, old in enumerate(self.table.names or ()):
            column, unit = recognise(names[index]), re.search(r"[(\[](.+)[)\]]$", old)
            if column and column.quantity and not column.unit and unit:
                known = units.factor(column.quantity, unit[1]) is not None
                result[index] += f" [{unit[1]}]" if known else ""
        return result

    def _sensor_by_file_name(self) -> str | None:
        name = Path(self.table.place).name.lower()
        found = [quantity for quantity, word in _SENSOR_IN_FILE_NAME.items() if word in name]
        return found[0] if len(found) == 1 else None

    def _name_bare_axes(self) -> None:
        if self.indices("gx") or self.indices("ax") or self.indices("lat"):
            return
        axes = [self.indices(axis)[0] for axis in "xyz"]
        unit = self.unit(axes[0])
        by_unit = [q for q in _SENSOR_IN_FILE_NAME if unit and units.factor(q, unit) is not None]
        quantity = by_unit[0] if len(by_unit) == 1 else self._sensor_by_file_name()
        if quantity is None and "accel" in by_unit and "gyro" not in by_unit:
            quantity = "accel"  # g is rarely gauss
        for axis, index in zip("xyz", axes, strict=True):
            if quantity is not None:
                self._columns[index] = Column(quantity[0] + axis, quantity, self.unit(index), "")


def _roles(names: list[str]) -> set[str]:
    roles = set()
    for name in names:
        column = recognise(name) or recognise(name, with_aids=True)
        if column is None and name not in _SKIP:
            raise InputError(
                f"--columns: '{name}' is no known column; use t, gx, gy, gz, ax, ay, az, "
                "temperature, lat, lon, alt and so on, or _ to skip one"
            )
        if column is not None:
            if column.role in roles:
                raise InputError(f"--columns: {name} is named twice")
            roles.add(column.role)
    return roles
