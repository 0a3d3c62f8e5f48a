"""The fusion node's inputs, outputs and diagnostics, over DDS."""

import math
import signal
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped, QuaternionStamped, TwistStamped
from rclpy.serialization import deserialize_message
from ros_fusion import CAR, Rig, at, between, drive, timeline_of, warm_cache
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64, String

from imu_cal_nav.core.samples import Recording
from imu_cal_nav.navigation.frames.local_frames import LINEAR, POSE_COV
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.nodes.common.cdr import decode_imu, encode_imu
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN
from imu_cal_nav.nodes.common.messages import fill, header, xyz
from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.simulation import motion
from imu_cal_nav.simulation.sensors import AIDS


def ahead_of_the_imu(timeline):
    """Offline, a measurement is known at its stamp. So send each a little early."""
    return sorted(timeline, key=lambda e: e.time_ns - (e.topic != IMU_TOPIC) * 50_000_000)


def assert_same_track(track, offline, fixes):
    datum = Datum(fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0])
    places = offline.select("lat", "lon", "alt")
    values = track.values
    assert track.stamps.tolist() == offline.stamp_ns.tolist()
    assert np.abs(values[:, :3] - [datum.to_map(*place) for place in places]).max() < 1e-6
    turn = Rotation.from_euler("z", [[-datum.east_yaw(*place[:2])] for place in places])
    live = turn * Rotation.from_quat(values[:, 3:7])
    expected = Rotation.from_euler("xyz", offline.select("roll", "pitch", "yaw"), degrees=True)
    assert (live.inv() * expected).magnitude().max() < 1e-7
    velocity = live.apply(values[:, LINEAR : LINEAR + 3])
    estimated, standing = offline.select("vel_e", "vel_n", "vel_u"), ~velocity.any(axis=1)
    assert np.abs(velocity - estimated)[~standing].max() < 1e-6
    # At rest the twist is exactly zero.
    assert standing.mean() < 0.5
    assert np.abs(estimated[standing]).max(initial=0) < 0.1
    stds = np.sqrt(values[:, POSE_COV : POSE_COV + 15 : 7])
    np.testing.assert_allclose(stds, offline.select("std_e", "std_n", "std_u"), rtol=1e-3)


def test_part_of_a_real_drive_gives_the_offline_estimates(ros, shared_data):
    folder = shared_data / "drives" / "rtkx_car"
    whole = open_recording([folder / "imu.csv", folder / "gnss.csv"])
    imu = whole.imu()[3400:6400]  # the end of the rest, and moving off

    def part(series):
        return series[(series.stamp_ns > imu.stamp_ns[10]) & (series.stamp_ns < imu.stamp_ns[-1])]

    fixes = part(whole.fixes)
    recording = Recording.from_imu(
        "part", imu, fixes=fixes, gnss_velocity=part(whole.gnss_velocity)
    )
    rig = Rig(ros, recording)
    rig.feed(ahead_of_the_imu(timeline_of(recording)), until=rig.in_map)
    offline = fuse(recording, FusionSettings(**CAR)).trajectory()
    assert np.hypot(*rig.in_map.values[-1, :2]) > 20
    assert_same_track(rig.in_map, offline, fixes)


