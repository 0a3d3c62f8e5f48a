"""Setting the pose, and going on from a state file."""

import math
from dataclasses import replace
from pathlib import Path

import field_robot
import numpy as np
import pytest
from field_robot import Robot, in_metres, never, on_earth, wrapped

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.nodes.fusion.state_file import State, load_state, save_state

CAR = FusionSettings(vehicle="car", antenna_position=(0.0, 0.0, 0.0))
FIXTURE = Path(__file__).parents[1] / "fixtures" / "state_1.json"


def play(navigator, recording):
    """Feed as the node does, with fixes 0.3 s late. Return x, y and yaw."""
    imu, wheels, fixes = recording.imu(), recording.wheel_speed, recording.fixes
    speeds = dict(zip(wheels.stamp_ns.tolist(), wheels.value, strict=True))
    late = {int(ns) + 300_000_000: row for row, ns in enumerate(fixes.stamp_ns if fixes else ())}
    for stamp_ns, gyro, accel in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
        if stamp_ns in speeds:
            navigator.add_wheel_speed(stamp_ns, speeds[stamp_ns], 0.02)
        if (at := late.get(stamp_ns)) is not None:
            place = fixes.lat_deg[at], fixes.lon_deg[at], fixes.alt[at]
            navigator.check_resumed_pose(*place[:2], 0.02)
            navigator.add_fix(int(fixes.stamp_ns[at]), *place, fixes.std_enu[at])
        row = navigator.advance(stamp_ns, gyro, accel, math.nan)
    yaw = yaw_of(tuple(row[est.QUAT_NB : est.RATE_B].tolist()))
    return np.array([*in_metres(row[est.LAT], row[est.LON]), yaw])


def go_on(navigator, robot, *command, **options):
    first = len(robot.rows)
    return play(navigator, robot.drive(*command).recording(first, **options))


def place(x, y):
    return tuple(map(float, on_earth(np.array(x), np.array(y))))


@pytest.fixture(scope="module")
def parked(tmp_path_factory):
    robot, navigator = Robot().tour(3).drive(3), NodeNavigator(CAR, None)
    play(navigator, robot.recording())
    path = tmp_path_factory.mktemp("state") / "new" / "state.json"
    save_state(path, State(navigator.learnt(1.0), (0, 0, 0, 1, 0, 0, 0), None, ""))
    return robot.pose, load_state(path).learnt


def resumed(learnt, settings=CAR):
    navigator = NodeNavigator(settings, None)
    navigator.resume(learnt)
    return navigator


def test_with_fixes_the_heading_is_set_every_time_and_the_position_never():
    robot, navigator = Robot().tour(2).drive(2), NodeNavigator(CAR, None)
    play(navigator, robot.recording())
    for yaw in (-1.0, 3.0, 0.5):
        navigator.set_pose(place(50.0, 50.0), 0.5, yaw, 0.26)
        assert go_on(navigator, robot, 1) == pytest.approx([*robot.pose[:2], yaw], abs=0.08)
        assert navigator.status().mode == "aided"


def test_without_a_fix_the_position_is_set_too():
    settings = replace(CAR, imu_position=(0.5, 0.0, 0.0), antenna_position=(0.5, 0.0, 0.0))
    robot, navigator = Robot(7.0, -4.0, 1.0), NodeNavigator(settings, None)
    navigator.set_pose(place(7.0, -4.0), 0.5, 1.0, 0.05)
    assert go_on(navigator, robot, 3, fixes=never) == pytest.approx(robot.pose, abs=0.03)
    assert go_on(navigator, robot, 4, 0.5, fixes=never) == pytest.approx(robot.pose, abs=0.12)
    assert navigator.status().mode == "coasting"


@pytest.mark.parametrize("std", [1e9, 1e150])
def test_a_pose_whose_variance_means_unknown_does_not_upset_the_filter(std):
    robot, navigator = Robot(7.0, -4.0, 1.0), NodeNavigator(CAR, None)
    navigator.set_pose(place(0.0, 0.0), std, 1.0, 0.05)
    assert go_on(navigator, robot, 4, fixes=lambda t: t > 1) == pytest.approx(robot.pose, abs=0.1)
    assert navigator.status().resets == 0


@pytest.mark.parametrize("fixes", [never, lambda t: t >= 0, lambda t: t > 1])
def test_a_robot_that_has_not_moved_knows_its_heading_and_its_wheels(parked, fixes):
    robot, navigator = Robot(*parked[0], seed=1), resumed(parked[1])
    assert go_on(navigator, robot, 3, fixes=fixes) == pytest.approx(robot.pose, abs=0.05)
    assert navigator.status().mode == ("coasting" if fixes is never else "aided")
    scale = navigator.status().estimated["wheel_scale"].value
    assert scale == pytest.approx([field_robot.WHEEL_SCALE], abs=0.01)


@pytest.mark.parametrize("fixes", [lambda t: t >= 0, lambda t: t > 1])
def test_a_robot_that_was_carried_off_seeks_its_heading(parked, fixes):
    robot, navigator = Robot(30.0, 5.0, -1.0, seed=1), resumed(parked[1])
    assert go_on(navigator, robot, 3, fixes=fixes)[:2] == pytest.approx([30, 5], abs=0.1)
    assert navigator.status().mode == "aligning"
    assert "from its saved pose" in navigator.take_warnings()[0]


@pytest.mark.parametrize("turn", [0.7, -1.6, 3.1])
def test_the_first_motion_shows_that_it_was_turned_on_the_spot(parked, turn):
    robot, navigator = Robot(*parked[0] + [0, 0, turn], seed=1), resumed(parked[1])
    go_on(navigator, robot, 2)
    error = go_on(navigator, robot, 10, 0.8) - robot.pose
    assert [*error[:2], wrapped(error[2])] == pytest.approx([0, 0, 0], abs=0.1)


def test_a_filter_for_a_new_mounting_keeps_what_was_learnt():
    robot, navigator = Robot().tour(3).drive(2), NodeNavigator(CAR, None)
    play(navigator, robot.recording())
    navigator = navigator.successor(replace(CAR, imu_position=(0.0, 0.0, 0.0)))
    assert go_on(navigator, robot, 1.5) == pytest.approx(robot.pose, abs=0.06)
    status = navigator.status()
    assert status.mode == "aided"
    assert status.estimated["wheel_scale"].value[0] == pytest.approx(1.04, abs=0.01)


def test_a_file_of_version_1_opens():
    state = load_state(FIXTURE)
    assert state.learnt.blocks["wheel_speed.scale"].value == (0.04,)
    assert (state.learnt.pose.yaw, state.odom[0], state.datum.lat_deg) == (1.5, 3.0, 48.0)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("}\n", ""),
        ("0.04", "NaN"),
        ("0.04", '"x"'),
        ('"version": 1', '"version": 2'),
        ("48.0", "99"),
    ],
)
def test_a_damaged_file_is_refused_whole(tmp_path, old, new):
    (path := tmp_path / "state.json").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"damaged|version 2"):
        load_state(path)
