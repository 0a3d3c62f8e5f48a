"""The covariance of odom, against many reckonings whose errors are drawn as it assumes them."""

import numpy as np
import pytest

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.local_frames import POSE_COV, TWIST_COV, LocalFrames
from imu_cal_nav.navigation.frames.odom import ODOM, reckon

STEP_S, SPEED, TURN_RATE, LAT_DEG = 0.1, 2.0, 0.1, 60.0
POSE = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw


def reckoned(steps, turn_rate=0.0, blind_steps=0, **output):
    """Return the Odometry in odom after a level drive along a circle."""
    odoms, outputs, frames = np.zeros(1, ODOM), np.zeros(1, est.OUTPUT), LocalFrames()
    for name, value in output.items():
        outputs[name] = value
    row = np.zeros(est.WIDTH)
    row[est.LAT], row[est.VELOCITY_N], row[est.QUAT_NB] = LAT_DEG, SPEED, 1.0
    row[est.RATE_B + 2] = turn_rate + wgs84.EARTH_RATE * np.sin(np.radians(LAT_DEG))
    for index in range(steps + 1):
        outputs["velocity_known"] = index >= blind_steps
        reckon(odoms[0], outputs[0], row, round(index * STEP_S * 1e9))
    frames.describe(row, outputs, odoms)
    return frames.in_odom


def covariance(odometry):
    return odometry[POSE_COV : POSE_COV + 36].reshape(6, 6)


def test_the_earths_rotation_does_not_turn_odom():
    assert reckoned(100)[:7] == pytest.approx([20, 0, 0, 0, 0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("output", "bias", "scale"),
    [({"rate_bias_variance_b": 0.004**2}, 0.004, 0), ({"yaw_scale_variance": 0.03**2}, 0, 0.03)],
    ids=["bias", "scale"],
)
def test_an_error_of_the_gyro_bends_the_path_as_the_covariance_says(output, bias, scale):
    odometry, t = reckoned(150, TURN_RATE, **output), 150 * STEP_S

    def end(rate):
        return np.array(
            [SPEED / rate * np.sin(rate * t), SPEED / rate * (1 - np.cos(rate * t)), rate * t]
        )

    error = end(TURN_RATE * (1 + scale) + bias) - end(TURN_RATE)
    assert covariance(odometry)[POSE] == pytest.approx(np.outer(error, error), rel=0.1)
    assert odometry[TWIST_COV + 35] == pytest.approx(bias**2, abs=1e-8)


def test_velocity_errors_that_fixes_keep_short_add_up_as_a_gauss_markov_process():
    std, lasting_s, rng = 0.1, 3.0, np.random.default_rng(0)
    kept, error, drift = np.exp(-STEP_S / lasting_s), rng.normal(0, std, 4000), 0.0
    for _ in range(200):
        error = kept * error + rng.normal(0, std * np.sqrt(1 - kept**2), len(error))
        drift = drift + error * STEP_S
    odometry = reckoned(200, aided=True, velocity_cov_b=std**2 * np.eye(3).ravel())
    assert np.diag(covariance(odometry))[:3] == pytest.approx(np.var(drift), rel=0.1)


def test_the_travel_that_was_missed_before_the_velocity_was_known_is_allowed_for():
    odometry = reckoned(30, blind_steps=10)
    missed = SPEED * 30 * STEP_S - odometry[0]
    assert np.sqrt(np.diag(covariance(odometry))[:2]) == pytest.approx([missed, 0], abs=0.15)
