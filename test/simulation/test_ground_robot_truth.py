"""The slow robot does as it is told, and its wheels and other odometry say so."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.simulation.ground_robot import Leg, route
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

WHEELS = ("wheel_speed", "wheel_yaw_rate", "wheel_side_speed")
LEGS = [Leg(3), Leg(4, 0.5), Leg(4, 0, np.pi / 8), Leg(4, -0.25), Leg(4, 0, 0, 0.3), Leg(3)]


def test_wheels_read_the_commands_with_their_scale_errors_and_zero_at_rest():
    errors = {"wheel_scale_error": 0.1, "wheel_skid": 0.5, "wheel_encoders": True}
    recording = Simulation(route(LEGS, 1), Sensors(aids=WHEELS, **errors)).recording
    read = np.hstack([recording.series(name).readings()[0] for name in WHEELS])
    for leg, end in zip(LEGS, np.cumsum([leg.seconds for leg in LEGS]), strict=True):
        last = read[round(10 * end) - 19 : round(10 * end) - 3]
        assert last.mean(axis=0) == pytest.approx(np.multiply(leg[1:], (1.1, 1.5, 1.1)), abs=0.015)
        assert last.any() == any(leg[1:])


def test_other_odometry_starts_at_its_own_origin_and_drifts_a_little():
    def poses(noise):
        sensors = Sensors(aids=("odometry",), aid_noise=noise)
        return Simulation(route(LEGS, 2, slope=0), sensors).recording.series("odometry").values

    exact = poses(0)
    # 2 m ahead and a quarter turn left, then 1 m back and 1.2 m to the left.
    assert exact[-1, [0, 1, 5]] == pytest.approx([2 - 1.2, -1, np.pi / 2], abs=0.03)
    assert Rotation.from_euler("xyz", exact[0, 3:]).magnitude() < 1e-9
    assert 0.005 < np.abs(poses(1) - exact).max() < 0.1


@pytest.mark.parametrize("file_format", ["csv", "mcap"])
def test_the_mower_is_written_with_all_its_aids(cli, tmp_path, file_format):
    options = "--duration", 15, "--format", file_format, "--aids", *WHEELS, "odometry"
    assert cli("simulate", "mower", "-o", tmp_path, *options).status == 0
    files = [p for p in tmp_path.glob(f"*.{file_format}") if p.name != "truth.csv"]
    recording = open_recording(files)
    assert [len(recording.series(name)) for name in (*WHEELS, "odometry")] == [151] * 4
    assert recording.wheel_speed.value[-20:].mean() == pytest.approx(0.6, abs=0.02)
