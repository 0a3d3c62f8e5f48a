"""The ways in which people spell units, and their factors to the units used inside."""

import re
import unicodedata

from imu_cal_nav.core.units import DEGREE, FOOT, KNOT, STANDARD_GRAVITY

_COUNTS = dict.fromkeys(("counts", "count", "lsb", "raw", "adc"), 1.0)


def _spellings(*groups: tuple[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in groups for word in words.split()}


# Keys are as `simplified` leaves them.
FACTORS: dict[str, dict[str, float]] = {
    "gyro": _COUNTS
    | _spellings(
        (1.0, "rads rad rps radps radsec radianss radianssec radianssecond radians"),
        (1e-3, "mrads"),
        (DEGREE, "degs dps degps degsec degreess degreessec degreessecond degrees degreesec"),
        (DEGREE / 1000, "mdps mdegs"),
        (DEGREE / 3600, "degh deghr dph"),
        (DEGREE * 6, "rpm"),
    ),
    "accel": _COUNTS
    | _spellings(
        (1.0, "ms2 mss mps2 mpss msec2"),
        (1e-2, "cms2 cmss"),
        (1e-3, "mms2"),
        (FOOT, "fts2"),
        (STANDARD_GRAVITY, "g gs"),
        (STANDARD_GRAVITY / 1000, "mg millig"),
    ),
    # Powers of ten to nanoseconds.
    "time": _spellings(
        (9, "s sec secs second seconds"),
        (6, "ms msec msecs millis millisecond milliseconds"),
        (5, "100us"),
        (3, "us usec usecs micros microsecond microseconds"),
        (0, "ns nsec nsecs nanos nanosec nanosecond nanoseconds"),
    ),
    "angle": _spellings((1.0, "deg degree degrees dd degn dege"), (1 / DEGREE, "rad radians")),
    "length": _spellings(
        (1.0, "m meter meters metre metres"),
        (1e-2, "cm"),
        (1e-3, "mm"),
        (1e3, "km"),
        (FOOT, "ft feet"),
    ),
    "speed": _spellings(
        (1.0, "ms mps msec"),
        (1e-2, "cms"),
        (1e-3, "mms"),
        (1 / 3.6, "kmh kph kmph"),
        (KNOT, "kn kt kts knot knots"),
        (0.44704, "mph"),
    ),
    "magnetic": _spellings(
        (1.0, "t tesla"),
        (1e-3, "mt"),
        (1e-6, "ut microtesla"),
        (5e-5, "50ut"),  # the Earth's field, as Xsens counts
        (1e-9, "nt"),
        (1e-4, "g ga gauss"),
        (1e-7, "mg mgauss"),
    ),
    "pressure": _spellings((1.0, "pa"), (1e2, "hpa mbar mb"), (1e3, "kpa"), (1e5, "bar")),
    "temperature": _spellings(
        (1.0, "c degc celsius deg k kelvin"), (5 / 9, "f degf fahrenheit"), (1e-2, "cdegc")
    ),
}
CELSIUS_OFFSETS = _spellings((-273.15, "k kelvin"), (-160 / 9, "f degf fahrenheit"))


def simplified(unit: str) -> str:
    """Reduce a spelling to lower-case letters and digits: m/s², m s^-2 and m_s2 all give ms2."""
    text = re.sub("[°º˚]", "deg", unit)
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    text = re.sub(r"\^?-1$|(?<![a-z])per(?![a-z])", "", text)
    # Other letters stay, so that a symbol from an unknown code page is not simply lost.
    return re.sub(r"[\s/_^*.·⋅'(){}\[\]-]", "", text)


def is_counts(unit: str) -> bool:
    """Tell a word for raw values, which pass unconverted."""
    return simplified(unit) in _COUNTS


def factor(quantity: str, unit: str) -> float | None:
    """Return what to multiply by, or None if that is no unit of the quantity."""
    return FACTORS[quantity].get(simplified(unit))
