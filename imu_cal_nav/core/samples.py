"""Sensor data as it passes between layers: SI, radians, stamps in integer nanoseconds.

Latitude and longitude alone are in degrees. NaN means that the source did not say.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Stamps = NDArray[np.int64]
SeriesT = TypeVar("SeriesT", bound="Series")

NS_PER_S = 1_000_000_000
LARGEST_READING = 1e12  # beyond any count or measurement; more is a failed read


@dataclass(frozen=True, eq=False)
class Series:
    """Rows of one sensor. Every array field has one row per stamp."""

    stamp_ns: Stamps
    # When a recorder received each row, where the format keeps that.
    arrival_ns: Stamps | None = field(default=None, kw_only=True)
    frame_id: str = field(default="", kw_only=True)

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self: SeriesT, rows: Any) -> SeriesT:
        """Select rows by slice, mask or index array."""
        return replace(self, **{name: array[rows] for name, array in self._arrays().items()})

    def seconds(self) -> Floats:
        """Return the time of each row since the first."""
        return (self.stamp_ns - self.stamp_ns[:1]) / NS_PER_S

    def _arrays(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def concatenate(parts: Sequence[SeriesT]) -> SeriesT:
    """Join series end to end. An optional field that only some parts have is NaN in the others."""
    joined: dict[str, Any] = {}
    for name, model in {k: v for part in parts for k, v in part._arrays().items()}.items():
        columns = [getattr(part, name) for part in parts]
        if model.dtype.kind != "f" and any(column is None for column in columns):
            joined[name] = None
            continue
        joined[name] = np.concatenate(
            [
                np.full((len(part), *model.shape[1:]), np.nan) if column is None else column
                for part, column in zip(parts, columns, strict=True)
            ]
        )
    return replace(parts[0], **joined)


@dataclass(frozen=True, eq=False)
class ImuSeries(Series):
    """IMU samples in the sensor's own frame."""

    gyro: Floats  # (n, 3) rad/s
    accel: Floats  # (n, 3) m/s², +g on the axis that points up at rest
    temperature: Floats | None = None  # (n,) °C
    # (n, 4) sensor to east-north-up; NaN rows where the message marks it as absent.
    quat_wxyz: Floats | None = None


@dataclass(frozen=True, eq=False)
class FixSeries(Series):
    """GNSS positions of the antenna, as reported: invalid rows are the consumer's to skip."""

    lat_deg: Floats
    lon_deg: Floats
    alt: Floats  # m above the ellipsoid
    std_enu: Floats  # (n, 3) m
    status: NDArray[np.int8]  # as NavSatStatus: valid from 0 up

    def readings(self) -> tuple[Floats, Floats]:
        """Return the values and their standard deviations as columns."""
        return np.column_stack([self.lat_deg, self.lon_deg, self.alt, self.status]), self.std_enu

    @classmethod
    def of(cls, stamp_ns: Stamps, values: Floats, std: Floats, **others: Any) -> "FixSeries":
        """Invert `readings`."""
        lat, lon, alt, status = values.T.copy()
        return cls(stamp_ns, lat, lon, alt, std, status.astype(np.int8), **others)


@dataclass(frozen=True, eq=False)
class VelocitySeries(Series):
    """GNSS velocities of the antenna."""

    velocity_enu: Floats  # (n, 3) m/s; up is NaN where the receiver leaves it unset
    std_enu: Floats  # (n, 3) m/s

    def readings(self) -> tuple[Floats, Floats]:
        """Return the values and their standard deviations as columns."""
        return self.velocity_enu, self.std_enu

    @classmethod
    def of(cls, stamp_ns: Stamps, values: Floats, std: Floats, **others: Any) -> "VelocitySeries":
        """Invert `readings`."""
        return cls(stamp_ns, values, np.broadcast_to(std, values.shape).copy(), **others)


@dataclass(frozen=True, eq=False)
class ScalarSeries(Series):
    """One number per row with its standard deviation: a speed, a heading or a pressure."""

    value: Floats
    std: Floats

    def readings(self) -> tuple[Floats, Floats]:
        """Return the values and their standard deviations as columns."""
        return self.value[:, None], self.std[:, None]

    @classmethod
    def of(cls, stamp_ns: Stamps, values: Floats, std: Floats, **others: Any) -> "ScalarSeries":
        """Invert `readings`."""
        return cls(stamp_ns, values[:, 0].copy(), std[:, 0].copy(), **others)


