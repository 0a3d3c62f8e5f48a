"""What a user may tell the calibration. With nothing set, it decides from the recording."""

from dataclasses import dataclass

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings, setting

METHODS = (
    *("auto", "multi-position", "six-position", "six-position-direct", "table", "temperature"),
    "magnetometer",
)
GYRO_METHODS = ("auto", "rotations", "turn-angle", "turn-rate", "earth-rate", "bias")


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Settings):
    """The options of `imu-cal-nav calibrate`."""

    method: str = setting(str, "auto", "how to calibrate", choices=METHODS)
    gyro_method: str = setting(
        str, "auto", "what the gyro is compared with; bias leaves its scale", choices=GYRO_METHODS
    )
    gravity: float | None = setting(
        float, None, "local gravity; else from latitude and height", unit="m/s²", low=9.7, high=9.9
    )
    latitude: float | None = setting(
        float, None, "for gravity and Earth rate", unit="degrees", low=-90.0, high=90.0
    )
    height: float = setting(float, 0.0, "for gravity", unit="m", low=-1e3, high=1e4)
    turn_rate: float | None = setting(
        float, None, "rate of a turntable, either way round", unit="deg/s", low=-1e4, high=1e4
    )
    turn_angle: float | None = setting(
        float,
        None,
        "angle of the turns about the vertical, either way round; whole turns are found unasked",
        unit="degrees",
        low=-1e5,
        high=1e5,
    )
    schedule: str = setting(str, "", "file with the positions and rates of a rate table")
    temperatures: tuple[float, ...] = setting(
        float,
        (),
        "one for each recording, where they have no temperature column",
        unit="°C",
        low=-273.15,
        high=1000.0,
        length=0,
    )
    degree: int | None = setting(
        int, None, "of the polynomials in temperature; else from the range", low=1, high=5
    )
    planar: bool = setting(
        bool, False, "calibrate only the magnetometer's horizontal axes, as on a ground vehicle"
    )
    field_strength: float | None = setting(
        float,
        None,
        "of the local magnetic field, or its horizontal part if planar; else as measured",
        unit="µT",
        low=1.0,
        high=1e3,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "table" and not self.schedule:
            raise InputError("the table method needs --schedule FILE")
        if self.schedule and self.method not in ("auto", "table", "temperature"):
            raise InputError(f"--schedule serves the table method, not {self.method}")
        if self.gyro_method == "turn-rate" and self.turn_rate is None:
            raise InputError("the gyro method turn-rate needs --turn-rate")
        if self.method != "magnetometer" and (self.planar or self.field_strength):
            raise InputError("--planar and --field-strength need --method magnetometer")
        if self.turn_rate == 0 or self.turn_angle == 0:
            raise InputError("--turn-rate and --turn-angle must not be zero")
