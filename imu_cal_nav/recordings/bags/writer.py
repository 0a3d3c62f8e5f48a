"""Write a recording or a trajectory as rosbag2."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.core.files import atomic_path
from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, Recording, Series, Trajectory
from imu_cal_nav.recordings.bags import messages as types
from imu_cal_nav.recordings.bags.layouts import TRANSFORMS, encode, typestore
from imu_cal_nav.recordings.poses import LocalPoses

_STORAGES = {".mcap": "MCAP", ".db3": "SQLITE3"}
_METADATA_VERSION = 8  # the newest that ROS 2 Humble reads
_LAST_STAMP_NS = 2**31 * NS_PER_S
_STD_COLUMNS = {
    "position": ("e", "n", "u"),
    "velocity": ("vel_e", "vel_n", "vel_u"),
    "angle": ("roll", "pitch", "yaw"),
}


class _Part(NamedTuple):
    """Messages of one topic: their stamps and their other fields by dotted path."""

    topic: str
    msgtype: str
    series: Series
    frame_id: str  # unless the series has its own
    fields: dict[str, Any]


def write_recording_bag(path: Path, recording: Recording) -> None:
    """Write every sensor of a recording on the topics that the nodes use."""
    aids = {name: getattr(recording, name) for name in _AID_PARTS}
    aids = {name: s[np.argsort(_arrivals(s), kind="stable")] for name, s in aids.items() if s}
    with _bag(path) as bag:
        for index, chunk in enumerate(filter(len, recording.imu_chunks())):
            if index == 0 and recording.static_transforms:
                start = min(int(_arrivals(series)[0]) for series in (chunk, *aids.values()))
                bag.write_static_transforms(recording, start)
            parts = list(_imu_parts(chunk))
            for name, series in aids.items():
                due = int(np.searchsorted(_arrivals(series), _arrivals(chunk)[-1], side="right"))
                parts.append(_AID_PARTS[name](series[:due]))
                aids[name] = series[due:]
            bag.write(parts)
        bag.write([_AID_PARTS[name](series) for name, series in aids.items()])


def write_trajectory_bag(path: Path, chunks: Iterable[Trajectory]) -> None:
    """Write Odometry in a map frame at the first position, and NavSatFix."""
    poses = LocalPoses()
    with _bag(path) as bag:
        for chunk in filter(len, chunks):
            position, attitude = poses(chunk)
            std = {
                kind: np.column_stack([_optional(chunk, f"std_{name}") for name in names])
                for kind, names in _STD_COLUMNS.items()
            }
            world_to_body = poses.level_attitude(chunk).inv()
            rotation = world_to_body.as_matrix()
            twist_covariance = np.zeros((len(chunk), 6, 6))
            twist_covariance[:, :3, :3] = np.einsum(
                "nij,nj,nkj->nik", rotation, np.nan_to_num(std["velocity"]) ** 2, rotation
            )
            odometry = {
                "child_frame_id": "base_link",
                **_axes("pose.pose.position", position),
                **_axes("pose.pose.orientation", attitude.as_quat(), "xyzw"),
                "pose.covariance": _diagonal(
                    np.hstack([std["position"], np.radians(std["angle"])])
                ),
                **_axes(
                    "twist.twist.linear",
                    world_to_body.apply(chunk.select("vel_e", "vel_n", "vel_u")),
                ),
                "twist.covariance": twist_covariance.reshape(-1, 36),
            }
            lat, lon, alt = chunk.select("lat", "lon", "alt").T
            fix = _fix_fields(lat, lon, alt, std["position"])
            bag.write(
                [
                    _Part("/odometry/filtered", types.ODOMETRY, chunk, "map", odometry),
                    _Part("/gps/filtered", types.FIX, chunk, "base_link", fix),
                ]
            )


class _Bag:
    def __init__(self, writer: Any, place: Path) -> None:
        self._writer, self._place = writer, place
        self._connections: dict[str, Any] = {}

    def write(self, parts: Sequence[_Part]) -> None:
        """Write the parts, merged in the order of their arrival."""
        entries = []
        for topic, msgtype, series, frame_id, fields in parts:
            if not len(series):
                continue
            if series.stamp_ns.min() < 0 or series.stamp_ns.max() >= _LAST_STAMP_NS:
                raise InputError(
                    f"{self._place}: a bag holds times from 0 to 2³¹ s only; write CSV"
                )
            sec, nanosec = np.divmod(series.stamp_ns, NS_PER_S)
            header = {"stamp.sec": sec, "stamp.nanosec": nanosec}
            values = {f"header.{name}": value for name, value in header.items()} | fields
            values["header.frame_id"] = series.frame_id or frame_id
            connection = self._connection(topic, msgtype)
            rows = encode(msgtype, len(series), values)
            arrivals = _arrivals(series).tolist()
            entries += [
                (connection, t, row.tobytes()) for t, row in zip(arrivals, rows, strict=True)
            ]
        for entry in sorted(entries, key=lambda entry: entry[1]):
            self._writer.write(*entry)

    def write_static_transforms(self, recording: Recording, stamp_ns: int) -> None:
        """Write /tf_static, kept for late subscribers as tf2 expects."""
        store, qos = typestore("cdr"), require("rosbags.interfaces", "Writing a bag")

        def make(name: str, *fields: Any) -> Any:
            return store.types[name.replace("/", "/msg/")](*fields)

        stamp = make("builtin_interfaces/Time", *divmod(max(stamp_ns, 0), NS_PER_S))
        transforms = [
            make(
                "geometry_msgs/TransformStamped",
                make("std_msgs/Header", stamp, item.parent),
                item.child,
                make(
                    "geometry_msgs/Transform",
                    make("geometry_msgs/Vector3", *item.translation),
                    make("geometry_msgs/Quaternion", *item.quat_wxyz[1:], item.quat_wxyz[0]),
                ),
            )
            for item in recording.static_transforms
        ]
        default = qos.QosTime(0, 0)
        latched = qos.Qos(
            *(qos.QosHistory.KEEP_LAST, 1, qos.QosReliability.RELIABLE),
            *(qos.QosDurability.TRANSIENT_LOCAL, default, default),
            *(qos.QosLiveliness.AUTOMATIC, default, False),
        )
        data = store.serialize_cdr(make("tf2_msgs/TFMessage", transforms), TRANSFORMS)
        self._writer.write(self._connection("/tf_static", TRANSFORMS, latched), stamp_ns, data)

    def _connection(self, topic: str, msgtype: str, *profiles: Any) -> Any:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, msgtype, typestore=typestore("cdr"), offered_qos_profiles=profiles
            )
        return self._connections[topic]


@contextmanager
def _bag(path: Path) -> Iterator[_Bag]:
    """Open a bag's folder, or a single file where the name ends in .mcap or .db3."""
    rosbag2 = require("rosbags.rosbag2", "Writing a bag")
    suffix = path.suffix.lower()
    if path.is_dir() and any(path.iterdir()):
        raise InputError(f"{path}: this folder is in use; remove it or choose another name")
    plugin = getattr(rosbag2.StoragePlugin, _STORAGES.get(suffix, "SQLITE3"))
    with atomic_path(path) as scratch:
        # rosbags puts the path into a URI unquoted, and names the bag's file after its folder.
        folder = scratch.with_name("bag") if suffix in _STORAGES else scratch
        if plugin.name == "SQLITE3" and set(str(folder)) & set("?#%"):
            raise InputError(f"{path}: a sqlite3 bag's path cannot hold ?, # or %; use .mcap")
        with rosbag2.Writer(folder, version=_METADATA_VERSION, storage_plugin=plugin) as writer:
            yield _Bag(writer, path)
        if suffix in _STORAGES:
            (folder / f"bag{suffix}").rename(scratch)


