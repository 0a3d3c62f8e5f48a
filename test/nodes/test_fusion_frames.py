"""TF, the datum and Nav2's services, over DDS. `python test/ros_interfaces.py` makes the types."""

import math
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")
pytest.importorskip("robot_localization")

from geographic_msgs.msg import GeoPoint
from geometry_msgs.msg import Point
from robot_localization.srv import FromLL, FromLLArray, SetDatum, ToLL
from ros_fusion import Rig, at, between, drive, timeline_of, warm_cache
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation.frames.local_frames import LINEAR
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.diagnostics import ERROR, WARN
from imu_cal_nav.nodes.common.messages import fill, stamp_ns_of, transforms_message, xyz
from imu_cal_nav.nodes.common.outputs import LATCHED
from imu_cal_nav.nodes.tools.timeline import Event
from imu_cal_nav.simulation import vehicles


def pose(position=(0, 0, 0), rpy_deg=(0, 0, 0)):
    return np.r_[position, Rotation.from_euler("xyz", rpy_deg, degrees=True).as_quat()]


def matrix(values):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(values[3:7]).as_matrix(), values[:3]
    return result


def links(message):
    """Return a TFMessage as matrices by (parent, child)."""
    return {
        (item.header.frame_id, item.child_frame_id): matrix(
            [*xyz(item.transform.translation), *xyz(q := item.transform.rotation), q.w]
        )
        for item in message.transforms
    }


def true_poses(simulation, stamps, datum):
    truth = simulation.truth(stamps)
    places, angles = truth.select("lat", "lon", "alt"), truth.select("roll", "pitch", "yaw")
    return np.array(
        [
            pose(datum.to_map(*place), rpy + np.degrees([0, 0, datum.east_yaw(*place[:2])]))
            for place, rpy in zip(places, angles, strict=True)
        ]
    )


def first_fix(simulation):
    fixes = simulation.recording.fixes
    return Datum(fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0])


def assert_on_truth(track, simulation, datum):
    live, truth = track.values[-50:], true_poses(simulation, track.stamps[-50:], datum)
    assert np.abs(live[:, :3] - truth[:, :3]).max() < 0.1
    error = Rotation.from_quat(live[:, 3:7]).inv() * Rotation.from_quat(truth[:, 3:])
    yaw_std = np.sqrt(live[:, LINEAR - 1])
    assert np.degrees(yaw_std).max() < 1.5
    assert (error.magnitude() < 4 * yaw_std).all()


def unexplained_steps(track):
    """Return how much longer each step is than the speed allows."""
    values, seconds = track.values, np.diff(track.stamps) / 1e9
    speeds = np.linalg.norm(values[:, LINEAR : LINEAR + 3], axis=1)
    steps = np.linalg.norm(np.diff(values[:, :3], axis=0), axis=1)
    return steps - (speeds[1:] + speeds[:-1]) / 2 * seconds


def from_ll(ros, lat, lon, alt=0.0):
    request = FromLL.Request(ll_point=GeoPoint(latitude=lat, longitude=lon, altitude=alt))
    return xyz(ros.call(FromLL, "/fromLL", request).map_point)


def set_datum(ros, lat, lon, alt, yaw=0.0):
    request = SetDatum.Request()
    request.geo_pose.position = GeoPoint(latitude=lat, longitude=lon, altitude=alt)
    fill(request.geo_pose.orientation, pose(rpy_deg=(0, 0, math.degrees(yaw)))[3:])
    ros.call(SetDatum, "/datum", request)


