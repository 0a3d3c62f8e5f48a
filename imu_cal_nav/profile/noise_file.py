"""The `noise:` section of imu.yaml: a list of models, one per temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.core.yaml_io import checked_mapping
from imu_cal_nav.profile.noise import AXES, PROCESS_PARAMETERS, AxisNoise, NoiseModel, ProcessSpec

MAX_PROCESSES = 8  # per axis
MAX_AR_ORDER = 8
SAME_TEMPERATURE = 3.0  # °C; a new model replaces those that are this near

UNITS = {
    "gyro": "Q rad, N rad/sqrt(s), B rad/s, K rad/s^1.5, R rad/s^2, times s",
    "accel": "Q m/s, N m/s^1.5, B m/s^2, K m/s^2.5, R m/s^3, times s",
}
_TABLES = ("uncertainty", "upper_bound")
_NUMBERS = tuple(f.name for f in fields(AxisNoise) if f.name not in ("processes", *_TABLES))
_SIZE = Spec(float, 0.0, "", low=0.0, high=1e12)
_POSITIVE = Spec(float, 0.0, "", low=1e-9, high=1e12)
_LABELS = {
    "temperature": Spec(float, None, "", unit="°C", low=-273.15, high=1000.0),
    "rate": Spec(float, None, "", unit="Hz", low=1e-6, high=1e9),
    "method": Spec(str, "", ""),
    "source": Spec(str, "", ""),
}
_PARAMETERS = {
    "coefficients": Spec(float, (), "", length=0),
    **dict.fromkeys(("tau", "step", "beta", "omega0"), _POSITIVE),
}


def noise_from_data(data: Any, where: str) -> tuple[NoiseModel, ...]:
    """Check and convert loaded YAML. `where` starts each message, as in "imu.yaml: noise"."""
    if data is None:
        return ()
    if isinstance(data, Mapping):
        return (_model(data, where),)
    return tuple(_model(item, f"{where}[{i}]") for i, item in enumerate(_list(data, where)))


def noise_to_data(models: Sequence[NoiseModel]) -> list[dict[str, Any]]:
    """Return plain data for YAML, without the terms that are absent."""
    return [
        {
            **{name: value for name in _LABELS if (value := _label(model, name)) not in (None, "")},
            "gyro": _triad_data(model.gyro, UNITS["gyro"]),
            "accel": _triad_data(model.accel, UNITS["accel"]),
        }
        for model in models
    ]


def with_model(models: Sequence[NoiseModel], new: NoiseModel) -> tuple[NoiseModel, ...]:
    """Put a model first, in place of any for the same temperature or for none.

    Turn-on bias and scale error, which no recording at rest shows, carry over from older models.
    """
    if models:
        new = replace(
            new,
            gyro=_with_repeatability(new.gyro, models[0].gyro),
            accel=_with_repeatability(new.accel, models[0].accel),
        )
    others = [
        old
        for old in models
        if old.temperature is not None
        and (new.temperature is None or abs(old.temperature - new.temperature) > SAME_TEMPERATURE)
    ]
    return (new, *others)


def _with_repeatability(new: Sequence[AxisNoise], old: Sequence[AxisNoise]) -> Any:
    return tuple(
        replace(
            axis,
            turn_on_bias=axis.turn_on_bias or before.turn_on_bias,
            scale_error=axis.scale_error or before.scale_error,
        )
        for axis, before in zip(new, old, strict=True)
    )


def _label(model: NoiseModel, name: str) -> Any:
    value = getattr(model, name)
    return value if value is None or isinstance(value, str) else float(value)


def _triad_data(triad: Sequence[AxisNoise], units: str) -> dict[str, Any]:
    return {"units": units, **{name: _axis_data(a) for name, a in zip(AXES, triad, strict=True)}}


def _axis_data(axis: AxisNoise) -> dict[str, Any]:
    data: dict[str, Any] = {name: float(getattr(axis, name)) for name in _NUMBERS}
    for table in _TABLES:
        data[table] = {name: float(value) for name, value in getattr(axis, table).items()}
    data["processes"] = [
        {"kind": spec.kind, **{k: np.array(v, float).tolist() for k, v in spec.parameters.items()}}
        for spec in axis.processes
    ]
    return {name: value for name, value in data.items() if value}


def _list(data: Any, where: str) -> Sequence[Any]:
    if not isinstance(data, list | tuple):
        raise InputError(f"{where} must be a list")
    return data


def _model(data: Any, where: str) -> NoiseModel:
    data = checked_mapping(data, where, (*_LABELS, *UNITS), required=UNITS)
    labels = {k: spec.checked(f"{where}.{k}", data[k]) for k, spec in _LABELS.items() if k in data}
    gyro, accel = (_triad(data[name], f"{where}.{name}", UNITS[name]) for name in UNITS)
    return NoiseModel(gyro, accel, **labels)


def _triad(data: Any, where: str, units: str) -> tuple[AxisNoise, AxisNoise, AxisNoise]:
    """Read x, y and z, or one set of terms that serves all three."""
    if isinstance(data, Mapping):
        data = dict(data)
        if data.pop("units", units) != units:
            raise InputError(f"{where}.units cannot be changed; values must be in {units}")
        if not any(name in data for name in AXES):
            axis = _axis(data, where)
            return axis, axis, axis
    data = checked_mapping(data, where, AXES, required=AXES)
    x, y, z = (_axis(data[name], f"{where}.{name}") for name in AXES)
    return x, y, z


def _axis(data: Any, where: str) -> AxisNoise:
    data = checked_mapping(data, where, (*_NUMBERS, *_TABLES, "processes"))
    values: dict[str, Any] = _sizes({k: data[k] for k in _NUMBERS if k in data}, where)
    for table in _TABLES:
        values[table] = _sizes(data.get(table, {}), f"{where}.{table}")
    items = _list(data.get("processes", ()), f"{where}.processes")
    if len(items) > MAX_PROCESSES:
        raise InputError(f"{where}.processes: more than {MAX_PROCESSES} processes")
    processes = tuple(_process(item, f"{where}.processes[{i}]") for i, item in enumerate(items))
    return AxisNoise(**values, processes=processes)


def _sizes(data: Any, where: str) -> dict[str, float]:
    items = checked_mapping(data, where, _NUMBERS).items()
    return {name: _SIZE.checked(f"{where}.{name}", value) for name, value in items}


def _process(data: Any, where: str) -> ProcessSpec:
    kinds = Spec(str, "", "", choices=tuple(PROCESS_PARAMETERS))
    kind = kinds.checked(f"{where}.kind", data.get("kind") if isinstance(data, Mapping) else None)
    names = PROCESS_PARAMETERS[kind]
    data = checked_mapping(data, where, ("kind", *names), required=names)
    parameters = {n: _PARAMETERS.get(n, _SIZE).checked(f"{where}.{n}", data[n]) for n in names}
    if kind == "autoregressive":
        coefficients = parameters["coefficients"]
        if not 1 <= len(coefficients) <= MAX_AR_ORDER:
            raise InputError(f"{where}.coefficients must hold 1 to {MAX_AR_ORDER} values")
        if not is_stationary(coefficients):
            raise InputError(
                f"{where}.coefficients give a process that grows without bound; "
                "use random_walk for drift"
            )
    return ProcessSpec(kind, parameters)


def is_stationary(coefficients: Any) -> bool:
    """Tell whether the autoregression x[k] = Σ c[i]·x[k−1−i] + w[k] forgets its past."""
    return bool(np.all(np.abs(np.roots([1.0, *np.negative(coefficients)])) < 1 - 1e-9))
