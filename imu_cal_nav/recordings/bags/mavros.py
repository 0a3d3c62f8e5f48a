"""Undo the wrong scales that releases of mavros give the magnetic field and the pressure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import MagneticSeries
from imu_cal_nav.protocols.sizes import MAGNETIC_FIELD, PRESSURE

RESCALED = {"magnetic": "magnetic_field", "pressure": "pressure"}  # series, by their option


def rescaled(series: Any, note: Callable[[str], None]) -> Any:
    """Return one of the `RESCALED` series in SI, if a known factor explains its size."""
    is_field = isinstance(series, MagneticSeries)
    quantity = MAGNETIC_FIELD if is_field else PRESSURE
    sizes = np.linalg.norm(series.field_tesla, axis=1) if is_field else series.value
    sizes = sizes[np.isfinite(sizes)]
    size = float(np.median(sizes)) if len(sizes) else 0.0
    if (slip := quantity.slip(size)) == 1:
        return series
    note(
        f"{quantity.complaint(size)}, so it is rescaled here; the fusion node cannot use it live: "
        "read the autopilot with the bridge instead of mavros"
    )
    if is_field:
        return replace(series, field_tesla=series.field_tesla / slip)
    return replace(series, value=series.value / slip, std=series.std / slip)
