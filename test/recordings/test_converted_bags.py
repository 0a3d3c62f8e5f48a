"""Bags of px4_msgs, and of an Imu inside a custom message, serialised by rosbags."""

import sqlite3
from contextlib import closing

import bag_making
import numpy as np
import pytest
from bag_making import LATE_NS, START, imu_messages, make_bag
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.options import ReadOptions
from imu_cal_nav.recordings.reader import open_recording


@pytest.fixture
def define(monkeypatch):
    """Give make_bag these types: "float32 a b, uint8 c" has three fields."""

    def register(types):
        for name, kind in (("ROS2", Stores.ROS2_HUMBLE), ("ROS1", Stores.ROS1_NOETIC)):
            store = get_typestore(kind)
            for msgtype, text in types.items():
                groups = [group.split() for group in text.split(",")]
                lines = [f"{of} {field}" for of, *fields in groups for field in fields]
                store.register(get_types_from_msg("\n".join(lines), msgtype))
            monkeypatch.setattr(bag_making, name, store)

    return register


def px4_types(release):
    """The fields' types and order in px4_msgs 1.RELEASE. Those that are not read are letters."""

    def since(first, text):
        return f", {text}" * (release >= first)

    start = "uint64 timestamp timestamp_sample, uint32 device_id"
    place = "float64 latitude_deg longitude_deg altitude_msl_m altitude_ellipsoid_m"
    air = {14: "a b baro_pressure_pa c", 15: "a b baro_pressure_pa c d"}
    air[16] = "a baro_pressure_pa b, uint8 c, float32 d"
    return {
        "px4_msgs/msg/SensorCombined": (
            "uint64 timestamp, float32[3] gyro_rad, uint32 a,"
            "int32 accelerometer_timestamp_relative, float32[3] accelerometer_m_s2,"
            "uint32 b, uint8 c d e f"
        ),
        "px4_msgs/msg/SensorGps": (
            f"{start}, {place if release > 14 else 'int32 lat lon alt alt_ellipsoid'},"
            "float32 s_variance_m_s a, uint8 fix_type, float32 eph epv b c, int32 d, uint16 e,"
            f"uint8 f, int32 g, uint8 h{since(17, 'uint8 i')},"
            "float32 j vel_n_m_s vel_e_m_s vel_d_m_s k,"
            f"bool vel_ned_valid, int32 l, uint64 m, uint8 n{since(17, 'uint32 o')},"
            f"float32 heading p q r, uint8 s{since(15, 'bool t, uint8 u')}"
            f"{since(18, 'float32 x y z')}"
            f"{since(99, 'float64 unheard_of')}"
        ),
        "px4_msgs/msg/VehicleMagnetometer": f"{start}, float32[3] magnetometer_ga, uint8 a",
        "px4_msgs/msg/VehicleAirData": (f"{start}, float32 {air[min(release, 16)]}, uint8 e"),
    }


PX4_VALUES = {
    "gyro_rad": [0.125, 0.25, 0.5],
    "accelerometer_m_s2": [1, 2, -9.5],
    "latitude_deg": 48.1,
    "longitude_deg": 11.5,
    "altitude_ellipsoid_m": 547,
    "lat": 481_000_000,
    "lon": 115_000_000,
    "alt_ellipsoid": 547_000,
    "fix_type": 6,
    "eph": 0.25,
    "epv": 0.5,
    "s_variance_m_s": 0.125,
    "heading": np.pi / 6,
    "vel_n_m_s": 1,
    "vel_e_m_s": 2,
    "vel_d_m_s": 3,
    "vel_ned_valid": True,
    "magnetometer_ga": [0.25, 0.125, 0.5],
    "baro_pressure_pa": 95_000,
    "b": 21,
}
PX4_TOPICS = ("sensor_combined", "vehicle_gps_position", "vehicle_magnetometer", "vehicle_air_data")


def px4_messages(count=20):
    return [
        (
            f"/fmu/out/{topic}",
            kind,
            START + n * 10**7,
            {"timestamp": 10**7 + n * 10**4, **PX4_VALUES},
        )
        for topic, kind in zip(PX4_TOPICS, px4_types(14), strict=True)
        for n in range(count)
    ]


def as_on_humble(bag):
    """Its files have no definitions, and its transport pads each message to four bytes."""
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DROP TABLE message_definitions")
        for key, data in database.execute("SELECT id, data FROM messages").fetchall():
            padded = data + bytes(-len(data) % 4)
            database.execute("UPDATE messages SET data = ? WHERE id = ?", (padded, key))
    return bag


@pytest.mark.parametrize(
    ("release", "kind"),
    [
        *((release, "humble") for release in range(14, 19)),
        (14, "mcap"),
        (99, "sqlite3+message"),
    ],
)
def test_px4_msgs(define, tmp_path, release, kind):
    define(px4_types(release))
    bag = make_bag(tmp_path / "bag", px4_messages(), kind.replace("humble", "sqlite3"))
    recording = open_recording(as_on_humble(bag) if kind == "humble" else bag)
    imu, fixes, velocity = recording.imu(), recording.fixes, recording.gnss_velocity
    assert list(imu.stamp_ns) == list(fixes.stamp_ns) == [10**10 + n * 10**7 for n in range(20)]
    assert list(fixes.arrival_ns) == [START + LATE_NS + n * 10**7 for n in range(20)]
    assert [*imu.gyro[-1], *imu.accel[-1]] == [0.125, -0.25, -0.5, 1, -2, 9.5]
    assert (fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0], fixes.status[0]) == (
        48.1,
        11.5,
        547,
        2,
    )
    assert list(fixes.std_enu[0]) == [0.25, 0.25, 0.5]
    assert [*velocity.velocity_enu[0], *velocity.std_enu[0]] == [2, 1, -3, *[0.125] * 3]
    assert np.degrees(recording.heading.value[0]) == pytest.approx(60)
    assert recording.magnetic_field.field_tesla[0] == pytest.approx([25e-6, -12.5e-6, -50e-6])
    assert set(recording.pressure.value) == {95_000}
    assert not any("passed over" in note or "left out" in note for note in recording.notes)


