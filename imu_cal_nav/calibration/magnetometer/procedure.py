"""From a magnetometer's readings, and the IMU's if there are any, to its calibration."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.coverage import FACE_NAMES, fit_sphere, is_flat, nearest_face
from imu_cal_nav.calibration.magnetometer.alignment import (
    GYRO_MISALIGNMENT,
    Alignment,
    from_gyro,
    with_gravity,
)
from imu_cal_nav.calibration.magnetometer.coverage import RECIPE, advice, coverage
from imu_cal_nav.calibration.magnetometer.result import MagnetometerResult
from imu_cal_nav.calibration.magnetometer.shape import (
    Shape,
    fit_in_plane,
    fit_in_space,
    plane_normal,
)
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S, Floats, ImuSeries, MagneticSeries
from imu_cal_nav.core.units import MICROTESLA
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import Calibration, is_si
from imu_cal_nav.profile.magnetometer import Magnetometer

_GOOD_COVERAGE = 0.75
_MOST_READINGS = 30_000  # more add time and no knowledge
# In tesla, by whether it is planar: the least, a typical and the largest field on Earth.
_EARTH = {False: (2e-5, 5e-5, 7e-5), True: (8e-6, 2e-5, 4.5e-5)}
_LIKE_TESLA = (1e-6, 1e-3)
_OTHER_UNITS = (1e-4, 1e-7, 1e-9)  # gauss, milligauss and nanotesla
_FAR_FROM_EQUATOR = 25.0  # degrees; beyond it, the latitude tells whether the field points down
_OTHER_AXES = np.radians(20)  # more than any mounting error
_MANY_OUTLIERS = 0.02
_UNEVEN = 0.05  # scatter of the strength


def calibrate_magnetometer(
    field: MagneticSeries,
    imu: ImuSeries | None = None,
    settings: CalibrationSettings | None = None,
    calibration: Calibration | None = None,
) -> MagnetometerResult:
    """Calibrate from readings in any unit, or raise an `InputError` that says what to record.

    `imu` is of the same time, and may lack a triad. Without it the stamps are not used. It is
    raw if its `calibration` is given.
    """
    settings = settings or CalibrationSettings()
    field, (imu, misalignment) = _distinct(field), _corrected(imu, calibration)
    raw = field.field_tesla
    planar = settings.planar or plane_normal(raw) is not None
    shape = fit_in_plane(raw, _mean_up(imu)) if planar else fit_in_space(raw)
    used = shape.ellipsoid.used
    directions = shape.directions(raw[used])
    notes = _quality_notes(shape, directions)
    alignment = None
    if planar:
        notes += _planar_notes(shape, field[used], imu, asked=settings.planar)
    elif imu is not None:
        alignment = _alignment(field[used], directions, imu, misalignment, settings.latitude, notes)
    else:
        notes.append(
            "with no gyro or accelerometer of the same time, the magnetometer's axes are taken to "
            "be the IMU's; on many chips they are not"
        )
    model, to_raw = _model(shape, alignment, settings.field_strength, notes)
    covered = coverage(directions), advice(directions)
    return MagnetometerResult(model, raw * to_raw, used, *covered, alignment, notes)


def _distinct(field: MagneticSeries) -> MagneticSeries:
    """Drop failed reads, and the repeats of a sensor that is slower than its logger."""
    values = field.field_tesla
    field = field[(np.abs(values) < LARGEST_READING).all(axis=1) & values.any(axis=1)]
    field = field[np.diff(field.field_tesla, axis=0, prepend=np.nan).any(axis=1)]
    return field[:: len(field) // _MOST_READINGS + 1]


def _corrected(imu: ImuSeries | None, known: Calibration | None) -> tuple[ImuSeries | None, float]:
    """Apply a calibration that suits these units. Return the gyro's remaining misalignment too."""
    if imu is None or known is None:
        return imu, GYRO_MISALIGNMENT
    corrected = known.correct(imu)
    if not is_si(np.median(np.linalg.norm(corrected.accel, axis=1)) / STANDARD_GRAVITY):
        return imu, GYRO_MISALIGNMENT
    if known.gyro and "matrix" in known.gyro.uncertainty:
        return corrected, float(known.gyro.uncertainty["matrix"].max() / known.gyro.scale.mean())
    return corrected, GYRO_MISALIGNMENT


def _triad(imu: ImuSeries | None, name: str, origin_ns: int) -> tuple[Floats, Floats] | None:
    """Return the times and values of a triad's finite samples, in order of time."""
    if imu is None:
        return None
    imu = imu[(np.abs(getattr(imu, name)) < LARGEST_READING).all(axis=1)]
    imu = imu[np.argsort(imu.stamp_ns, kind="stable")]
    values = getattr(imu, name)
    return ((imu.stamp_ns - origin_ns) / NS_PER_S, values) if values.any() else None


def _mean_up(imu: ImuSeries | None) -> Floats | None:
    accel = _triad(imu, "accel", 0)
    return None if accel is None else unit(np.median(accel[1], axis=0))


