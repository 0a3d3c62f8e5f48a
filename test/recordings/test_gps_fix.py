"""gps_msgs/GPSFix in bags, as its definition and its drivers fill it."""

import numpy as np
import pytest
from bag_making import START, imu_messages, make_bag

from imu_cal_nav import open_recording
from imu_cal_nav.recordings.options import ReadOptions

TYPE = "gps_msgs/msg/GPSFix"
PLACE = {"latitude": 48.0, "longitude": 11.0, "altitude": 500.0, "header.frame_id": "gps"}
NAN = np.nan


def read(tmp_path, rows, kind="sqlite3", others=(), **options):
    msgtype = "gps_common/msg/GPSFix" if kind == "ros1" else TYPE
    messages = [
        (
            "/extended_fix",
            msgtype,
            START + n * 10**8,
            row if isinstance(row, bytes) else PLACE | row,
        )
        for n, row in enumerate(rows)
    ]
    path = make_bag(tmp_path / "bag", [*imu_messages(50), *messages, *others], kind)
    return open_recording(path, ReadOptions(**options))


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "ros1"])
def test_errors_of_95_percent_and_a_track_from_north_become_sigmas_and_enu(tmp_path, kind):
    covariance = {"position_covariance": np.diag([4.0, 9, 16]).ravel(), "err_horz": 50.0}
    rows = [
        {"err_horz": 2.4477, "err_vert": 3.92, "track": 90.0, "speed": 2.0, "climb": -0.5}
        | {"err_speed": 0.196, "err_climb": 0.392, "status.satellite_used_prn": [3, 7, 9]},
        {"err": 4.8954, "track": 210.0, "speed": 2.0, "err_speed": -1.0},
        covariance | {"position_covariance_type": 2, "track": NAN, "err_speed": 0.196},
    ]
    recording = read(tmp_path, rows, kind)
    fixes, velocity = recording.fixes, recording.gnss_velocity
    assert fixes.frame_id == "gps" and fixes.stamp_ns[1] == START + 10**8
    np.testing.assert_allclose(fixes.std_enu, [[1, 1, 2], [2, 2, NAN], [2, 3, 4]], rtol=1e-3)
    enu = [[2, 0, -0.5], [-1, -np.sqrt(3), NAN], [0, 0, NAN]]
    np.testing.assert_allclose(velocity.velocity_enu, enu, atol=1e-12)
    np.testing.assert_allclose(velocity.std_enu[:2], [[0.1, 0.1, 0.2], [NAN] * 3])
    assert not any("passed over" in note for note in recording.notes)


def test_statuses_become_those_of_navsatfix(tmp_path):
    codes = {-1: -1, 0: 0, 1: 1, 2: 2, 18: 1, 19: 2, 20: 2, 33: 1}
    fixes = read(tmp_path, [{"status.status": code} for code in codes]).fixes
    assert fixes.status.tolist() == list(codes.values())


def test_motion_that_the_driver_never_set_is_no_velocity(tmp_path):
    moving = {"track": 30.0, "speed": 3.0}
    rows = [{}, {"speed": 3.0}, {"track": 30.0}, moving | {"track": -2e10}, b"\0\1\0\0cut short"]
    recording = read(tmp_path, [*rows, moving | {"status.status": -1}])
    assert len(recording.fixes) == 5 and recording.gnss_velocity is None
    assert any("no valid gps_msgs/msg/GPSFix" in note for note in recording.notes)


@pytest.mark.parametrize(("named", "latitude"), [(None, 47.0), ("extended_fix", 48.0)])
def test_beside_navsatfix_it_is_read_only_by_name(tmp_path, named, latitude):
    plain = [("/fix", "sensor_msgs/msg/NavSatFix", START, PLACE | {"latitude": 47.0})]
    recording = read(tmp_path, [{"track": 30.0, "speed": 3.0}], others=plain, fix_topic=named)
    assert recording.fixes.lat_deg[0] == latitude
    assert bool(recording.gnss_velocity) == bool(named)
