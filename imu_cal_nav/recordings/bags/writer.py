"""Write a recording or a trajectory as rosbag2."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imu_cal_nav.core.channels import Topic, on_common_stamps
from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.core.files import atomic_path
from imu_cal_nav.core.samples import (
    NS_PER_S,
    Floats,
    ImuSeries,
    Recording,
    Series,
    Trajectory,
    concatenate,
)
from imu_cal_nav.recordings.bags import messages as types
from imu_cal_nav.recordings.bags.layouts import TRANSFORMS, components, encode, header, typestore
from imu_cal_nav.recordings.channels import channels_of, declared_topics, device_suffixes
from imu_cal_nav.recordings.poses import LocalPoses

_STORAGES = {".mcap": "MCAP", ".db3": "SQLITE3"}
_METADATA_VERSION = 8  # the newest that ROS 2 Humble reads
_LAST_STAMP_NS = 2**31 * NS_PER_S
_STD_COLUMNS = {
    "position": ("e", "n", "u"),
    "velocity": ("vel_e", "vel_n", "vel_u"),
    "angle": ("roll", "pitch", "yaw"),
}


class Part(NamedTuple):
    """Messages of one topic: their stamps and their other fields by dotted path."""

    topic: str
    msgtype: str
    series: Series
    frame_id: str  # unless the series has its own
    fields: dict[str, Any]

    def rows(self, rows: Any) -> "Part":
        """Select messages."""
        fields = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in self.fields.items()}
        return self._replace(series=self.series[rows], fields=fields)


def write_recording_bag(path: Path, recording: Recording) -> None:
    """Write every sensor of a recording on the topics that the nodes use."""
    parts = aid_parts(recording)
    if recording.second_imu_chunks:
        parts += _imu_parts(concatenate(list(recording.second_imu_chunks())), "_2")
    aids = [_in_order(part) for part in parts if len(part.series)]
    with _bag(path) as bag:
        for index, chunk in enumerate(filter(len, recording.imu_chunks())):
            if index == 0 and recording.static_transforms:
                start = min(int(_arrivals(s)[0]) for s in (chunk, *(part.series for part in aids)))
                bag.write_static_transforms(recording, start)
            due = [
                np.searchsorted(_arrivals(p.series), _arrivals(chunk)[-1], "right") for p in aids
            ]
            bag.write(
                [*_imu_parts(chunk), *(p.rows(slice(n)) for p, n in zip(aids, due, strict=True))]
            )
            aids = [part.rows(slice(count, None)) for part, count in zip(aids, due, strict=True)]
        bag.write(aids)


def aid_parts(recording: Recording) -> list[Part]:
    """Return what a recording has for each device's topic, in the type that is written."""
    return [
        part
        for topic, channels in declared_topics().items()
        for suffix in device_suffixes(recording, channels)
        if (part := _aid_part(recording, topic, suffix))
    ]


def _aid_part(recording: Recording, topic: Topic, suffix: str) -> Part | None:
    if not (found := on_common_stamps(recording, declared_topics()[topic], suffix)):
        return None
    lead, readings = found
    fields: dict[str, Any] = {}
    for channel, (values, std) in readings.items():
        fields |= channel.messages[0].fields(values, std)
    full_type = next(iter(readings)).messages[0].full_type
    return Part(f"/{topic.name}{suffix}", full_type, lead, topic.frame + suffix, fields)


def _in_order(part: Part) -> Part:
    return part.rows(np.argsort(_arrivals(part.series), kind="stable"))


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
            # An error of attitude turns the velocity in the body. A table has no correlations, so
            # the errors count as independent, which errs on the wide side.
            velocity_b = world_to_body.apply(chunk.select("vel_e", "vel_n", "vel_u"))
            axes_b = (1, 0, 0), (0, 1, 0), rotation[:, :, 2]
            causes = np.dstack([rotation, *(np.cross(axis, velocity_b) for axis in axes_b)])
            sizes = np.column_stack([std["velocity"], np.radians(std["angle"]).clip(max=1)])
            twist_covariance[:, :3, :3] = np.einsum(
                "nij,nj,nkj->nik", causes, np.nan_to_num(sizes) ** 2, causes
            )
            odometry = {
                "child_frame_id": "base_link",
                **components("pose.pose.position", position),
                **components("pose.pose.orientation", attitude.as_quat(), "xyzw"),
                "pose.covariance": _diagonal(
                    np.hstack([std["position"], np.radians(std["angle"])])
                ),
                **components("twist.twist.linear", velocity_b),
                "twist.covariance": twist_covariance.reshape(-1, 36),
            }
            place = np.column_stack([chunk.select("lat", "lon", "alt"), np.zeros(len(chunk))])
            fix = channels_of("fix")[0].messages[0].fields(place, std["position"])
            bag.write(
                [
                    Part("/odometry/filtered", types.ODOMETRY, chunk, "map", odometry),
                    Part("/gps/filtered", types.FIX, chunk, "base_link", fix),
                ]
            )


class _Bag:
    def __init__(self, writer: Any, place: Path) -> None:
        self._writer, self._place = writer, place
        self._connections: dict[str, Any] = {}

    def write(self, parts: Sequence[Part]) -> None:
        """Write the parts, merged in the order of their arrival."""
        entries = []
        for topic, msgtype, series, frame_id, fields in parts:
            if not len(series):
                continue
            if series.stamp_ns.min() < 0 or series.stamp_ns.max() >= _LAST_STAMP_NS:
                raise InputError(
                    f"{self._place}: a bag holds times from 0 to 2³¹ s only; write CSV"
                )
            values = fields | header(series.stamp_ns, series.frame_id or frame_id)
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


def _diagonal(std: Floats) -> Floats:
    """Return covariances by rows. ROS writes an unknown one as zero."""
    size = std.shape[1]
    covariance = np.zeros((len(std), size * size))
    covariance[:, :: size + 1] = np.nan_to_num(std) ** 2
    return covariance


def _optional(chunk: Trajectory, name: str) -> Floats:
    return chunk.column(name) if name in chunk.columns else np.full(len(chunk), np.nan)


def _imu_parts(imu: ImuSeries, suffix: str = "") -> Iterator[Part]:
    quat = np.full((len(imu), 4), np.nan) if imu.quat_wxyz is None else imu.quat_wxyz
    fields: dict[str, Any] = {}
    for path, values, axes in (
        ("orientation", quat, "wxyz"),
        ("angular_velocity", imu.gyro, "xyz"),
        ("linear_acceleration", imu.accel, "xyz"),
    ):
        absent = np.isnan(values).all(axis=1, keepdims=True)
        neutral = [float(axis == "w") for axis in axes]
        fields |= components(path, np.where(absent, neutral, values), axes)
        fields[f"{path}_covariance"] = np.where(absent & (np.arange(9) == 0), -1.0, 0.0)
    yield Part(f"/imu/data_raw{suffix}", types.IMU, imu, f"imu_link{suffix}", fields)
    if imu.temperature is not None:
        changed = np.diff(imu.temperature, prepend=np.nan) != 0
        warm = imu[changed & np.isfinite(imu.temperature)]
        fields = {"temperature": warm.temperature}
        yield Part(
            f"/imu/temperature{suffix}", types.TEMPERATURE, warm, f"imu_link{suffix}", fields
        )
