"""Bags written by rosbags' own serialiser and writers, to check the readers against."""

from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROS2 = get_typestore(Stores.ROS2_HUMBLE)
ROS1 = get_typestore(Stores.ROS1_NOETIC)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)
ROS2.register(get_types_from_msg("int32 gear", "vendor_msgs/msg/Status"))
for _store, _package in ((ROS2, "gps_msgs"), (ROS1, "gps_common")):
    for _file in Path(__file__).with_name("interfaces").glob("gps_msgs/msg/*.msg"):
        _store.register(get_types_from_msg(_file.read_text(), f"{_package}/msg/{_file.stem}"))
START = 1_700_000_000_000_000_001
LATE_NS = 5_000_000


def build(store, msgtype, values, prefix=""):
    """Make a message from values by dotted path; every other field is zero."""
    fields = {}
    for name, (node, details) in store.fielddefs[msgtype][1]:
        path = prefix + name
        if node.name == "NAME":
            fields[name] = build(store, details, values, f"{path}.")
        elif node.name == "ARRAY":
            (_, (kind, _)), length = details
            fields[name] = np.array(values.get(path, np.zeros(length)), kind)
        elif node.name == "SEQUENCE" and details[0][0].name == "BASE":
            fields[name] = np.array(values.get(path, []), details[0][1][0])
        elif node.name == "SEQUENCE":
            fields[name] = [build(store, details[0][1], item) for item in values[path]]
        else:
            fields[name] = values.get(path, "" if details[0] == "string" else 0)
    return store.types[msgtype](**fields)


def imu_messages(count, topic="/imu/data", **values):
    """The gyro's x counts the messages."""
    return [
        (topic, "sensor_msgs/msg/Imu", START + n * 10**7, {"angular_velocity.x": n / 1e4,
         "linear_acceleration.z": 9.8, "header.frame_id": "imu_link", **values})
        for n in range(count)
    ]  # fmt: skip


def make_bag(path, messages, kind="sqlite3", little_endian=True):
    """Write (topic, type, stamp, values or bytes). A kind is STORAGE or STORAGE+COMPRESSION."""
    storage, _, compression = kind.partition("+")
    store = ROS1 if storage == "ros1" else ROS2
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 1 << 16
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, msgtype, stamp, values in sorted(messages, key=lambda message: message[2]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, msgtype, typestore=store)
            data = values
            if not isinstance(values, bytes):
                header = {"header.stamp.sec": stamp // 10**9, "header.stamp.nanosec": stamp % 10**9}
                message = build(store, msgtype, header | values)
                if storage == "ros1":
                    data = store.serialize_ros1(message, msgtype)
                else:
                    data = store.serialize_cdr(message, msgtype, little_endian=little_endian)
            writer.write(connections[topic], stamp + LATE_NS, data)
    return path
