"""PX4's own topics through the bridge, over DDS with PX4's quality of service."""

import math
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("px4_msgs")
from geometry_msgs.msg import QuaternionStamped, TwistWithCovarianceStamped
from px4_msgs import msg as px4_msgs
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, NavSatFix

from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.launch.plan import commands
from imu_cal_nav.protocols import px4

ROOT = Path(__file__).resolve().parents[2]
QOS = QoSProfile(
    depth=1000,
    reliability=ReliabilityPolicy.BEST_EFFORT,
    durability=DurabilityPolicy.TRANSIENT_LOCAL,
)
SYNCHRONISED_US = 1_709_294_400_000_000
SOLUTION = {
    "fix_type": 6,
    "eph": 0.25,
    "epv": 0.5,
    "hdop": 1.0,
    "heading": math.pi / 2,
    "vel_n_m_s": 1.0,
    "vel_e_m_s": 2.0,
    "vel_d_m_s": 3.0,
    "s_variance_m_s": 0.5,
    "vel_ned_valid": True,
}


def sample(us):
    vectors = {"gyro_rad": [0.125, 0.25, 0.5], "accelerometer_m_s2": [1.0, 2.0, -9.5]}
    return px4_msgs.SensorCombined(timestamp=us, **vectors)


def fix(us):
    place = {"latitude_deg": 48.1, "longitude_deg": 11.5, "altitude_ellipsoid_m": 547.0}
    return px4_msgs.SensorGps(timestamp=us, altitude_msl_m=500.0, **place, **SOLUTION)


def offer(ros, prefix, **kinds):
    publishers = [
        ros.publisher(kind, f"{prefix}/out/{name}", qos=QOS) for name, kind in kinds.items()
    ]
    ros.settle()
    return publishers


def test_its_messages_become_standard_ones_in_forward_left_up(ros):
    ros.start("bridge", {"port": "px4:/drone/fmu"})
    topics = {
        "imu/data_raw": Imu,
        "gps/fix": NavSatFix,
        "gps/vel": TwistWithCovarianceStamped,
        "gps/heading": QuaternionStamped,
        "imu/mag": MagneticField,
        "imu/pressure": FluidPressure,
    }
    got = [ros.collect(kind, topic) for topic, kind in topics.items()]
    us = SYNCHRONISED_US
    messages = {
        "sensor_combined": sample(us),
        "vehicle_gps_position": fix(us),
        "vehicle_magnetometer": px4_msgs.VehicleMagnetometer(
            timestamp=us + 5000, timestamp_sample=us, magnetometer_ga=[0.25, 0.125, 0.5]
        ),
        "vehicle_air_data": px4_msgs.VehicleAirData(timestamp=us, baro_pressure_pa=95_000.0),
    }
    publishers = offer(ros, "/drone/fmu", **{name: type(m) for name, m in messages.items()})
    for publisher, message in zip(publishers, messages.values(), strict=True):
        publisher.publish(message)
    ros.wait_until(lambda: all(got), "one message of each kind")
    imu, position, velocity, heading, field, pressure = first = [each[0] for each in got]
    assert {stamp_ns_of(message) for message in first} == {us * 1000}
    assert (imu.header.frame_id, xyz(imu.angular_velocity)) == ("base_link", (0.125, -0.25, -0.5))
    assert xyz(imu.linear_acceleration) == (1, -2, 9.5)
    assert (position.latitude, position.altitude, position.status.status) == (48.1, 547, 2)
    assert list(position.position_covariance[::4]) == [0.0625, 0.0625, 0.25]
    assert (*xyz(velocity.twist.twist.linear), velocity.twist.covariance[0]) == (2, 1, -3, 0.25)
    assert heading.quaternion.w == pytest.approx(1)
    assert xyz(field.magnetic_field) == pytest.approx((25e-6, -12.5e-6, -50e-6))
    assert pressure.fluid_pressure == 95_000


def test_the_air_launch_fuses_them_on_the_hosts_time_when_px4_counts_from_boot(ros):
    (command,) = commands("air", ROOT, {"autopilot": "px4"})
    ros.command(*command)
    fused = ros.collect(NavSatFix, "gps/filtered")
    kinds = {"sensor_combined": px4_msgs.SensorCombined, "vehicle_gps_position": px4_msgs.SensorGps}
    samples, fixes = offer(ros, "/fmu", **kinds)
    booted = time.monotonic() - 10

    def fly():
        us = round((time.monotonic() - booted) * 1e6)
        samples.publish(sample(us))
        fixes.publish(fix(us))
        return fused

    ros.wait_until(fly, "an estimate")
    assert (fused[0].latitude, fused[0].longitude) == pytest.approx((48.1, 11.5), abs=1e-4)
    assert abs(stamp_ns_of(fused[0]) / 1e9 - time.time()) < 100


def test_the_layout_of_1_14_counts_in_integers():
    place = {"lat": 481_000_000, "lon": 115_000_000, "alt": 500_000, "alt_ellipsoid": 547_000}
    _, read = px4.TOPICS["vehicle_gps_position"]
    found = read(SimpleNamespace(timestamp=1, **place, **SOLUTION)).fix
    assert (found.lat_deg, found.lon_deg, found.alt) == (48.1, 11.5, 547)
