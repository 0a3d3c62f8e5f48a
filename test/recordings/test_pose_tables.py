"""Tables of odometry and of poses in the map, as spreadsheets leave them."""

import numpy as np
import pytest

from imu_cal_nav import InputError, open_recording

HEADER = "t,map_x,map_y,map_z,map_yaw,std_map_x\n"


def read(tmp_path, header, row):
    rows = (f"{n / 10},0,0,0,0,0,9.8\n" for n in range(10))
    (tmp_path / "imu.csv").write_text("t,gx,gy,gz,ax,ay,az\n" + "".join(rows))
    (tmp_path / "pose.csv").write_text(header + "".join(f"{n / 10},{row}\n" for n in range(10)))
    return open_recording([tmp_path / "imu.csv", tmp_path / "pose.csv"])


@pytest.mark.parametrize(
    ("units", "row"),
    [
        ("", "1.5,-2,0,90,"),
        ("-,-,-,-,-,-\n", "1.5,-2,0,90,0.1"),
        ("s,mm,mm,mm,rad,mm\n", "1500,-2000,0,1.570796,100"),
    ],
)
def test_an_empty_last_column_or_a_row_of_units(tmp_path, units, row):
    poses = read(tmp_path, HEADER + units, row).series("map_pose")
    assert poses.values == pytest.approx(np.tile([1.5, -2, 0, np.pi / 2], (10, 1)))


def test_a_missing_column_is_named(tmp_path):
    with pytest.raises(InputError, match="but no odom_z, odom_roll, odom_pitch"):
        read(tmp_path, "t,odom_x,odom_y,odom_yaw\n", "1,2,3")
