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
        "extra_sources": ("imu",),
    }
    assert result["arguments"] == {
        "imu_topic": "/xsens,/camera",
        "wheel_topic": "/wheels",
        "other_odometry_topic": "/lidar",
        "pose_topic": "/amcl_pose",
    }
    left_out = {text.split(": ")[1] for text in result["left_out"]}
    assert left_out == {"odom2", "process_noise_covariance"}


def test_further_devices_and_the_utm_frame_are_carried_over(cli, tmp_path):
    ekf = sensor("odom0", "front", 6) | sensor("twist0", "rear", 6)
    ekf |= sensor("odom1", "odometry/gps", 0, 1) | sensor("odom2", "/odometry/gps_rear", 0, 1)
    for number in range(3):
        ekf |= sensor(f"imu{number}", f"imu{number}", 11)
    navsat = {
        "broadcast_cartesian_transform": True,
        "broadcast_utm_transform_as_parent_frame": True,
    }
    outcome = cli(*write(tmp_path, ekf=ekf, navsat=navsat))
    settings = read_node_settings(tmp_path / "new.yaml", "fusion", FusionNodeSettings)
    assert sorted(settings.extra_sources) == ["fix", "imu", "wheel"]
    assert (settings.utm_frame, settings.utm_frame_as_parent) == ("utm", True)
    assert settings.tf_mode == "full"  # or the fixes would reach no transform
    assert {"wheel_topic:=front,rear", "imu_topic:=imu0,imu1"} <= set(outcome.out.split())
    assert "imu2 is not read" in outcome.out


@pytest.mark.parametrize("nested", [False, True])
def test_a_file_of_ros_1_is_read_too(cli, tmp_path, nested):
    words, values = write(tmp_path), sensor("odom0", "wheels", 6) | {"two_d_mode": True}
    (tmp_path / "old.yaml").write_text(yaml.safe_dump({"ekf": values} if nested else values))
    assert "wheel_topic:=wheels" in cli(*words).out
    assert "planar: true" in (tmp_path / "new.yaml").read_text()


def test_a_local_filter_alone_leaves_the_map_to_another_node(cli, tmp_path):
    outcome = cli(*write(tmp_path, ekf=sensor("imu0", "my imu", 11)))
    assert "'imu_topic:=my imu'" in outcome.out
    assert "tf_mode: odom" in (tmp_path / "new.yaml").read_text()


@pytest.mark.parametrize("section", [{"max_beams": 60}, sensor("imu0", "imu") | {"two_d_mode": 3}])
def test_a_file_that_is_no_such_thing_is_refused_in_one_line(cli, tmp_path, section):
    outcome = cli(*write(tmp_path, node=section))
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert not (tmp_path / "new.yaml").exists()