@dataclass(frozen=True, eq=False)
class MagneticSeries(Series):
    """Magnetic field in the IMU's frame."""

    field_tesla: Floats  # (n, 3)

    def readings(self) -> tuple[Floats, Floats]:
        """Return the values and their standard deviations as columns."""
        return self.field_tesla, np.full((len(self), 1), np.nan)

    @classmethod
    def of(cls, stamp_ns: Stamps, values: Floats, std: Floats, **others: Any) -> "MagneticSeries":
        """Invert `readings`."""
        return cls(stamp_ns, values, **others)


@dataclass(frozen=True, eq=False)
class MeasurementSeries(Series):
    """The readings of any aid, in SI and in the order of its table's columns."""

    values: Floats  # (n, k)
    std: Floats  # (n, k), or (n, 1) for all

    def readings(self) -> tuple[Floats, Floats]:
        """Return the values and their standard deviations as columns."""
        return self.values, self.std

    @classmethod
    def of(
        cls, stamp_ns: Stamps, values: Floats, std: Floats, **others: Any
    ) -> "MeasurementSeries":
        """Invert `readings`."""
        return cls(stamp_ns, values, std, **others)


@dataclass(frozen=True, eq=False)
class Trajectory(Series):
    """Estimated or true motion of base_link, as named columns in the units of the table.

    The first columns are always `POSE_COLUMNS`. Angles are in degrees, as people read them:
    R = Rz(yaw)·Ry(pitch)·Rx(roll), yaw 0 east and counter-clockwise.
    """

    values: Floats  # (n, len(columns))
    columns: tuple[str, ...]

    def column(self, name: str) -> Floats:
        """Return one column."""
        return self.values[:, self.columns.index(name)]

    def select(self, *names: str) -> Floats:
        """Return several columns side by side."""
        return self.values[:, [self.columns.index(name) for name in names]]


POSE_COLUMNS = ("lat", "lon", "alt", "vel_e", "vel_n", "vel_u", "roll", "pitch", "yaw")
STD_COLUMNS = (
    *("std_e", "std_n", "std_u"),
    *("std_vel_e", "std_vel_n", "std_vel_u"),
    *("std_roll", "std_pitch", "std_yaw"),
)
BIAS_COLUMNS = ("bias_gx", "bias_gy", "bias_gz", "bias_ax", "bias_ay", "bias_az")
ESTIMATE_COLUMNS = (*POSE_COLUMNS, *STD_COLUMNS, *BIAS_COLUMNS, "mode")
ODOM_COLUMNS = ("odom_x", "odom_y", "odom_z", "odom_roll", "odom_pitch", "odom_yaw")


@dataclass(frozen=True)
class StaticTransform:
    """The pose of a child frame in its parent, as /tf_static gives it."""

    parent: str
    child: str
    translation: tuple[float, float, float]
    quat_wxyz: tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class Recording:
    """What one run recorded. IMU samples stream in chunks so that long runs fit in memory."""

    name: str
    imu_chunks: Callable[[], Iterator[ImuSeries]]  # each call starts from the beginning
    fixes: FixSeries | None = None
    gnss_velocity: VelocitySeries | None = None
    wheel_speed: ScalarSeries | None = None  # m/s forwards
    heading: ScalarSeries | None = None  # rad, yaw in east-north-up
    pressure: ScalarSeries | None = None  # Pa
    magnetic_field: MagneticSeries | None = None
    static_transforms: tuple[StaticTransform, ...] = ()
    # What the reader chose or could not read; it may grow while the IMU streams.
    notes: list[str] = field(default_factory=list)
    imu_count_hint: int | None = None  # for progress only
    # The other aids, such as wheel_yaw_rate, and further instances, such as wheel_speed_2.
    measurements: Mapping[str, Any] = field(default_factory=dict)
    second_imu_chunks: Callable[[], Iterator[ImuSeries]] | None = None

    def series(self, name: str) -> Any:
        """Return an aid's readings by the name of their field or key, or None."""
        return getattr(self, name, None) or self.measurements.get(name)

    def further(self, name: str) -> list[Any]:
        """Return the readings of the second and later devices of a kind."""
        found: list[Any] = []
        while series := self.series(f"{name}_{len(found) + 2}"):
            found.append(series)
        return found

    def with_series(self, series: Mapping[str, Any]) -> "Recording":
        """Return a copy with these readings, by the names that `series` takes."""
        own = {item.name: series[item.name] for item in fields(self) if item.name in series}
        others = {name: found for name, found in series.items() if name not in own}
        return replace(self, **own, measurements={**self.measurements, **others})

    def imu(self) -> ImuSeries:
        """Return all IMU samples at once."""
        return concatenate(list(self.imu_chunks()))

    @classmethod
    def from_imu(cls, name: str, imu: ImuSeries, **others: Any) -> "Recording":
        """Wrap samples that are already in memory. The result can be pickled."""
        return cls(name, (imu,).__iter__, imu_count_hint=len(imu), **others)
