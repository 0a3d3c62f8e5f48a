"""The `magnetometer:` section of imu.yaml."""

from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.core.yaml_io import checked_mapping
from imu_cal_nav.profile.calibration_file import (
    LABELS,
    checked_array,
    checked_sensor,
    fields_data,
    labels_data,
    rounded,
)
from imu_cal_nav.profile.magnetometer import Magnetometer

_SHAPES = {"matrix": (3, 3), "bias": (3,)}
_KEYS = (*LABELS, "units", "strength", "aligned", "planar", "vertical", *_SHAPES, "uncertainty")
_STRENGTH = Spec(float, Magnetometer.strength, "", unit="T", low=1e-7, high=1e-2)
_FLAG = Spec(bool, False, "")


def magnetometer_from_data(data: Any, where: str) -> Magnetometer | None:
    """Check and convert loaded YAML. `where` starts each message."""
    if data is None:
        return None
    data = checked_mapping(data, where, _KEYS)

    def value(key: str, spec: Spec) -> Any:
        return spec.checked(f"{where}.{key}", data.get(key, spec.default))

    values = checked_sensor(data, where, _SHAPES, "T")
    if value("planar", _FLAG):
        vertical = checked_array(data.get("vertical", (0, 0, 1)), f"{where}.vertical", (3,))
        if not vertical.any():
            raise InputError(f"{where}.vertical must be a direction, not zero")
        values["vertical"] = vertical / np.linalg.norm(vertical)
    elif "vertical" in data:
        raise InputError(f"{where}.vertical needs 'planar: true'")
    strength, aligned = value("strength", _STRENGTH), value("aligned", _FLAG)
    return Magnetometer(**values, strength=strength, aligned=aligned)


def magnetometer_to_data(model: Magnetometer) -> dict[str, Any]:
    """Return plain data for YAML."""
    return {
        **labels_data(model),
        "units": "counts" if model.counts else "T",
        "strength": rounded(model.strength, 12),
        "aligned": model.aligned,
        "planar": model.planar,
        **({"vertical": rounded(model.vertical, 12)} if model.planar else {}),
        **fields_data(model, _SHAPES),
    }
