"""imu-cal-nav doctor on live topics."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Imu, NavSatFix

from imu_cal_nav.core.params_file import read_node_parameters
from imu_cal_nav.nodes.common.cdr import ImuSample, encode_imu
from imu_cal_nav.nodes.common.messages import fix_message


def test_it_finds_the_topics_and_their_faults(ros, tmp_path):
    output, rng = tmp_path / "mended.yaml", np.random.default_rng(0)
    imu = ros.publisher(Imu, "/sensors/xsens/imu", best_effort=True, readers=0)
    fix = ros.publisher(NavSatFix, "/sensors/fix", readers=0)
    ros.publisher(TwistStamped, "/gps/vel", readers=0)
    doctor = ros.command("doctor", "--duration", 4, "-o", output)
    ros.wait_until(lambda: imu.get_subscription_count() and fix.get_subscription_count(), "readers")
    ros.settle()
    count = 0

    def finished():
        nonlocal count
        count += 1
        stamp_ns = 10**18 + count * 20_000_000
        accel = rng.normal([0, 0, -1], 1e-3).tolist()
        imu.publish(encode_imu(ImuSample(stamp_ns, "imu", rng.normal(0, 1e-3, 3).tolist(), accel)))
        place = np.array([48.0, 11.0, 500.0, *np.eye(3).ravel()])
        fix.publish(fix_message(stamp_ns + 18 * 10**9, "gps", -2, place))
        return doctor.popen.poll() is not None

    ros.wait_until(finished, "the report")
    assert doctor.wait() == 0
    assert "nothing was received on /gps/vel" in doctor.log
    assert read_node_parameters(output, "bridge") == {"accel_unit": "g"}
    assert read_node_parameters(output, "fusion") == {
        "accept_unknown_status": True,
        "gnss_delay": pytest.approx(18, abs=0.5),
        "imu_rpy_deg": [180, 0, 0],
    }


def test_interrupted_with_no_imu_it_says_so_in_a_line(ros):
    doctor = ros.command("doctor", "--imu-topic", "/absent")
    ros.wait_until(lambda: "doctor" in ros.node.get_node_names(), "the node")
    ros.settle()
    assert doctor.stop() == 2
    assert "nothing was received on /absent" in doctor.log
    assert "Traceback" not in doctor.log
