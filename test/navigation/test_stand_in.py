"""odom in plain Python, for the time in which the filter is compiled."""

import numpy as np
import pytest
from field_robot import Robot, wrapped
from scipy.spatial.transform import Rotation

from imu_cal_nav import FusionSettings
from imu_cal_nav.navigation.frames.local_frames import LINEAR, POSE_COV, LocalFrames
from imu_cal_nav.navigation.live.stand_in import StandIn


def reckoned(robot, wheels, rpy=None):
    """Return the errors of x, y and yaw at the end, and their claimed deviations."""
    recording, frames = robot.recording(), LocalFrames(planar=True)
    stand_in, imu = StandIn(FusionSettings(vehicle="car", imu_rpy_deg=rpy)), recording.imu()
    to_sensor = Rotation.from_euler("xyz", rpy or (180, 0, 0), degrees=True).inv()
    samples = imu.stamp_ns.tolist(), to_sensor.apply(imu.gyro), to_sensor.apply(imu.accel)
    readings = {name: recording.series(name).readings()[0] for name in wheels}
    for row, (stamp_ns, gyro, accel) in enumerate(zip(*samples, strict=True)):
        for name, values in readings.items() if row % 5 == 0 else ():
            stand_in.add_measurement(name, stamp_ns, values[row // 5, 0])
        stand_in.add_imu(stamp_ns, gyro, accel)
    stand_in.describe(frames)
    pose = [*frames.odom_pose[:2], Rotation.from_quat(frames.odom_pose[3:]).as_rotvec()[2]]
    error = pose - robot.travelled()
    error[2] = wrapped(error[2])
    return error, np.sqrt(frames.in_odom[POSE_COV:LINEAR][[0, 7, 35]])


@pytest.mark.parametrize("rpy", [None, (90.0, 20.0, -40.0)])
def test_wheels_and_a_gyro_whose_bias_rest_has_shown(rpy):
    error, std = reckoned(Robot().tour(2), ("wheel_speed", "wheel_yaw_rate"), rpy)
    assert np.hypot(*error[:2]) < 0.6 and abs(error[2]) < 0.03  # the wheels read 4 % high
    assert (np.abs(error) < 3 * std).all() and (std < [1.5, 1.5, 0.1]).all()


def test_values_that_no_sensor_gives_are_passed_over():
    stand_in = StandIn(FusionSettings(vehicle="car"))
    for step, bad in enumerate((0.0, np.nan, np.inf, 1e300, 0.0), start=1):
        stand_in.add_measurement("wheel_speed", step * 10**8, bad)
        assert stand_in.add_imu(step * 10**8, (0.0, 0.0, bad), (0.0, 0.0, 9.8)) == (bad == 0)
    assert not stand_in.reckoning["position"].any()


@pytest.mark.parametrize("wheels", [(), ("wheel_speed",)])
def test_with_less_to_go_on_the_covariance_owns_up(wheels):
    error, std = reckoned(Robot().drive(2, 0.0, 0.05).drive(10, 0.7, 0.1), wheels)
    assert (np.abs(error) < 3 * std).all() and abs(error[2]) < 0.12
