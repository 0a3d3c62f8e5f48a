"""Profiles of IMUs to simulate, from a phone's to a tactical one."""

from collections.abc import Sequence

from imu_cal_nav.core.units import DEGREE, STANDARD_GRAVITY
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

Terms = dict[str, float | Sequence[float]]

_HOUR = 3600.0
_MILLI_G = STANDARD_GRAVITY / 1000
# From the units of Moafipoor et al.: arcsec, °/√h, °/h, °/h/√h, and m/h, m/s/√h, m/s/h and so on.
_ACCEL_UNITS = {
    "quantisation": 1 / _HOUR,
    "white": _HOUR**-0.5,
    "bias_instability": 1 / _HOUR,
    "random_walk": _HOUR**-1.5,
    "ramp": _HOUR**-2,
}
_GYRO_UNITS = {name: unit * DEGREE for name, unit in _ACCEL_UNITS.items()}


def _triad(terms: Terms, units: dict[str, float]) -> tuple[AxisNoise, AxisNoise, AxisNoise]:
    def axis(index: int) -> AxisNoise:
        values = {name: v[index] if isinstance(v, Sequence) else v for name, v in terms.items()}
        si = {name: value * units.get(name, 1.0) for name, value in values.items()}
        return AxisNoise(**si)  # type: ignore[arg-type]

    return axis(0), axis(1), axis(2)


def _profile(name: str, source: str, gyro: Terms, accel: Terms, in_si: bool = False) -> Profile:
    gyro_units, accel_units = ({}, {}) if in_si else (_GYRO_UNITS, _ACCEL_UNITS)
    model = NoiseModel(
        _triad(gyro, gyro_units), _triad(accel, accel_units), method="preset", source=source
    )
    return Profile(name=name, noise=(model,))


_CONSUMER = _profile(
    "consumer",
    "typical of a consumer MEMS IMU",
    gyro={
        "white": 0.5,
        "bias_instability": 10.0,
        "correlation_time": 100.0,
        "random_walk": 20.0,
        "turn_on_bias": 0.3 * DEGREE,
        "scale_error": 0.005,
    },
    accel={
        "white": 0.1,
        "bias_instability": 2.0,
        "correlation_time": 100.0,
        "random_walk": 6.0,
        "turn_on_bias": 8 * _MILLI_G,
        "scale_error": 0.003,
    },
)
_HG1700 = _profile(
    "hg1700",
    "Moafipoor et al., Tables 3, 4 and 5",
    gyro={
        "quantisation": (6.360, 7.853, 16.687),
        "white": (0.041, 0.037, 0.045),
        "turn_on_bias": DEGREE / _HOUR,
        "scale_error": 150e-6,
    },
    accel={
        "quantisation": (0.878, 0.540, 0.354),
        "white": (0.004, 0.003, 0.003),
        "bias_instability": (0.090, 0.099, 0.065),
        "correlation_time": (96.0, 96.0, 288.0),
        "random_walk": (0.162, 0.458, 0.181),
        "turn_on_bias": _MILLI_G,
        "scale_error": 300e-6,
    },
)
_HG1900 = _profile(
    "hg1900",
    "Moafipoor et al., Tables 3, 6 and 7",
    gyro={
        "white": (0.045, 0.054, 0.04),
        "bias_instability": (0.514, 0.551, 0.421),
        "correlation_time": 192.0,
        "random_walk": (2.18, 3.126, 1.846),
        "turn_on_bias": 5 * DEGREE / _HOUR,
        "scale_error": 150e-6,
    },
    accel={
        "quantisation": (0.359, 0.315, 0.376),
        "white": 0.003,  # from the text; the table leaves it out as insignificant
        "bias_instability": (0.049, 0.027, 0.028),
        "correlation_time": (17.0, 28.0, 33.0),
        "random_walk": (0.618, 0.951, 0.817),
        "ramp": (1.546, 0.0, 0.03),
        "turn_on_bias": _MILLI_G,
        "scale_error": 300e-6,
    },
)
_3DM_GX2 = _profile(
    "3dm-gx2",
    "Moafipoor et al., Tables 3, 8 and 9",
    gyro={
        "quantisation": (0.18, 0.23, 0.18),  # in degrees it would hide the white noise they saw
        "white": (3.54, 4.23, 3.17),
        "bias_instability": (39.96, 58.16, 32.73),
        "correlation_time": (55.0, 72.0, 144.0),
        "random_walk": (198.63, 99.92, 136.03),
        "turn_on_bias": 0.2 * DEGREE,
        "scale_error": 0.002,
    },
    accel={
        "quantisation": (0.02, 0.26, 1.52),
        "white": (0.08, 0.07, 0.07),
        "bias_instability": (3.42, 3.62, 1.80),
        "correlation_time": (4.5, 9.0, 18.0),
        "random_walk": (13.56, 29.70, 5.70),
        "turn_on_bias": 10 * _MILLI_G,
        "scale_error": 0.002,
    },
)
_CMIGITS = _profile(
    "c-migits",
    "Han and Wang, Tables II, III and IV",
    gyro={
        "quantisation": (9.245e-8, 8.304e-8, 5.512e-8),
        "white": (0.871e-5, 1.239e-5, 1.695e-5),
        "bias_instability": (2.701e-6, 4.931e-6, 7.856e-6),
        "random_walk": (4.135e-7, 3.473e-7, 2.551e-7),
        "turn_on_bias": 2.424e-5,
    },
    accel={
        "quantisation": (9.1086e-4, 6.2041e-3, 2.8567e-3),
        "white": (4.1018e-3, 1.1306e-4, 2.1094e-3),
        "bias_instability": (1.2279e-4, 1.7344e-4, 2.0132e-4),
        "random_walk": (3.1169e-5, 1.4250e-5, 2.0382e-5),
        "ramp": (2.1354e-8, 4.2902e-8, 1.6184e-8),
        "turn_on_bias": 4.9e-3,
    },
    in_si=True,
)

PRESETS = {
    profile.name: profile
    for profile in (_CONSUMER, _3DM_GX2, _HG1900, _HG1700, _CMIGITS, Profile(name="perfect"))
}