def test_an_unknown_layout_without_its_definition_is_not_guessed(define, tmp_path):
    define(px4_types(99))
    recording = open_recording(as_on_humble(make_bag(tmp_path / "bag", px4_messages())))
    assert recording.fixes is None
    assert any("no known layout of px4_msgs/msg/SensorGps" in note for note in recording.notes)


def test_a_px4_type_with_a_sequence_costs_only_its_own_topic(define, tmp_path):
    types = px4_types(16)
    types["px4_msgs/msg/VehicleMagnetometer"] += ", geometry_msgs/Vector3[] history"
    define(types)
    messages = [(*start, values | {"history": [{}]}) for *start, values in px4_messages()]
    recording = open_recording(make_bag(tmp_path / "bag", messages, "mcap"))
    assert len(recording.imu()) == len(recording.fixes) == 20
    assert any("layout of px4_msgs/msg/VehicleMagnetometer" in note for note in recording.notes)


def test_a_plain_imu_is_preferred_unless_px4s_is_named(define, tmp_path):
    define(px4_types(16))
    bag = make_bag(tmp_path / "bag", px4_messages() + imu_messages(7, "/camera/sample"))
    assert len(open_recording(bag).imu()) == 7
    assert len(open_recording(bag, ReadOptions(imu_topic="/fmu/out/sensor_combined")).imu()) == 20


@pytest.mark.parametrize(
    ("node", "tesla", "pascals", "rescaled"),
    [
        ("mavros", 1e10, 100, 2),
        ("mavros", 1e6, 0.01, 2),
        ("mavros", 1, 1, 0),
        ("other", 1e10, 100, 0),
    ],
)
def test_mavross_wrong_scales_are_undone_with_a_note(tmp_path, node, tesla, pascals, rescaled):
    field, pressure = {"magnetic_field.z": 48e-6 * tesla}, {"fluid_pressure": 95_000.0 * pascals}
    messages = [
        (f"/{node}/imu/mag", "sensor_msgs/msg/MagneticField", START, field),
        (f"/{node}/imu/static_pressure", "sensor_msgs/msg/FluidPressure", START, pressure),
    ]
    recording = open_recording(make_bag(tmp_path / "bag", messages + imu_messages(5)))
    found = recording.magnetic_field.field_tesla[0, 2], recording.pressure.value[0]
    assert found == pytest.approx((48e-6, 95_000) if node == "mavros" else (48e4, 9.5e6))
    assert sum("times too" in note for note in recording.notes) == rescaled


PACKET = "my_msgs/msg/Packet"


def packets(values):
    return [("/imu", PACKET, START + n * 10**7, values(n)) for n in range(10)]


def reading(n, prefix=""):
    return {f"{prefix}angular_velocity.x": n, f"{prefix}linear_acceleration.z": 9.8}


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "ros1"])
def test_a_nested_imu_takes_the_stamp_around_it(define, tmp_path, kind):
    inner = "uint8 flags, sensor_msgs/Imu imu, sensor_msgs/Temperature warmth"
    define(
        {
            "my_msgs/msg/Inner": inner,
            PACKET: "std_msgs/Header header, string text, my_msgs/Inner data",
        }
    )
    messages = packets(
        lambda n: {"text": "x" * n, "data.warmth.temperature": 21, **reading(n, "data.imu.")}
    )
    messages.append(("/imu", PACKET, START + 10**9, b"\0\1\0\0cut"))
    recording = open_recording(make_bag(tmp_path / "bag", messages, kind))
    imu = recording.imu()
    assert list(imu.stamp_ns) == [START + n * 10**7 for n in range(10)]
    assert (list(imu.gyro[:, 0]), set(imu.accel[:, 2])) == (list(range(10)), {9.8})
    assert set(imu.temperature) == {21}
    assert any("left out" in note for note in recording.notes)


def test_an_array_of_samples_keeps_their_own_stamps(define, tmp_path):
    define({PACKET: "sensor_msgs/Imu[] samples"})

    def values(n):
        return {"samples": [{"header.stamp.sec": 1 + k, **reading(k)} for k in (2 * n, 2 * n + 1)]}

    imu = open_recording(make_bag(tmp_path / "bag", packets(values))).imu()
    assert list(imu.seconds()) == list(imu.gyro[:, 0]) == list(range(20))


def test_one_of_two_imus_in_a_message_is_chosen_by_its_field(define, tmp_path):
    define({PACKET: "std_msgs/Header header, sensor_msgs/Imu left right"})
    bag = make_bag(tmp_path / "bag", packets(lambda n: reading(1, "left.") | reading(2, "right.")))
    with pytest.raises(InputError, match=r"/imu\.left, /imu\.right"):
        open_recording(bag)
    assert set(open_recording(bag, ReadOptions(imu_topic="/imu.right")).imu().gyro[:, 0]) == {2}


@pytest.mark.parametrize("start", ["Packet again", "absent_msgs/Thing thing", "not a ! field"])
def test_a_broken_definition_is_passed_over(define, tmp_path, start):
    define({PACKET: "sensor_msgs/Imu imu"})
    bag = make_bag(tmp_path / "bag", packets(lambda n: reading(n, "imu.")))
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        column = "encoded_message_definition"
        database.execute(f"UPDATE message_definitions SET {column} = ? || {column}", [f"{start}\n"])
    with pytest.raises(InputError, match="no sensor_msgs/Imu"):
        open_recording(bag)
