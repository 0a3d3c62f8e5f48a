"""Whether the magnetometer and the barometer read sizes that they can have."""

import numpy as np

from imu_cal_nav.core.samples import Floats, Recording
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.protocols.sizes import MAGNETIC_FIELD, PRESSURE, Quantity

_TOLERATED_SHARE = 0.05  # of readings, as when a magnet passes


def check_sizes(recording: Recording, settings: FusionSettings, report: Report) -> None:
    """Fusion skips an impossible reading, so that is a problem if it uses the sensor."""
    if field := recording.magnetic_field:
        sizes = np.linalg.norm(field.field_tesla, axis=1)
        _check("magnetic", MAGNETIC_FIELD, sizes, settings.use_magnetometer, report)
    if recording.pressure:
        _check("pressure", PRESSURE, recording.pressure.value, settings.use_barometer, report)


def _check(check: str, quantity: Quantity, sizes: Floats, used: bool, report: Report) -> None:
    sizes = sizes[np.isfinite(sizes)]
    wrong = sizes[(sizes < quantity.low) | (sizes > quantity.high)]
    record = report.problem if used else report.note
    if not len(sizes):
        record(check, f"no reading of the {quantity.sensor} is finite; check its driver")
    elif len(wrong) > _TOLERATED_SHARE * len(sizes):
        share = "" if len(wrong) == len(sizes) else f"{len(wrong) / len(sizes):.0%} of the time "
        record(check, f"{share}{quantity.complaint(float(np.median(wrong)))}; {quantity.remedy}")
    else:
        typical = float(f"{np.median(sizes):.3g}")
        report.ok(check, f"the {quantity.sensor} reads {quantity.shown(typical)}")
