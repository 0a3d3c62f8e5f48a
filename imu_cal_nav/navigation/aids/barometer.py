"""Barometric height, with its offset and scale against the ellipsoid estimated."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.inertial.kalman import begin, fuse, learn_white_noise, rejected_for
from imu_cal_nav.navigation.layout import BAROMETER, POSITION, VELOCITY, Record

_PATIENCE_S = 5.0


@kernel
def fuse_barometer(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse one height of the standard atmosphere."""
    state, at, status = nav["state"], model["at_barometer"], nav["aids"][BAROMETER]
    age, reading = nav["time"] - measurement["time"], measurement["value"][0]
    height = nav["place"][2] - age * nav["velocity_n"][2]
    if status["fused"] == 0:
        state[at], nav["barometer_origin"] = reading - height, reading
    climb = reading - nav["barometer_origin"]
    begin(nav)
    nav["residual"][0] = reading - height - state[at] - state[at + 1] * climb
    nav["variance"][0] = measurement["std"][0] ** 2 * status["noise"][0]
    slopes = nav["jacobian"][0]
    slopes[POSITION + 2], slopes[VELOCITY + 2], slopes[at], slopes[at + 1] = 1.0, -age, 1.0, climb
    fuse(nav, cov, BAROMETER, model["gate"], 0.0)
    learn_white_noise(nav, BAROMETER, 0.02, 1.0, 25.0)
    if rejected_for(nav, BAROMETER) > _PATIENCE_S:  # a door shut or a fan started: a new offset
        nav["pending_variance"][at] += 4 * status["innovation"][0] ** 2