def test_odom_is_smooth_through_an_outlier_lost_rtk_and_a_reset(ros):
    simulation = drive(26)
    fixes = simulation.recording.fixes
    seconds = fixes.seconds()
    fixes.lat_deg[np.searchsorted(seconds, 12.0)] += 50 / 111e3
    single_point = (seconds > 14) & (seconds < 19)
    fixes.lat_deg[single_point] += 2 / 111e3
    fixes.std_enu[single_point] = 2.0
    fixes.lat_deg[seconds > 22.05] += 30 / 111e3
    timeline = timeline_of(simulation.recording)
    rig = Rig(ros, simulation.recording, {"tf_rate": 10, "tf_time_offset": 0.1})
    tf = ros.collect(TFMessage, "/tf")

    rig.feed(between(timeline, 0, 12.1), until=rig.in_map)
    status, values = ros.diagnostic("fusion: gnss_position", lambda s, _: s.level == WARN)
    assert "from the prediction" in status.message
    assert float(values["innovation"].split()[1]) == pytest.approx(50, abs=1)
    assert_on_truth(rig.in_map, simulation, first_fix(simulation))
    rig.feed(between(timeline, 12.1, 22.05), until=rig.in_map)
    assert ros.trigger("fusion/reset").success
    rig.feed(between(timeline, 22.05, 25.91), until=rig.in_odom)
    ros.wait_until(lambda: stamp_ns_of(tf[-1].transforms[0]) == at(26))

    assert unexplained_steps(rig.in_map).max() > 25
    assert unexplained_steps(rig.in_odom).max() < 0.02
    assert np.abs(np.diff(np.unwrap(rig.in_odom.rpy, axis=0), axis=0)).max() < 0.03
    ros.wait_until(lambda: rig.in_map.has(at(25.9)))
    in_map, in_odom = (
        dict(zip(track.stamps.tolist(), track.values, strict=True))
        for track in (rig.in_map, rig.in_odom)
    )
    assert len(in_odom) - len(in_map) < 15  # odom goes on while the reset waits for a fix
    assert 250 < len(tf) < 265
    for message in tf:
        stamp_ns, found = stamp_ns_of(message.transforms[0]) - 10**8, links(message)
        odometry = found["odom", "base_link"]
        np.testing.assert_allclose(odometry, matrix(in_odom[stamp_ns]), atol=1e-9)
        assert (("map", "odom") in found) == (stamp_ns in in_map)
        if stamp_ns in in_map:
            chained = found["map", "odom"] @ odometry
            np.testing.assert_allclose(chained, matrix(in_map[stamp_ns]), atol=1e-9)


@pytest.mark.parametrize(
    ("mode", "child"), [("auto", "base_link"), ("map_to_odom", "base_footprint")]
)
def test_on_top_of_another_nodes_odometry_only_map_to_odom_is_published(ros, mode, child):
    simulation = drive(14)
    map_to_odom, raised = matrix(pose((30, -20, 1), (0, 0, 70))), pose((0, 0, 0.3))
    to_child = np.eye(4) if child == "base_link" else np.linalg.inv(matrix(raised))
    stamps = np.arange(at(0.007), at(13.8), 10**8)
    theirs = []
    for stamp_ns, true in zip(
        stamps, true_poses(simulation, stamps, first_fix(simulation)), strict=True
    ):
        local = np.linalg.inv(map_to_odom) @ matrix(true) @ to_child
        values = np.r_[local[:3, 3], Rotation.from_matrix(local[:3, :3]).as_quat()]
        message = transforms_message(stamp_ns, [Transform("odom", child, values)])
        theirs.append(Event(stamp_ns + 150_000_000 * (stamp_ns > at(0.1)) - 10**7, "/tf", message))
    timeline = sorted(timeline_of(simulation.recording) + theirs, key=lambda event: event.time_ns)

    rig = Rig(ros, simulation.recording, {"tf_mode": mode, "tf_rate": 25}, types={"/tf": TFMessage})
    static = ros.publisher(TFMessage, "/tf_static", qos=LATCHED)
    static.publish(transforms_message(0, [Transform("base_footprint", "base_link", raised)]))
    ros.diagnostic("fusion: tf", lambda _, values: values["static_transforms"] == "1")
    tf = ros.collect(TFMessage, "/tf")
    rig.feed(timeline, until=rig.in_odom)
    ros.wait_until(lambda: len(tf) > len(theirs) + 330)

    ours = [m for m in tf if stamp_ns_of(m.transforms[0]) not in stamps]
    assert all(list(links(message)) == [("map", "odom")] for message in ours)
    in_odom = matrix(rig.in_odom.values[-1])
    true = matrix(true_poses(simulation, rig.in_odom.stamps[-1:], first_fix(simulation))[0])
    assert map_to_odom @ in_odom == pytest.approx(true, abs=0.05)
    assert links(ours[-1])["map", "odom"] @ in_odom == pytest.approx(true, abs=0.1)


