"""The guide's prompts, without ROS."""

import numpy as np
import pytest
from calibration_runs import ideal, noisy, sensor, stepped

from imu_cal_nav.calibration.coverage import FACES
from imu_cal_nav.calibration.guide import Guide
from imu_cal_nav.geometry.directions import unit


def prompts(guide, raw, chunk=13):
    return [line for i in range(0, len(raw), chunk) for line in guide.add(raw[i : i + chunk])]


@pytest.mark.parametrize("counts", [False, True])
def test_it_alternates_hold_and_turn_until_enough_is_covered(counts):
    guide = Guide(poses=18)
    lines = prompts(guide, sensor(counts=counts).distort(noisy(ideal())))
    assert guide.done
    assert [line[:4] for line in lines] == ["HOLD", "TURN"] * 17 + ["HOLD", "DONE"]


def test_doing_as_it_says_covers_the_sphere():
    guide, up, seen = Guide(poses=14), FACES[4], []
    for step in range(14):
        hold = sensor().distort(noisy(stepped([up]), step))
        hold.stamp_ns[:] += step * 5_000_000_000
        seen.append(up)
        asked = prompts(guide, hold)[-1].partition("Next, ")[2]
        up = unit(
            np.array([(f"+{axis}" in asked) - (f"-{axis}" in asked) for axis in "xyz"], float)
        )
    assert guide.done
    assert np.abs(np.array(seen[:6])).max(axis=1) == pytest.approx(1)
    assert (np.array(seen) @ np.array(seen).T - np.eye(14)).max() < 0.75


def test_it_shows_the_faces_and_counts_a_repeated_pose_once():
    lines = prompts(Guide(), noisy(stepped(FACES[[4, 0, 4]])))
    assert "2 of 18 poses, up so far [+x] [  ] [  ] [  ] [+z] [  ]" in lines[3]
    assert "there already" in lines[5]


def test_a_pose_that_ends_early_is_not_counted():
    lines = prompts(Guide(), noisy(stepped(FACES[[4, 4, 0, 2, 2, 2]], hold=2.0)))
    assert any("too soon" in line for line in lines)
    assert "2 of 18" in lines[-1]
