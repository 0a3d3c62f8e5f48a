"""Several devices of a kind, GPSFix and the UTM frame, over DDS."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from field_robot import Robot, in_metres

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from fusing import shifted
from ros_fusion import CAR, Rig, between, drive, timeline_of, warm_cache
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage
from two_imus import SECOND_POSITION, SECOND_RPY, SETTINGS, with_two_imus

from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN
from imu_cal_nav.nodes.common.messages import header, transforms_message, xyz
from imu_cal_nav.nodes.common.outputs import LATCHED
from imu_cal_nav.nodes.tools.timeline import Event
from imu_cal_nav.recordings.writer import write_tables

DATUM = {"datum": [48.0, 11.0, 0.0], "datum_altitude": 500.0}


def datum_of(sim):
    lat, lon, alt = sim.truth().values[0, :3].tolist()
    return Datum(lat, lon, alt), {"datum": [lat, lon, 0.0], "datum_altitude": alt}


def distances(sim, track):
    datum, truth = datum_of(sim)[0], sim.truth(track.stamps)
    wanted = np.array([datum.to_map(*row) for row in truth.values[:, :3]])
    return np.hypot(*(track.values[:, :2] - wanted[:, :2]).T)


def test_a_second_imu_takes_over_and_hands_back(ros):
    sim, recording = with_two_imus([(12, 16)], seconds=24)
    known = {k: list(v) for k, v in SETTINGS.items() if k != "vehicle" and "_2_" not in k}
    rig = Rig(ros, recording, {"extra_sources": ["imu"], **known, **datum_of(sim)[1]})
    timeline, static = timeline_of(recording), ros.publisher(TFMessage, "/tf_static", qos=LATCHED)

    def shown(text, level):
        return ros.diagnostic("fusion: imu", lambda s, _: text in s.message and s.level == level)

    def feed(start, end):  # in step, as DDS keeps the order of each topic alone
        for at in range(round(10 * start), round(10 * end)):
            rig.feed(between(timeline, at / 10, (at + 1) / 10))

    feed(0, 1)
    shown("set imu_2_rpy_deg, imu_2_position", WARN)
    pose = np.r_[SECOND_POSITION, Rotation.from_euler("xyz", SECOND_RPY, degrees=True).as_quat()]
    static.publish(transforms_message(0, [Transform("base_link", "spare_link", pose)]))
    ros.wait_for_log(rig.child, "imu_2_position")
    feed(1, 11)
    shown("the second stands by", OK)
    feed(11, 13)
    shown("the second IMU is in use, as the first fell silent", WARN)
    assert ros.latest_diagnostics["fusion"]["mode"] == "aided"
    rig.in_map.raw.clear()
    feed(13, 18)
    shown("until the first, which is back, has proved steady", WARN)
    feed(18, 23.9)
    rig.feed(between(timeline, 23.9, 25), until=rig.in_map)
    assert shown("the first IMU is in use", OK)[1]["takeovers"] == "1"
    assert distances(sim, rig.in_map).max() < 0.2
    stamps, odom = rig.in_odom.stamps[300:], rig.in_odom.values[300:, :3]
    speed = np.linalg.norm(sim.truth(stamps).select("vel_e", "vel_n", "vel_u"), axis=1)
    steps = np.linalg.norm(np.diff(odom, axis=0), axis=1)
    assert np.diff(stamps).max() <= 20_000_000
    assert np.abs(steps - speed[1:] * np.diff(stamps) / 1e9).max() < 0.01


def with_further_devices(robot):
    """The first receiver ends at 8 s, and the second, a metre ahead, at 15 s."""
    recording = robot.recording(fixes=lambda t: t < 8)
    other = robot.recording(fixes=lambda t: t < 15, antenna=(1.0, 0.0))
    high = replace(other.wheel_speed, value=other.wheel_speed.value * 1.05)
    lidars = {f"odometry{suffix}": robot.other_odometry() for suffix in ("", "_2")}
    return recording.with_series({"fixes_2": other.fixes, "wheel_speed_2": high, **lidars})


def test_two_receivers_two_wheel_topics_and_two_odometries(ros):
    robot = Robot().tour().drive(4, 0.8)
    recording, extra = with_further_devices(robot), ["fix", "wheel", "odometry", "wheel"]
    antennas = {"antenna_position": [0.0] * 3, "extra_antenna_positions": [1.0, 0.0, 0.0]}
    rig = Rig(ros, recording, {"extra_sources": extra, **antennas, **DATUM})
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert rig.in_map.values[-1, :2] == pytest.approx(robot.pose[:2], abs=0.1)
    status, _ = ros.diagnostic("fusion: /wheel/odometry_3", lambda s, _: s.level == ERROR)
    assert "start a publisher of nav_msgs/msg/Odometry or" in status.message
    found = ros.latest_diagnostics
    for name in ("gnss_position_2", "wheel_speed_2", "odometry", "odometry_2"):
        assert int(found[f"fusion: {name}"]["fused"]) > 20 * int(
            found[f"fusion: {name}"]["rejected"]
        )
    scales = [float(found["fusion"][f"wheel_scale{suffix}"]) for suffix in ("", "_2")]
    assert max(scales) / min(scales) == pytest.approx(1.05, abs=0.01)


def test_the_second_receiver_alone_gives_the_datum(ros):
    robot = Robot(30.0, 40.0).drive(2)
    recording = replace(robot.recording(), fixes=None).with_series(
        {"fixes_2": robot.recording().fixes}
    )
    rig = Rig(ros, recording, {"extra_sources": ["fix"]})
    rig.feed(timeline_of(recording), until=rig.in_map)
    values = ros.diagnostic("fusion: datum", lambda s, _: s.level == OK)[1]
    place = in_metres(float(values["latitude"]), float(values["longitude"]))
    assert place == pytest.approx([30, 40], abs=0.1)


def test_play_publishes_every_device(ros):
    recording = with_further_devices(Robot().drive(1))
    recording = replace(recording, second_imu_chunks=recording.imu_chunks)
    child = ros.command("play", *write_tables(ros.folder, recording), "--no-wait", "--json")
    assert child.wait() == 0
    counts = json.loads(child.log[child.log.index("{") :])["messages"]
    each = {"/imu/data_raw": 50, "/gps/fix": 5, "/wheel/odometry": 10, "/odometry/other": 10}
    assert counts == {topic + end: count for topic, count in each.items() for end in ("", "_2")}


def test_gps_fix_gives_position_and_velocity(ros):
    gps_fix = pytest.importorskip("gps_msgs.msg").GPSFix
    warm_cache()
    sim = drive(12)
    fixes, velocities, timeline = sim.recording.fixes, sim.recording.gnss_velocity.velocity_enu, []
    for row, (east, north, up) in enumerate(velocities.tolist()):
        fix = gps_fix(header=header(fixes.stamp_ns[row], "gps"), err_horz=0.05, err_vert=0.08)
        fix.latitude, fix.longitude, fix.altitude = fixes.readings()[0][row, :3].tolist()
        fix.track, fix.speed = math.degrees(math.atan2(east, north)) % 360, math.hypot(east, north)
        fix.climb, fix.err_speed, fix.err_climb, fix.status.status = up, 0.1, 0.2, 19
        timeline.append(Event(int(fixes.stamp_ns[row]), "gps/fix", fix))
    recording = replace(sim.recording, fixes=None, gnss_velocity=None)
    parameters = {"gnss_min_status": 2, **datum_of(sim)[1]}
    child = ros.start("fusion", CAR | parameters)
    ros.wait_until(lambda: ros.node.count_subscribers("gps/fix"), "a reader of NavSatFix")
    rig = Rig(ros, recording, child=child, types={"gps/fix": gps_fix})
    timeline = sorted(timeline + timeline_of(recording), key=lambda event: event.time_ns)
    rig.feed(timeline, until=rig.in_map)
    assert distances(sim, rig.in_map)[-100:].max() < 0.1
    values = ros.diagnostic("fusion: gnss_velocity", lambda _, v: int(v["fused"]) > 50)[1]
    assert values["rejected"] == "0"


@pytest.mark.parametrize("as_parent", [False, True])
def test_the_utm_frame_is_exact_at_a_robot_far_from_the_datum(ros, as_parent):
    pyproj = pytest.importorskip("pyproj")
    recording = Robot().drive(2).recording()
    recording = replace(recording, fixes=shifted(recording.fixes, slice(None), 4000, 3000))
    parameters = {"utm_frame": "utm", "utm_frame_as_parent": as_parent, **DATUM}
    rig, links = Rig(ros, recording, parameters), []
    rig.feed(timeline_of(recording), until=rig.in_map)
    for _ in range(2):  # the second report is surely from after the first fix
        assert ros.diagnostic("fusion: utm")[0].message == "zone 32N"
    ros.node.create_subscription(TFMessage, "/tf_static", links.append, LATCHED)
    (link,) = ros.wait_until(lambda: links)[-1].transforms
    assert (link.header.frame_id, link.child_frame_id)[as_parent] == "map"
    shift, quat = np.array(xyz(link.transform.translation)), link.transform.rotation
    turn, here = Rotation.from_quat([*xyz(quat), quat.w]), rig.in_map.values[-1, :3]
    in_utm = turn.apply(here) + shift if as_parent else turn.inv().apply(here - shift)
    place = recording.fixes.lat_deg.mean(), recording.fixes.lon_deg.mean()
    wanted = pyproj.Transformer.from_crs(4326, 32632).transform(*place)
    assert in_utm == pytest.approx([*wanted, 500.0], abs=0.05)