def test_missing_odometry_is_named_and_nothing_is_published_on_tf(ros):
    recording = drive(3).recording
    rig = Rig(ros, recording, {"tf_mode": "map_to_odom"})
    tf = ros.collect(TFMessage, "/tf")
    rig.feed(timeline_of(recording), until=rig.in_map)
    status, _ = ros.diagnostic("fusion: tf", lambda status, _: status.level == ERROR)
    assert status.message == "no odom → base_link on /tf: start the odometry, or set tf_mode: full"
    assert not tf
    assert not rig.in_odom.raw


def test_mounting_and_lever_arm_come_from_tf_static(ros):
    mounting = {"imu_rpy_deg": (90, 0, -90), "imu_position": (0.4, 0.0, 0.2)}
    simulation = drive(14, antenna_position=(-0.6, 0.5, 1.0), **mounting)
    rig = Rig(ros, simulation.recording, {"tf_mode": "none"})
    transforms = [
        Transform("base_link", "imu_link", pose(mounting["imu_position"], mounting["imu_rpy_deg"])),
        Transform("base_link", "mast", pose((-0.6, 0, 0), (0, 0, 90))),
        Transform("mast", "gps_link", pose((0.5, 0, 1.0))),
    ]
    ros.publisher(TFMessage, "/tf_static", qos=LATCHED).publish(transforms_message(0, transforms))
    ros.diagnostic("fusion: tf", lambda _, values: values["static_transforms"] == "3")
    rig.feed(timeline_of(simulation.recording), until=rig.in_map)
    assert "antenna_position: [-0.6, 0.5, 1.0]" in rig.child.log
    assert_on_truth(rig.in_map, simulation, first_fix(simulation))
    assert ros.node.count_publishers("/tf") == 0


