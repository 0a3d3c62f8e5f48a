"""ROS parameter files without ROS."""

import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.params_file import read_node_parameters, write_node_parameters

MIXED = """\
/**:
  ros__parameters: {use_sim_time: true, rate: 1}
robot:
  fusion:
    ros__parameters:
      rate: 2
      antenna: {position: [0, 0, 1.5]}
/robot/correction:
  ros__parameters: {profile: imu.yaml}
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "params.yaml").write_text(text)
        return tmp_path / "params.yaml"

    return write


@pytest.mark.parametrize(
    "key", ["fusion", "/fusion", "/**", "/**/fusion", "/a/b/fusion", "/*/fusion", "/a/**", "/a/*"]
)
def test_every_way_to_name_the_node(file, key):
    text = f"{key}:\n  ros__parameters: {{a: 1}}\nother:\n  ros__parameters: {{b: 2}}"
    assert read_node_parameters(file(text), "fusion") == {"a": 1}


def test_namespaces_nested_names_and_order(file):
    own = {"rate": 2, "antenna.position": [0, 0, 1.5]}
    assert read_node_parameters(file(MIXED), "fusion") == {"use_sim_time": True, **own}
    assert read_node_parameters(file(MIXED), "fusion", wildcards=False) == own
    assert read_node_parameters(file(MIXED), "/elsewhere/fusion")["rate"] == 1


def test_plain_lines_and_an_empty_file(file):
    assert read_node_parameters(file("vehicle: car"), "fusion") == {"vehicle": "car"}
    assert read_node_parameters(file("# nothing"), "fusion") == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ekf: {ros__parameters: {a: 1}}", "no section for the node 'fusion'.*ekf"),
        ("fusion: {ros_parameters: {a: 1}}", "did you mean 'ros__parameters'"),
        ("fusion: {ros__parameters: {a: 1}, b: 2}", "'b' stands beside"),
        ("/a/fusion: {ros__parameters: {}}\n/b/fusion: {ros__parameters: {}}", "/a/fusion, /b/"),
        ("[1, 2]", "not a parameter file"),
    ],
)
def test_files_that_would_be_misread_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_node_parameters(file(text), "fusion")


def test_writing_keeps_the_rest_and_wins_over_wildcards(file):
    path = file(MIXED + "/robot/**:\n  ros__parameters: {rate: 3}\n")
    write_node_parameters(
        path, "fusion", {"rate": 4, "lever": (1, 0.5), "antenna.position": None}, path
    )
    found = read_node_parameters(path, "fusion")
    assert found == {"use_sim_time": True, "rate": 4, "lever": [1.0, 0.5]}
    assert isinstance(found["lever"][0], float)  # ROS refuses a list of mixed types
    assert read_node_parameters(path, "correction")["profile"] == "imu.yaml"
