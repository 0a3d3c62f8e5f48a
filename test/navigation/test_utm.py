"""The map in a UTM grid, against the grid's coordinates of the same points."""

import cmath

import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.utm import UtmGrid, Zone

pyproj = pytest.importorskip("pyproj")


@pytest.mark.parametrize(
    ("lat", "lon", "zone", "epsg"),
    [
        (48.1, 11.9, "32N", 32632),
        (-33.9, 151.2, "56S", 32756),
        (60.4, 5.3, "32N", 32632),  # Bergen
        (78.9, 11.9, "33N", 32633),  # Ny-Ålesund
        (37.4, -122.1, "10N", 32610),
    ],
)
def test_the_transform_is_exact_at_the_vehicle_and_points_the_right_way(lat, lon, zone, epsg):
    assert str(Zone.at(lat, lon)) == zone
    datum, here = Datum(lat, lon, 100.0, 0.7), 3000 - 4000j
    (easting, northing, _), yaw = UtmGrid(Zone.parse(zone)).map_pose(datum, here.real, here.imag)
    to_grid = pyproj.Transformer.from_crs(4326, epsg)
    # Within a zone, the grid's scale is within 0.1 % of 1.
    for point, tolerance in ((here, 1e-6), (here + 10, 0.01), (here + 10j, 0.01)):
        wanted = complex(*to_grid.transform(*datum.to_geodetic(point.real, point.imag, 0)[:2]))
        assert abs(complex(easting, northing) + cmath.rect(1, yaw) * point - wanted) < tolerance


def test_a_zone_that_is_none_is_refused():
    for text in ("61N", "32U", "32"):
        with pytest.raises(InputError, match="as in 32N"):
            Zone.parse(text)
    with pytest.raises(InputError, match="no zone at latitude"):
        Zone.at(-85.0, 0.0)
