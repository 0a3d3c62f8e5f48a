import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry import earth, rotations, wgs84

angles = st.floats(-1.5, 1.5)
vectors = st.tuples(angles, angles, angles)
places = st.tuples(angles, st.floats(-3.14, 3.14), st.floats(-1e3, 2e4))


def as_scipy(quat):
    return Rotation.from_quat(np.roll(quat, -1))


def test_gravity_and_radii_match_the_standard():
    assert wgs84.normal_gravity(0.0, 0.0) == pytest.approx(9.7803253359, abs=1e-10)
    assert wgs84.normal_gravity(np.pi / 2, 0.0) == pytest.approx(9.8321849378, abs=1e-9)
    free_air = wgs84.normal_gravity(0.8, 0.0) - wgs84.normal_gravity(0.8, 100.0)
    assert free_air == pytest.approx(3.086e-4, rel=1e-3)
    assert wgs84.radii(np.pi / 2) == pytest.approx((6399593.6258,) * 2, abs=1e-3)
    assert wgs84.geodetic_to_ecef(np.pi / 2, 0.0, 0.0)[2] == pytest.approx(6356752.3142, abs=1e-3)


@given(places, vectors)
def test_tangent_coordinates_go_there_and_back(origin, direction):
    enu = np.multiply(direction, (1e5, 1e5, 1e3))
    assert wgs84.geodetic_to_enu(wgs84.enu_to_geodetic(enu, origin), origin) == pytest.approx(
        enu, abs=1e-6
    )


@given(places, vectors)
def test_a_short_step_agrees_with_the_tangent_plane(start, step):
    end = earth.moved(start, step)
    assert wgs84.geodetic_to_enu(end, start) == pytest.approx(step, abs=1e-4)
    assert earth.step_between(start, end) == pytest.approx(step, abs=1e-6)


@given(vectors, vectors, vectors, st.sampled_from([1.0, 5e-3]))
def test_quaternions_agree_with_scipy(first, second, vector, size):
    first = rotations.scaled(first, size)
    p, q = rotations.quat_from_rotvec(first), rotations.quat_from_rpy(second)
    expected = Rotation.from_rotvec(first) * Rotation.from_euler("xyz", second)
    product = rotations.multiply(p, q)
    assert (as_scipy(product) * expected.inv()).magnitude() < 1e-12
    assert rotations.rotate(product, vector) == pytest.approx(expected.apply(vector), abs=1e-12)
    assert rotations.rotvec_from_quat(p) == pytest.approx(first, abs=1e-12)
    assert rotations.rpy_from_quat(q) == pytest.approx(second, abs=1e-9)