def _arrivals(series: Series) -> Any:
    return series.stamp_ns if series.arrival_ns is None else series.arrival_ns


def _axes(path: str, values: Floats, axes: str = "xyz") -> dict[str, Any]:
    return {f"{path}.{axis}": column for axis, column in zip(axes, values.T, strict=True)}


def _diagonal(std: Floats, size: int | None = None) -> Floats:
    """Return covariances by rows. ROS writes an unknown one as zero."""
    size = size or std.shape[1]
    covariance = np.zeros((len(std), size * size))
    covariance[:, :: size + 1][:, : std.shape[1]] = np.nan_to_num(std) ** 2
    return covariance


def _optional(chunk: Trajectory, name: str) -> Floats:
    return chunk.column(name) if name in chunk.columns else np.full(len(chunk), np.nan)


def _fix_fields(lat: Floats, lon: Floats, alt: Floats, std: Floats) -> dict[str, Any]:
    return {
        "latitude": lat,
        "longitude": lon,
        "altitude": alt,
        "position_covariance": _diagonal(std),
        "position_covariance_type": np.where(np.isnan(std).all(axis=1), 0, 2),  # diagonal known
    }


def _imu_parts(imu: ImuSeries) -> Iterator[_Part]:
    quat = np.full((len(imu), 4), np.nan) if imu.quat_wxyz is None else imu.quat_wxyz
    fields: dict[str, Any] = {}
    for path, values, axes in (
        ("orientation", quat, "wxyz"),
        ("angular_velocity", imu.gyro, "xyz"),
        ("linear_acceleration", imu.accel, "xyz"),
    ):
        absent = np.isnan(values).all(axis=1, keepdims=True)
        neutral = [float(axis == "w") for axis in axes]
        fields |= _axes(path, np.where(absent, neutral, values), axes)
        fields[f"{path}_covariance"] = np.where(absent & (np.arange(9) == 0), -1.0, 0.0)
    yield _Part("/imu/data_raw", types.IMU, imu, "imu_link", fields)
    if imu.temperature is not None:
        changed = np.diff(imu.temperature, prepend=np.nan) != 0
        warm = imu[changed & np.isfinite(imu.temperature)]
        fields = {"temperature": warm.temperature}
        yield _Part("/imu/temperature", types.TEMPERATURE, warm, "imu_link", fields)