def test_crossing_the_equator_and_180_degrees_100_km_from_the_datum(ros):
    trial = drive(16).truth()
    middle = trial.select("lat", "lon")[[0, len(trial) * 2 // 3]]
    north, east = middle[1] - middle[0]
    origin = -north, (-east * math.cos(math.radians(middle[0, 0]))) % 360 - 180, 100.0
    simulation = drive(motion=vehicles.car(16, seed=1, origin=origin, rest_s=3))
    fixes = simulation.recording.fixes
    assert fixes.lat_deg[0] * fixes.lat_deg[-1] < 0
    assert abs(fixes.lon_deg[0] - fixes.lon_deg[-1]) > 359

    datum = Datum(0.6, 179.32, 0.0)
    rig = Rig(ros, simulation.recording, {"datum": [datum.lat_deg, datum.lon_deg, 0.0]})
    rig.feed(timeline_of(simulation.recording), until=rig.in_map)
    values = rig.in_map.values
    assert np.hypot(*values[-1, :2]) == pytest.approx(100.6e3, abs=500)
    assert unexplained_steps(rig.in_map).max() < 0.2
    assert_on_truth(rig.in_map, simulation, datum)
    truth = simulation.truth(rig.in_map.stamps[-50:])
    assert values[-50:, 2] == pytest.approx(truth.column("alt"), abs=0.1)
    # The tangent plane at the datum leans by 0.9° here.
    tilt = np.degrees(rig.in_map.rpy[-50:, :2]) - truth.select("roll", "pitch")
    assert np.abs(tilt).max() < 0.45


def test_the_datum_is_awaited_set_and_moved_while_running(ros):
    simulation = drive(16)
    timeline, start = timeline_of(simulation.recording), first_fix(simulation)
    rig = Rig(ros, simulation.recording, {"wait_for_datum": True, "planar": True, "tf_rate": 10})
    tf = ros.collect(TFMessage, "/tf")
    early = ros.node.create_client(FromLL, "/fromLL")
    rig.feed(between(timeline, 0, 10), until=rig.in_odom)
    set_datum(ros, 95.0, 0.0, 0.0)
    ros.wait_for_log(rig.child, "the datum is unchanged")
    assert "call the service datum" in ros.diagnostic("fusion: datum")[0].message
    assert ros.latest_diagnostics["fusion: tf"]["mode"] == "full"
    assert not early.service_is_ready()
    assert not rig.in_map.raw
    assert {pair for message in tf for pair in links(message)} == {("odom", "base_link")}

    for second, datum in ((10, start), (13, Datum(start.lat_deg + 0.01, start.lon_deg, 5.0, 1.0))):
        set_datum(ros, *map(float, datum))
        rig.feed(between(timeline, second, second + 3), until=rig.in_map)
        lat, lon, alt = (
            simulation.truth(rig.in_map.stamps[-1:]).select("lat", "lon", "alt")[0].tolist()
        )
        assert rig.in_map.values[-1, :3] == pytest.approx(from_ll(ros, lat, lon, alt), abs=0.1)
        true = true_poses(simulation, rig.in_map.stamps[-1:], datum)[0]
        assert rig.in_map.values[-1, :2] == pytest.approx(true[:2], abs=0.1)
    assert unexplained_steps(rig.in_odom).max() < 0.02
    for track in (rig.in_map, rig.in_odom):
        assert not track.values[:, 2:5].any()


def test_a_client_with_nav2s_types_gets_the_right_points(ros):
    warm_cache()
    ros.start("fusion", {"datum": [55.944831, -3.186998, 0.0], "datum_altitude": 100.0})
    origin = math.radians(55.944831), math.radians(-3.186998), 100.0
    lat, lon, alt = wgs84.enu_to_geodetic(np.array([120.0, -80.0, 7.0]), origin)
    place = math.degrees(lat), math.degrees(lon), float(alt)
    assert from_ll(ros, *place) == pytest.approx((120, -80, 7), abs=2e-3)
    assert from_ll(ros, *place[:2]) == pytest.approx((120, -80, -100), abs=2e-3)
    assert np.isnan(from_ll(ros, math.nan, 0.0)).all()

    back = ros.call(ToLL, "/toLL", ToLL.Request(map_point=Point(x=120.0, y=-80.0, z=7.0))).ll_point
    assert (back.latitude, back.longitude) == pytest.approx(place[:2], abs=1e-8)
    assert back.altitude == pytest.approx(107)
    points = ros.call(FromLLArray, "/fromLLArray", FromLLArray.Request(ll_points=[back] * 2))
    assert [xyz(point) for point in points.map_points] == [pytest.approx((120, -80, 7))] * 2

    assert ros.set_parameter("fusion", "datum", [55.944831, -3.186998, math.pi / 2]).successful
    assert from_ll(ros, *place) == pytest.approx((-80, -120, 7), abs=2e-3)
    assert "latitude" in ros.set_parameter("fusion", "datum", [100.0, 0.0, 0.0]).reason


def test_without_those_types_the_node_runs_and_says_what_is_off(ros):
    program = (
        "import sys; sys.modules['tf2_msgs'] = sys.modules['robot_localization'] = None;"
        "from imu_cal_nav.cli.main import main; sys.exit(main(['node', 'fusion']))"
    )
    recording = drive(2).recording
    warm_cache()
    rig = Rig(ros, recording, child=ros.spawn(sys.executable, "-c", program))
    rig.feed(timeline_of(recording), until=rig.in_odom)
    assert "tf2_msgs is not installed" in ros.diagnostic("fusion: tf")[0].message
    assert "fromLL, toLL and datum" in rig.child.log
    assert rig.child.stop() == 0
