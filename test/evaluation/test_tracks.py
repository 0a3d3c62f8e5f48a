"""Thinning, interpolating and comparing trajectories."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.samples import POSE_COLUMNS, Trajectory
from imu_cal_nav.evaluation.trials import tracks


def track_of(stamp_ns, **columns):
    values = np.zeros((len(stamp_ns), len(POSE_COLUMNS)))
    for name, column in columns.items():
        values[:, POSE_COLUMNS.index(name)] = column
    return Trajectory(np.array(stamp_ns, np.int64), values, POSE_COLUMNS)


@given(st.lists(st.integers(1, 300), min_size=1, max_size=12), st.integers(4, 50))
def test_thinned_rows_are_even_bounded_and_keep_both_ends(sizes, limit):
    thinner, whole = tracks.Thinner(limit), track_of(range(sum(sizes)))
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        thinner.add(whole[end - size : end])
    kept = thinner.track().stamp_ns
    assert (kept[0], kept[-1]) == (0, len(whole) - 1)
    assert min(limit // 2, len(whole)) <= len(kept) <= limit + 1
    assert len(set(np.diff(kept[:-1]))) <= 1 and np.all(np.diff(kept) > 0)


def test_interpolation_takes_the_short_way_round_and_holds_at_the_ends():
    track = track_of([0, 100], lon=[179.9, -179.9], yaw=[-170, 170], alt=[0, 8])
    found = tracks.interpolated(track, np.array([-50, 25, 500]))
    assert found.column("alt") == pytest.approx([0, 2, 8])
    assert (found.column("lon")[1], found.column("yaw")[1]) == pytest.approx((179.95, -175))


def test_errors_are_metres_and_degrees_even_where_the_reference_has_no_height():
    estimate = track_of([0], lat=1e-5, lon=-180 + 1e-5, alt=7, yaw=-179)
    error = tracks.pose_errors(estimate, track_of([0], lon=180, alt=np.nan, yaw=179))[0]
    assert error[[0, 1, 8]] == pytest.approx([1.113, 1.106, 2], abs=1e-3)
    assert np.isnan(error[2])


def test_an_offset_turns_with_the_vehicle():
    facing_north = track_of([0], lat=50, lon=8, yaw=90)
    error = tracks.pose_errors(tracks.moved(facing_north, (2.0, 1.0, 0.5)), facing_north)
    assert error[0, :3] == pytest.approx([-1, 2, 0.5], abs=1e-5)
