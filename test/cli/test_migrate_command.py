import json

import pytest
import yaml

from imu_cal_nav.core.params_file import read_node_settings
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings


def sensor(name, topic, *fused, **options):
    flags = [index in fused for index in range(15)]
    return {name: topic, f"{name}_config": flags, **{f"{name}_{k}": v for k, v in options.items()}}


def write(folder, **sections):
    text = yaml.safe_dump({name: {"ros__parameters": v} for name, v in sections.items()})
    (folder / "old.yaml").write_text(text)
    return "migrate", folder / "old.yaml", "-o", folder / "new.yaml"


def test_two_filters_and_navsat_transform_become_one_node(cli, tmp_path):
    local = {"two_d_mode": True, "base_link_frame": "base_footprint", "use_control": False}
    local |= sensor("odom0", "/wheels", 6, 11) | sensor("imu0", "/xsens", 5, 11)
    local |= sensor("odom1", "/lidar", 0, 1, differential=True) | sensor("imu1", "/camera", 11)
    in_map = local | {"world_frame": "map", "process_noise_covariance": [1.0]}
    in_map |= sensor("odom2", "odometry/gps", 0, 1) | sensor("pose0", "/amcl_pose", 0, 1, 5)
    navsat = {"yaw_offset": 1.5707963, "wait_for_datum": True, "datum": [55.9, -3.2, 0.5]}
    result = json.loads(cli(*write(tmp_path, a=local, b=in_map, navsat=navsat), "--json").out)
    settings = read_node_settings(tmp_path / "new.yaml", "fusion", FusionNodeSettings)
    assert settings.changed() == {
        "vehicle": "car",
        "planar": True,
        "base_link_frame": "base_footprint",
        "tf_mode": "full",
        "use_imu_orientation": True,
        "imu_yaw_offset_deg": 90.0,
        "wait_for_datum": True,
        "datum": (55.9, -3.2, 0.5),
    }
    assert result["arguments"] == {
        "imu_topic": "/xsens",
        "wheel_topic": "/wheels",
        "other_odometry_topic": "/lidar",
        "pose_topic": "/amcl_pose",
    }
    left_out = {text.split(": ")[1] for text in result["left_out"]}
    assert left_out == {"imu1", "odom2", "process_noise_covariance"}


def test_a_local_filter_alone_leaves_the_map_to_another_node(cli, tmp_path):
    outcome = cli(*write(tmp_path, ekf=sensor("imu0", "my imu", 11)))
    assert "'imu_topic:=my imu'" in outcome.out
    assert "tf_mode: odom" in (tmp_path / "new.yaml").read_text()


@pytest.mark.parametrize("section", [{"max_beams": 60}, sensor("imu0", "imu") | {"two_d_mode": 3}])
def test_a_file_that_is_no_such_thing_is_refused_in_one_line(cli, tmp_path, section):
    outcome = cli(*write(tmp_path, node=section))
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert not (tmp_path / "new.yaml").exists()
