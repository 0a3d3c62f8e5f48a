"""On real recordings, doctor reports the faults that they are known to have, and no others."""

import json

import pytest
from pytest import approx

UNSET, UNCHECKED = "vertical part is unset", "not checked"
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
    "x8_plane": ({"gnss_delay": approx(0.25, abs=0.03)}, ["late"]),
    "swiss_wing": ({"gnss_delay": approx(0.27, abs=0.07)}, ["late"]),
    "phantom_quad": ({"gnss_delay": approx(-0.075, abs=0.03)}, ["early"]),
    "quad106": (
        {"gnss_delay": approx(0.14, abs=0.06)},
        ["1 gap(s), the longest of 0.4", "longitude is rounded to 0.9 m", "late"],
    ),
    "kitti_car": (
        {"gnss_delay": approx(-0.03, abs=0.03)},  # course against gyro −0.01, speed −0.05
        ["filled in 8 time(s), the longest for 1.6", "early"],
    ),
    "dresden_car": (
        # Doctor states ±0.14 s for the fixes of this poor receiver.
        {"gnss_delay": approx(0.8, abs=3 * 0.14), "gnss_velocity_delay": approx(0.5, abs=0.2)},
        [UNSET, "differs from the change of position", "velocity is 0.", UNCHECKED, "late"],
    ),
    "katwijk_rover": ({"gnss_delay": approx(2.05, abs=0.35)}, ["late"]),
    "comma_highway": ({"gnss_delay": approx(-0.12, abs=0.03)}, [UNSET, "early"]),
    "unita_ros2": ({"gnss_delay": approx(-0.1, abs=0.03)}, ["early"]),
    "husky_ros1.bag": ({"imu_rpy_deg": [90, 0, -90]}, [UNCHECKED, "likely mounting"]),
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
