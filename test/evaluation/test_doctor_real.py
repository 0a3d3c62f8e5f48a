"""On real recordings, doctor reports the faults that they are known to have, and no others."""

import json

import pytest
from pytest import approx

UNSET, UNCHECKED, SHAKEN = "vertical part is unset", "not checked", "is shaken"
WILD = "departs from what the IMU felt"  # there it also departs from the change of height
# The settings that mend each, and words from every finding that is not ok, in order.
KNOWN = {
    "rtkx_car": (
        {"gnss_velocity_delay": approx(0.125, abs=0.03)},
        ["2% of the samples repeat", "velocity is 0.1"],
    ),
    "rtkx_walk": (
        {"gnss_velocity_delay": approx(0.13, abs=0.03)},
        ["34% of the samples repeat", "velocity is 0.1"],
    ),
    "x8_plane": ({"gnss_delay": approx(0.25, abs=0.03)}, ["late", WILD]),
    "swiss_wing": ({"gnss_delay": approx(0.27, abs=0.07)}, ["stamps jitter", "late", WILD]),
    "phantom_quad": ({"gnss_delay": approx(-0.075, abs=0.03)}, [SHAKEN, "early"]),
    "quad106": (
        {"gnss_delay": approx(0.14, abs=0.06)},
        ["1 gap(s), the longest of 0.4", "longitude is rounded to 0.9 m", "late", WILD],
    ),
    "kitti_car": (
        # Speed against the accelerometer gives −0.04 s, and the filter −0.077 s.
        {"gnss_delay": approx(-0.06, abs=0.02)},
        ["filled in 8 time(s), the longest for 1.6", "early"],
    ),
    "dresden_car": (
        {"gnss_delay": approx(0.8, abs=0.16), "gnss_velocity_delay": approx(0.5, abs=0.2)},
        [
            *(SHAKEN, "saturates 5 time(s) on z", UNSET, "differs from the change of position"),
            *("velocity is 0.", UNCHECKED, "only loosely", "bias is large, y -0.0", WILD),
        ],
    ),
    "katwijk_rover": ({"gnss_delay": approx(2.05, abs=0.25)}, ["late"]),
    "comma_highway": ({"gnss_delay": approx(-0.12, abs=0.03)}, [UNSET, "early", "z -0.07 rad/s"]),
    "unita_ros2": ({"gnss_delay": approx(-0.1, abs=0.03)}, ["early", "the antenna is at"]),
    "husky_ros1.bag": (
        {"imu_rpy_deg": [90, 0, -90]},
        [UNCHECKED, "too little acceleration", "likely mounting"],
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_real_recordings_get_their_known_faults_and_no_other(cli, shared_data, name):
    drive, (settings, words) = shared_data / "drives" / name, KNOWN[name]
    tables = [drive / "imu.csv", drive / "gnss.csv"]
    files = tables if drive.is_dir() else [shared_data / "bags" / name]
    result = json.loads(cli("doctor", *files, "--json").out)
    said = [found["message"] for found in result["findings"] if found["level"] != "ok"]
    assert len(said) == len(words), said
    assert all(word in message for word, message in zip(words, said, strict=True)), said
    assert result["parameters"] == ({"fusion": settings} if settings else {})


def test_float_solutions_are_counted_where_the_file_marks_them(cli, shared_data):
    path = shared_data / "formats/rtklib/gnss_1934_sf.pos"
    rows = [line.split() for line in path.read_text().splitlines() if not line.startswith("%")]
    floats = sum(float(row[5]) == 2 for row in rows)
    said = cli("doctor", shared_data / "drives/rtkx_car/imu.csv", path).err
    assert f"{floats} of {len(rows)} are float solutions" in said