def test_every_aid_gives_the_offline_estimates_and_has_its_diagnostics(ros):
    recording = drive(15, aids=AIDS, wheel_scale_error=0.05).recording
    parameters = {**CAR, "use_magnetometer": True, "use_imu_orientation": True}
    rig = Rig(ros, recording, parameters)
    fixes, imus = (
        ros.collect(NavSatFix, "gps/filtered", raw=True),
        ros.collect(Imu, "imu/data", raw=True),
    )
    timeline = ahead_of_the_imu(timeline_of(recording))
    rig.feed(timeline, until=rig.in_map)
    run = fuse(recording, FusionSettings(**parameters))
    offline = run.trajectory()
    assert_same_track(rig.in_map, offline, recording.fixes)

    ros.wait_until(lambda: len(fixes) == len(imus) == len(offline))
    fix, imu, last = deserialize_message(fixes[-1], NavSatFix), decode_imu(imus[-1]), offline[-1:]
    place = [fix.latitude, fix.longitude, fix.altitude]
    assert place == pytest.approx(last.select("lat", "lon", "alt")[0], abs=1e-9)
    assert np.sqrt(fix.position_covariance[::4]) == pytest.approx(
        last.select("std_e", "std_n", "std_u")[0]
    )
    rpy = Rotation.from_quat(imu.quat_xyzw).as_euler("xyz", degrees=True)
    assert rpy == pytest.approx(last.select("roll", "pitch", "yaw")[0], abs=1e-6)
    assert imu.frame_id == fix.header.frame_id == "base_link"
    assert imu.accel == pytest.approx(recording.imu().accel[-1], abs=0.5)

    def trusted(status, _):
        rig.publishers[IMU_TOPIC].publish(timeline[-1].message)  # a silent IMU is an error
        return status.level == OK

    _, values = ros.diagnostic("fusion", trusted)
    assert values["mode"] == "aided"
    assert float(values["wheel_scale"]) == pytest.approx(1.05, abs=0.02)
    for name in ("gnss_velocity", "wheel_speed", "heading", "magnetometer", "barometer"):
        entry = ros.latest_diagnostics[f"fusion: {name}"]
        assert int(entry["fused"]) == run.status.aids[name].fused > 0
        assert float(entry["test_ratio"]) == pytest.approx(run.status.aids[name].test_ratio, 1e-3)


def test_aids_are_read_in_the_other_types_that_drivers_use(ros):
    simulation = drive(12, aids=("wheel_speed", "heading"))

    def converted(event):
        old = event.message
        if event.topic == "gps/vel":
            new = TwistStamped(header=old.header)
            fill(new.twist.linear, xyz(old.twist.twist.linear)[:2])
        elif event.topic == "gps/heading":
            new = QuaternionStamped(header=old.header, quaternion=old.orientation)
        elif event.topic == "wheel/odometry":
            new = Float64(data=old.twist.twist.linear.x)
        else:
            return event
        return event._replace(message=new)

    types = {"gps/vel": TwistStamped, "gps/heading": QuaternionStamped, "wheel/odometry": Float64}
    rig = Rig(ros, simulation.recording, types=types)
    rig.feed([converted(event) for event in timeline_of(simulation.recording)], until=rig.in_map)
    rig.health("aided")
    for name in ("gnss_velocity", "wheel_speed", "heading"):
        entry = ros.latest_diagnostics[f"fusion: {name}"]
        assert int(entry["fused"]) > 30
        assert entry["rejected"] == "0"
    assert len(ros.latest_diagnostics["fusion: gnss_velocity"]["innovation"].split()) == 2


def test_absent_orientation_and_bad_fixes_from_best_effort_drivers(ros):
    simulation = drive(16, outages=[(12, 16)])
    recording, fixes = simulation.recording, simulation.recording.fixes
    fixes.lat_deg[0] = fixes.lon_deg[0] = 0.0
    fixes.lat_deg[1] = math.nan
    fixes.status[2:4] = -1, -2
    fixes.lat_deg[2:4] += 1.0

    def zeroed(event):
        if event.topic != IMU_TOPIC:
            return event
        return event._replace(
            message=encode_imu(decode_imu(event.message)._replace(quat_xyzw=[0.0] * 4))
        )

    timeline = [zeroed(event) for event in timeline_of(recording)]
    rig = Rig(ros, recording, {"use_imu_orientation": True}, best_effort=True)
    rig.feed(between(timeline, 0, 2), until=rig.in_map)
    status, values = rig.health("aligning")
    assert status.level != OK
    assert sum(int(count) for key, count in values.items() if key.startswith("skipped")) == 4
    assert float(ros.latest_diagnostics["fusion: datum"]["latitude"]) == pytest.approx(
        fixes.lat_deg[4], abs=1e-9
    )
    assert rig.in_map.values[-1, POSE_COV + 35] > 1.0  # the heading is unknown

    rig.feed(between(timeline, 2, 16), until=rig.in_map)
    rig.health("coasting")
    assert "fusion: imu_orientation" not in ros.latest_diagnostics
    assert np.isfinite(rig.in_map.values).all()
    assert np.isfinite(rig.in_odom.values).all()
    status, _ = ros.diagnostic("fusion", lambda status, _: status.level == ERROR)
    assert "the IMU is silent" in status.message
    ros.wait_for_log(rig.child, "/gps/fix has gone silent")
    assert rig.child.stop(signal.SIGTERM) == 0


