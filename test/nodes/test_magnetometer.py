"""The corrected field and the magnetometer's guide over DDS."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from compass import OTHER_AXES, SOFT, by_hand, heading_error, record
from sensor_msgs.msg import Imu, MagneticField

from imu_cal_nav.nodes.common.cdr import ImuSample, encode_imu
from imu_cal_nav.nodes.common.messages import fill, header, stamp_ns_of, xyz
from imu_cal_nav.profile.file import load_profile

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "profile_magnetometer.yaml"
START_NS = 1_700_000_000_000_000_000


def message(stamp_ns, field):
    result = MagneticField(header=header(stamp_ns, "imu_link"))
    fill(result.magnetic_field, field)
    return result


def test_the_node_publishes_the_corrected_field(ros):
    ros.start("correction", {"profile": FIXTURE})
    got = ros.collect(MagneticField, "imu/mag_calibrated")
    publisher = ros.publisher(MagneticField, "imu/mag")
    ros.settle()
    raw = message(START_NS, np.array([600, 200, -500]) * 1e-6)  # counts, as the bridge scales text
    raw.magnetic_field_covariance[:] = np.diag([1e-12, 4e-12, 9e-12]).ravel()
    publisher.publish(raw)
    ros.wait_until(lambda: len(got) == 1)
    assert (stamp_ns_of(got[0]), got[0].header.frame_id) == (START_NS, "imu_link")
    assert xyz(got[0].magnetic_field) == pytest.approx([4e-5, 0, 3e-5])
    assert got[0].magnetic_field_covariance[::4] * 1e14 == pytest.approx([4, 1, 9])
    for _ in range(3):
        publisher.publish(message(START_NS, np.array([1400, 200, -500]) * 1e-6))
    status, _ = ros.diagnostic(
        "correction: magnetometer", lambda _, now: float(now["strength_error"]) > 0.5
    )
    assert "off its calibrated strength" in status.message


def test_the_guide_ends_by_itself_with_the_rotation(ros, tmp_path):
    field, imu = record(by_hand(1, pauses=True), 1, SOFT @ OTHER_AXES, rate=15.0)
    kept = tmp_path / "kept.csv"
    words = ("--method", "magnetometer", "--raw", kept, "-o", "imu.yaml", "--plot", "none")
    session = ros.command("calibrate", "--live", *words)
    fields, samples = ros.publisher(MagneticField, "imu/mag"), ros.publisher(Imu, "imu/data_raw")
    ros.settle()
    for row, stamp_ns in enumerate((field.stamp_ns + START_NS).tolist()):
        fields.publish(message(stamp_ns, field.field_tesla[row]))
        samples.publish(encode_imu(ImuSample(stamp_ns, "imu_link", imu.gyro[row], imu.accel[row])))
        if row % 150 == 149:
            due = 2 * row
            ros.wait_until(
                lambda due=due: kept.read_text().count("\n") > due or "DONE" in session.log
            )
    assert session.wait() == 0, session.log
    assert "TURN" in session.log and "DONE" in session.log
    assert heading_error(load_profile(tmp_path / "imu.yaml").magnetometer, SOFT @ OTHER_AXES) < 2
