"""The bias estimator over DDS."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from desk import at_rest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from imu_cal_nav.nodes.common.cdr import ImuSample, decode_imu, encode_imu
from imu_cal_nav.noise.bias.filter import BiasFilter
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.simulation.presets import PRESETS

NAME = "bias_estimator"
QUAT, COVARIANCE = (0.0, 0.6, 0.0, 0.8), tuple(np.arange(9.0))


class Bench:
    def __init__(self, ros, imu, parameters=None, **options):
        self.ros, self.imu = ros, imu
        self.child = ros.start(NAME, parameters, **options)
        self.unbiased = ros.collect(Imu, "imu/data_unbiased", raw=True)
        self.bias = ros.collect(Imu, "imu/bias", raw=True)
        self._publisher = ros.publisher(Imu, "imu/data_calibrated")
        ros.settle()

    def send(self, count):
        """Publish the next samples, and return the last bias."""
        for k in range(len(self.bias), len(self.bias) + count):
            values = self.imu.gyro[k], self.imu.accel[k], COVARIANCE, COVARIANCE, QUAT
            self._publisher.publish(
                encode_imu(ImuSample(int(self.imu.stamp_ns[k]), "imu", *values))
            )
            if k % 100 == 99:
                self.ros.wait_until(lambda k=k: len(self.bias) == len(self.unbiased) == k + 1)
        return decode_imu(self.bias[-1])


@pytest.mark.parametrize("no_jit", ["0", "1"])
def test_it_publishes_what_the_offline_filter_finds(ros, tmp_path, no_jit):
    imu = at_rest(10, 50)
    imu.gyro[:] += (0.003, -0.002, 0.004)
    save_profile(tmp_path / "imu.yaml", PRESETS["consumer"])
    bench = Bench(ros, imu, {"profile": "imu.yaml"}, env={"IMU_CAL_NAV_NO_JIT": no_jit})
    bias = bench.send(500)
    rows = BiasFilter(profile=PRESETS["consumer"]).add_series(imu)
    assert bias.gyro == pytest.approx([0.003, -0.002, 0.004], abs=3e-4)
    assert [*bias.gyro, *bias.accel] == pytest.approx(rows[-1, :6])
    variances = [*bias.gyro_covariance[::4], *bias.accel_covariance[::4]]
    assert np.sqrt(variances) == pytest.approx(rows[-1, 6:12])
    assert bias.orientation_covariance[0] == -1
    samples = [decode_imu(data) for data in bench.unbiased]
    assert np.array([s.gyro for s in samples]) == pytest.approx(imu.gyro - rows[:, :3])
    last = samples[-1]
    assert (last.stamp_ns, last.frame_id) == (imu.stamp_ns[-1], "imu")
    assert (last.quat_xyzw, last.gyro_covariance) == (QUAT, COVARIANCE)
    assert ros.diagnostic(NAME)[0].message == "at rest"
    assert bench.child.stop() == 0


def test_vetoes_turns_and_relearning(ros):
    imu = at_rest(40, 50)
    imu.gyro[:, 2] += np.where(imu.seconds() < 12, 0.005, 0.05)
    bench = Bench(ros, imu, {"veto_timeout": 4.5})
    commands, wheels = ros.publisher(Twist, "cmd_vel"), ros.publisher(Odometry, "wheel/odometry")
    ros.settle()

    def tell(publisher, message, count):
        publisher.publish(message)
        ros.diagnostic(f"{NAME}: {publisher.topic_name}", lambda _, v: v["messages"] == str(count))

    tell(commands, Twist(angular=Vector3(z=0.005)), 1)
    assert bench.send(200).gyro == (0, 0, 0)
    assert ros.diagnostic(NAME)[0].message == "vetoed"
    tell(commands, Twist(), 2)
    rolling = Odometry()
    rolling.twist.twist.linear.x = -0.2
    tell(wheels, rolling, 1)
    assert bench.send(200).gyro == (0, 0, 0)
    assert bench.send(200).gyro[2] == pytest.approx(0.005, abs=5e-4)  # the veto has run out
    assert bench.send(700).gyro[2] == pytest.approx(0.005, abs=5e-4)
    assert "taken as a turn" in ros.diagnostic(NAME)[0].message
    assert ros.trigger(f"{NAME}/relearn").success
    assert bench.send(300).gyro[2] == pytest.approx(0.05, abs=5e-4)


def test_it_learns_the_same_while_nobody_reads_it(ros):
    imu = at_rest(10, 50)
    imu.gyro[:] += (0.003, -0.002, 0.004)
    rows = BiasFilter().add_series(imu)
    ros.start(NAME)
    publisher = ros.publisher(Imu, "imu/data_calibrated")
    ros.settle()

    def send(first, end):
        for k in range(first, end):
            sample = ImuSample(int(imu.stamp_ns[k]), "imu", imu.gyro[k], imu.accel[k])
            publisher.publish(encode_imu(sample))

    ros.diagnostic(NAME, lambda _, values: values["state"] != "starting")
    send(0, 301)
    ros.diagnostic(f"{NAME}: /imu/data_calibrated", lambda _, v: v["messages"] == "301")
    shown = map(float, ros.latest_diagnostics[NAME]["gyro_bias"].split())
    assert list(shown) == pytest.approx(rows[300, :3], rel=1e-5)
    send(301, 450)
    biases = ros.collect(Imu, "imu/bias", raw=True)
    ros.settle()
    send(450, 500)
    ros.wait_until(lambda: biases and decode_imu(biases[-1]).stamp_ns == imu.stamp_ns[-1])
    assert decode_imu(biases[-1]).gyro == pytest.approx(rows[-1, :3])


def test_with_a_cold_cache_it_starts_at_once_and_loses_no_sample(ros):
    pytest.importorskip("numba")
    imu = at_rest(2, 50)
    environment = {"IMU_CAL_NAV_CACHE": str(ros.folder / "cache"), "IMU_CAL_NAV_NO_JIT": "0"}
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics", wait=False)
    bias = Bench(ros, imu, env=environment).send(100)
    assert diagnostics[0].status[0].message.startswith("starting")
    assert [*bias.gyro, *bias.accel] == pytest.approx(BiasFilter().add_series(imu)[-1, :6])