def _fix_part(fixes: Any) -> _Part:
    fields = _fix_fields(fixes.lat_deg, fixes.lon_deg, fixes.alt, fixes.std_enu)
    return _Part("/gps/fix", types.FIX, fixes, "gps", fields | {"status.status": fixes.status})


def _velocity_part(velocity: Any) -> _Part:
    fields = _axes("twist.twist.linear", velocity.velocity_enu)
    fields["twist.covariance"] = _diagonal(velocity.std_enu, 6)
    return _Part("/gps/velocity", types.TWIST_WITH_COVARIANCE, velocity, "gps", fields)


def _wheel_part(speed: Any) -> _Part:
    fields = {
        "child_frame_id": "base_link",
        "pose.pose.orientation.w": 1.0,
        "twist.twist.linear.x": speed.value,
        "twist.covariance": _diagonal(speed.std[:, None], 6),
    }
    return _Part("/wheel/odometry", types.ODOMETRY, speed, "odom", fields)


def _heading_part(heading: Any) -> _Part:
    absent = np.where(np.arange(9) == 0, -1.0, 0.0)
    fields = {
        "orientation.w": np.cos(heading.value / 2),
        "orientation.z": np.sin(heading.value / 2),
        "orientation_covariance": _diagonal(np.outer(heading.std, (0, 0, 1))),
        "angular_velocity_covariance": absent,
        "linear_acceleration_covariance": absent,
    }
    return _Part("/gps/heading", types.IMU, heading, "gps", fields)


def _magnetic_part(field: Any) -> _Part:
    fields = _axes("magnetic_field", field.field_tesla)
    return _Part("/imu/mag", types.MAGNETIC_FIELD, field, "imu_link", fields)


def _pressure_part(pressure: Any) -> _Part:
    fields = {"fluid_pressure": pressure.value, "variance": np.nan_to_num(pressure.std) ** 2}
    return _Part("/imu/pressure", types.PRESSURE, pressure, "imu_link", fields)


_AID_PARTS = {
    "fixes": _fix_part,
    "gnss_velocity": _velocity_part,
    "wheel_speed": _wheel_part,
    "heading": _heading_part,
    "magnetic_field": _magnetic_part,
    "pressure": _pressure_part,
}