def test_a_seek_back_is_a_clean_reset_but_late_data_is_not(ros):
    recording = drive(14).recording
    timeline = timeline_of(recording)
    rig = Rig(ros, recording, {"use_sim_time": True})
    rig.feed(
        between(timeline, 0, 10) + between(timeline, 9.5, 9.6) + between(timeline, 10, 15),
        until=rig.in_map,
    )
    assert rig.health("aided")[1]["resets"] == "0"
    assert (np.diff(rig.in_map.stamps) > 0).all()
    ros.wait_until(lambda: len(rig.in_odom.raw) == len(rig.in_map.raw))
    first = rig.in_map.values[-1], rig.in_odom.values[-1]

    rig.in_map.raw.clear()
    rig.in_odom.raw.clear()
    rig.feed(timeline, until=rig.in_map)
    ros.wait_until(lambda: len(rig.in_odom.raw) == len(rig.in_map.raw))
    assert rig.in_map.stamps[0] < at(1.5)
    assert rig.in_map.values[-1, :3] == pytest.approx(first[0][:3], abs=0.1)
    assert rig.in_odom.values[0, :3] == pytest.approx([0, 0, 0])
    assert np.hypot(*rig.in_odom.values[-1, :2]) == pytest.approx(np.hypot(*first[1][:2]), 0.1)
    assert rig.health("aided")[1]["resets"] == "1"


def test_initialpose_gives_the_heading_in_a_turned_map(ros):
    simulation = drive(motion=motion.scripted(4, rpy=lambda t: (0, 0, 2.0)))
    fixes = simulation.recording.fixes
    datum = [float(fixes.lat_deg[0]), float(fixes.lon_deg[0]), 0.5]
    rig = Rig(ros, simulation.recording, {"datum": datum, "output_rate": 10})
    imus, hints = (
        ros.collect(Imu, "imu/data"),
        ros.publisher(PoseWithCovarianceStamped, "initialpose"),
    )
    rig.feed([])
    for frame, yaw in (("map", 1.5), ("odom", -1.0)):
        hint = PoseWithCovarianceStamped(header=header(0, frame))
        fill(hint.pose.pose.orientation, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
        hint.pose.covariance[35] = 0.0685  # as RViz sends it
        hints.publish(hint)
    ros.wait_for_log(rig.child, "give it in map, not odom")
    rig.feed(between(timeline_of(simulation.recording), 0, 3.91), until=rig.in_map)
    assert rig.in_map.rpy[-1, 2] == pytest.approx(1.5, abs=0.26)  # the hint's σ
    assert rig.in_map.values[-1, POSE_COV + 35] < 0.1
    assert np.diff(rig.in_map.stamps[1:]) == pytest.approx(1e8)
    ros.wait_until(lambda: len(imus) == len(rig.in_map.raw))
    assert 2 * math.atan2(
        imus[-1].orientation.z, imus[-1].orientation.w
    ) % math.tau == pytest.approx(2.0, abs=0.26)


def test_a_driver_on_imu_data_is_not_fed_its_own_output_and_a_wrong_type_is_named(ros):
    recording = replace(drive(2).recording, gnss_velocity=None)
    warm_cache()
    child = ros.start("fusion", remap={"imu/data_calibrated": "imu/data"})
    ros.publisher(String, "gps/vel", readers=0)
    rig = Rig(ros, recording, child=child, imu_topic="imu/data")
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert ros.node.count_publishers("imu/data") == 1
    assert "-r imu/data:=TOPIC" in child.log
    ros.wait_for_log(child, "/gps/vel is not used: it carries std_msgs/msg/String")
    assert ros.diagnostic("fusion: /imu/data")[1]["messages"] == str(len(recording.imu()))


def test_the_node_stays_off_imu_data_while_a_driver_publishes_there(ros):
    recording = drive(2).recording
    rig = Rig(ros, recording)
    imus = ros.collect(Imu, "imu/data")
    ros.publisher(Imu, "imu/data")
    ros.wait_for_log(rig.child, "/imu/data has another publisher")
    assert rig.health("waiting")[0].level in (WARN, ERROR)
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert not imus
