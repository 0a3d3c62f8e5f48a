"""Each aid helps, learns its own errors, and keeps out of the way where it does not apply."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, drive, replayed, simulate, with_imu
from scipy.spatial.transform import Rotation

from imu_cal_nav.profile.magnetometer import Magnetometer
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.motion import ease, scripted


def parked(yaw_deg, **sensors):
    return simulate(scripted(30, rpy=lambda t: (0.05, -0.03, np.radians(yaw_deg))), **sensors)


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_the_motion_model_cuts_the_drift_of_a_long_outage(vehicle):
    sims = [
        simulate(getattr(vehicles, vehicle)(270, seed), seed, [(150, 271)], imu_rate=25.0)
        for seed in range(3)
    ]
    modelled, free = (
        np.mean([replayed(sim, vehicle=kind).distance[-1] for sim in sims])
        for kind in (vehicle, "free")
    )
    assert modelled < 0.6 * free


@pytest.mark.parametrize("vehicle", ["multirotor", "plane"])
def test_the_wind_is_estimated(vehicle):
    sim = simulate(getattr(vehicles, vehicle)(240, 1, wind=(3.0, -2.0)), imu_rate=25.0)
    wind = replayed(sim, vehicle=vehicle).status.estimated["wind"]
    assert wind.value == pytest.approx((3, -2), abs=1.0)


@pytest.mark.parametrize("vehicle", ["multirotor", "plane"])
def test_aerodynamics_stay_off_while_it_is_carried(vehicle):
    def walk(t):
        away = ease(t, 15, 20)
        return 4 * np.sin(0.3 * t) * away, 3 * np.cos(0.4 * t) * away, 1.2 * away

    found = replayed(simulate(scripted(80, walk)), vehicle=vehicle)
    assert found.status.mode == "aided"
    assert not {"rotor_drag", "fixed_wing"} & set(found.status.aids)


def test_a_wing_that_falls_flat_is_not_modelled():
    def falling(t):
        return 8 * t + 5 * np.sin(0.5 * t), 5 * np.cos(0.4 * t), 800 - 12 * t

    found = replayed(simulate(scripted(50, falling)), vehicle="plane")
    assert found.status.mode == "aided"
    assert "fixed_wing" not in found.status.aids


def test_wheels_learn_their_scale_and_hold_the_distance():
    sim = drive(
        270, outages=[(150, 271)], aids=("wheel_speed",), wheel_scale_error=0.03, imu_rate=25.0
    )
    found = replayed(sim, vehicle="car")
    assert found.status.estimated["wheel_scale"].value[0] == pytest.approx(1.03, abs=0.003)
    driven = np.hypot(*found.track.values[found.t > 150, 3:5].T).mean() * 120
    assert found.distance[-1] < 0.01 * driven
    assert (
        found.std[-1, 3:5].max()
        < replayed(sim, vehicle="car", use_wheel_speed=False).std[-1, 3:5].max()
    )


def test_a_dual_antenna_gives_heading_at_rest():
    sim = parked(140, aids=("heading",))
    turned = replace(sim.recording.heading, value=sim.recording.heading.value + np.pi / 2)
    found = replayed(sim, replace(sim.recording, heading=turned), heading_offset_deg=90.0)
    assert abs(found.error[-1, YAW]) < 0.3
    assert found.status.mode == "aided"


def east_of_north(sim, declination_deg):
    """Return the recording as it would be where magnetic north lies east of true north."""
    imu, turn = sim.recording.imu(), Rotation.from_euler("z", declination_deg, degrees=True)
    attitude = Rotation.from_quat(np.roll(imu.quat_wxyz, -1, axis=1))
    field = sim.recording.magnetic_field
    at_field = attitude[np.searchsorted(imu.stamp_ns, field.stamp_ns)]
    field = replace(
        field, field_tesla=(at_field.inv() * turn.inv() * at_field).apply(field.field_tesla)
    )
    imu = replace(imu, quat_wxyz=np.roll((turn * attitude).as_quat(), 1, axis=1))
    return replace(with_imu(sim.recording, imu), magnetic_field=field)


MAGNETIC = {"aids": ("orientation", "magnetic_field")}


@pytest.mark.parametrize("switch", ["use_imu_orientation", "use_magnetometer"])
def test_a_compass_gives_heading_at_rest_with_the_declination_set(switch):
    sim = parked(-70, **MAGNETIC)
    found = replayed(sim, east_of_north(sim, 15), declination_deg=15.0, **{switch: True})
    assert abs(found.error[-1, YAW]) < found.std[-1, YAW] < 15  # at rest, hard iron cannot be seen
    assert found.status.mode == "aided"


@pytest.mark.parametrize("switch", ["use_imu_orientation", "use_magnetometer"])
def test_the_declination_is_estimated_on_the_move(switch):
    sim = drive(200, **MAGNETIC)
    recording = east_of_north(sim, 12)
    iron = recording.magnetic_field.field_tesla + np.array([4e-6, -3e-6, 0])
    recording = replace(
        recording, magnetic_field=replace(recording.magnetic_field, field_tesla=iron)
    )
    found = replayed(sim, recording, **{switch: True})
    assert found.status.estimated["declination_deg"].value[0] == pytest.approx(12, abs=1.5)
    assert abs(found.error[-1, YAW]) < 1


def test_a_barometer_holds_the_height_through_an_outage():
    sim = simulate(
        vehicles.multirotor(360, 2), outages=[(100, 361)], aids=("pressure",), imu_rate=25.0
    )
    assert np.abs(replayed(sim).error[:, 2]).max() < 2.0
    assert abs(replayed(sim, use_barometer=False).error[-1, 2]) > 4


def test_a_step_in_pressure_is_taken_as_a_new_offset():
    sim = simulate(bench.rest(80), aids=("pressure",))
    pressure = sim.recording.pressure
    stepped = replace(pressure, value=pressure.value + 200.0 * (pressure.seconds() > 30))
    found = replayed(sim, replace(sim.recording, pressure=stepped))
    assert found.status.aids["barometer"].seconds_since_fused < 1
    assert abs(found.error[-1, 2]) < 1


def test_an_unknown_lever_arm_is_estimated():
    sim = drive(240, antenna_position=(0.6, -0.4, 0.0), gnss_noise=0.02)
    found = replayed(sim, vehicle="car", imu_position=(0, 0, 0))
    assert found.status.estimated["antenna_position"].value[:2] == pytest.approx(
        (0.6, -0.4), abs=0.08
    )
    assert found.worst(start=200) < 0.15


def test_a_dual_antenna_heading_is_as_late_as_the_fixes():
    spinning = scripted(30, rpy=lambda t: (0, 0, 0.5 * t))
    sim = simulate(spinning, aids=("heading",), gnss_delay=0.4)
    found = replayed(sim, gnss_delay=0.4)
    assert np.abs(found.error[found.t > 10, YAW]).max() < 2  # on time, it would be 11° behind


def test_a_calibrated_compass_gives_a_parked_robot_its_heading():
    # The accelerometers are calibrated too: a degree of tilt would cost two of heading.
    sim, offset = parked(-70, imu="hg1900", **MAGNETIC), np.array([30e-6, -20e-6, 10e-6])
    field = sim.recording.magnetic_field
    raw = replace(field, field_tesla=1.2 * field.field_tesla + offset)
    compass = Magnetometer(1.2 * np.eye(3), offset, uncertainty={"bias": np.full(3, 1e-7)})
    found = replayed(
        sim,
        replace(sim.recording, magnetic_field=raw),
        Profile(magnetometer=compass),
        use_magnetometer=True,
        declination_deg=0.0,
    )
    assert abs(found.error[-1, YAW]) < 2
    assert found.std[-1, YAW] < replayed(sim, use_magnetometer=True).std[-1, YAW] / 2