def _alignment(
    field: MagneticSeries,
    directions: Floats,
    imu: ImuSeries,
    misalignment: float,
    latitude: float | None,
    notes: list[str],
) -> Alignment | None:
    order = np.argsort(field.stamp_ns, kind="stable")
    time, directions = field[order].seconds(), directions[order]
    gyro, accel = (_triad(imu, name, field.stamp_ns.min()) for name in ("gyro", "accel"))
    found = from_gyro(time, directions, *gyro, misalignment) if gyro else None
    if accel:
        accel_time, values = accel
        if values.min() > 0 and not is_flat(values):  # unsigned counts
            values = values - fit_sphere(values).centre
        found = with_gravity(time, directions, accel_time, values, found) or found
    if found is None:
        notes.append(
            "the rotation to the IMU's axes was not found, so they are taken to be the "
            "magnetometer's; turn more slowly and about all three axes, with one clock for both"
        )
        return None
    found = _in_hemisphere(found, latitude, notes)
    proper = found.rotation * np.linalg.det(found.rotation)
    if Rotation.from_matrix(proper).magnitude() > _OTHER_AXES:
        axes = [FACE_NAMES[face] for face in nearest_face(found.rotation)[0]]
        notes.append(
            f"the IMU's x, y, z lie nearest the magnetometer's {', '.join(axes)}; "
            "the profile puts that right"
        )
    return found


def _in_hemisphere(found: Alignment, latitude: float | None, notes: list[str]) -> Alignment:
    """No motion tells a field from its opposite, which mirrored axes give. Only the dip does."""
    if found.dip is None:
        return found
    if latitude is None and found.dip < 0:
        notes.append(
            "the field points above the horizon, as south of the equator; if you are north of it, "
            "the magnetometer's axes are mirrored: give --latitude to put that right"
        )
    elif latitude is not None and abs(latitude) > _FAR_FROM_EQUATOR and found.dip * latitude < 0:
        notes.append("the dip shows mirrored magnetometer axes; the profile puts that right")
        return replace(found, rotation=-found.rotation, dip=-found.dip)
    return found


def _planar_notes(
    shape: Shape, field: MagneticSeries, imu: ImuSeries | None, asked: bool
) -> list[str]:
    notes = [
        f"{'as asked' if asked else 'the readings lie in one plane, so'} the calibration is "
        "planar: it has no vertical terms and no rotation to the IMU's axes, and holds only while "
        f"level; for a full one, {RECIPE}"
    ]
    if gyro := _triad(imu, "gyro", field.stamp_ns[0]):
        directions = shape.directions(field.field_tesla)
        heading = -np.unwrap(np.arctan2(directions[:, 1], directions[:, 0]))
        yaw_rate = np.interp(field.seconds(), gyro[0], gyro[1] @ np.cross(*shape.basis))
        if np.diff(heading) @ yaw_rate[1:] < 0:
            notes.append(
                "the field turns with the gyro instead of against it, so the magnetometer's axes "
                "are not the IMU's and its heading runs backwards; set the bridge's mag_axes"
            )
    return notes


def _quality_notes(shape: Shape, directions: Floats) -> list[str]:
    found, notes = shape.ellipsoid, []
    if (share := coverage(directions)) < _GOOD_COVERAGE:
        notes.append(f"the readings cover {share:.0%} of the directions; {advice(directions)}")
    if (outliers := 1 - found.used.mean()) > _MANY_OUTLIERS:
        notes.append(f"{outliers:.0%} of the readings are far off the rest and were left out")
    if found.scatter > _UNEVEN:
        notes.append(
            f"the field's strength still scatters by {found.scatter:.0%}; unless the sensor is "
            "that noisy, record away from iron, cables and running motors"
        )
    return notes


def _model(
    shape: Shape, alignment: Alignment | None, strength_ut: float | None, notes: list[str]
) -> tuple[Magnetometer, float]:
    """Return the model, and the factor from the readings to its raw units."""
    found, basis = shape.ellipsoid, shape.basis
    least, typical, largest = _EARTH[shape.vertical is not None]
    to_raw = MICROTESLA if least < found.radius * MICROTESLA < largest else 1.0
    radius = found.radius * to_raw
    counts = not _LIKE_TESLA[0] < radius < _LIKE_TESLA[1]
    likely = [radius * tesla for tesla in _OTHER_UNITS if least < radius * tesla < largest]
    strength = likely[0] if likely else typical if counts else radius
    if strength_ut is not None:
        strength = strength_ut * MICROTESLA
    elif counts or not least < radius < largest:
        cause = "the readings' unit is not known" if counts else "unlike the Earth's"
        notes.append(
            f"the field is taken to be {strength / MICROTESLA:.3g} µT ({cause}), which does not "
            "affect the heading; --field-strength sets it"
        )
    matrix = basis.T @ found.shape @ basis + found.radius * (np.eye(3) - basis.T @ basis)
    matrix_std = np.sqrt(basis.T**2 @ found.shape_std**2 @ basis**2)
    if alignment:
        back = alignment.rotation.T
        turning = found.radius * alignment.std * np.sqrt(np.maximum(1 - back**2, 0.0))
        matrix, matrix_std = matrix @ back, np.hypot(np.sqrt(matrix_std**2 @ back**2), turning)
    bias_std = np.sqrt(np.diag(basis.T @ found.centre_covariance @ basis))
    model = Magnetometer(
        matrix=matrix * to_raw / strength,
        bias=found.centre @ basis * to_raw,
        strength=strength,
        counts=counts,
        aligned=alignment is not None,
        vertical=shape.vertical,
        uncertainty={"matrix": matrix_std * to_raw / strength, "bias": bias_std * to_raw},
        method="ellipsoid" if shape.vertical is None else "planar",
    )
    return model, to_raw
