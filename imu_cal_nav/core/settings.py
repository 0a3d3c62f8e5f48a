"""Declare a setting once; ROS parameters, validation and the reference page derive from it."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from imu_cal_nav.core.errors import InputError

SettingsT = TypeVar("SettingsT", bound="Settings")


@dataclass(frozen=True)
class Spec:
    """What a setting means and which values it takes."""

    kind: type  # bool, int, float or str
    default: Any  # None: not set
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    length: int | None = None  # None: one value; 0: a list of any length; n: a list of n

    def checked(self, name: str, value: Any) -> Any:
        """Return the value in its declared type, or raise an error that names the setting."""
        if value is None and self.default is None:
            return None
        if self.length is None:
            return self._checked_item(name, value)
        is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
        items = list(value) if is_list else []
        if not is_list or self.length not in (0, len(items)):
            count = f"{self.length} " if self.length else ""
            raise InputError(f"{name} must be a list of {count}values, not {value!r}")
        return tuple(self._checked_item(name, item) for item in items)

    def _checked_item(self, name: str, value: Any) -> Any:
        if getattr(value, "ndim", None) == 0:  # a scalar of numpy, which is not imported here
            value = value.item()
        if self.kind in (bool, str):
            if not isinstance(value, self.kind):
                wanted = "true or false" if self.kind is bool else "text"
                raise InputError(f"{name} must be {wanted}, not {value!r}")
            if self.choices and value not in self.choices:
                raise InputError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
            return value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{name} must be a number, not {value!r}")
        if not (self.low <= value <= self.high and abs(value) < 1e300):
            limits = f"{self.low:g} to {self.high:g} {self.unit}".rstrip()
            raise InputError(f"{name} must be finite and from {limits}, not {value!r}")
        if self.kind is int and value != int(value):
            raise InputError(f"{name} must be a whole number, not {value!r}")
        return self.kind(value)


def setting(kind: type, default: Any, description: str, **limits: Any) -> Any:
    """Declare a field of a `Settings` dataclass. `limits` are the other fields of `Spec`."""
    return field(default=default, metadata={"spec": Spec(kind, default, description, **limits)})


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a misspelt name, with the nearest known one."""
    nearest = difflib.get_close_matches(str(name), list(known), n=1)
    return f"unknown {what} {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of frozen dataclasses whose fields come from `setting`. Instances are always valid."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """Return the declarations by name, in their order."""
        return {item.name: item.metadata["spec"] for item in fields(cls)}

    @classmethod
    def from_mapping(cls: type[SettingsT], values: Mapping[str, Any]) -> SettingsT:
        """Build from user input, refusing names that are not declared."""
        specs = cls.specs()
        for name in values:
            if name not in specs:
                raise InputError(unknown_name("setting", name, specs))
        return cls(**values)

    def changed(self) -> dict[str, Any]:
        """Return the settings that differ from their defaults."""
        values = {name: getattr(self, name) for name in self.specs()}
        return {name: v for name, v in values.items() if v != self.specs()[name].default}
