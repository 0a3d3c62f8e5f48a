"""config/robot.rviz. RViz passes over a name that it does not know, in silence."""

from pathlib import Path

import yaml

from imu_cal_nav.nodes.fusion.settings import INTERFACES, FusionNodeSettings

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "config" / "robot.rviz").read_text())
MANAGER = CONFIG["Visualization Manager"]
# By class in rviz_default_plugins: the properties that its source declares, of those we may use.
PROPERTIES = {
    "Grid": {"Plane Cell Count", "Cell Size"},
    "TF": {"Show Names", "Show Axes", "Show Arrows"},
    "Odometry": {"Topic", "Keep", "Position Tolerance", "Angle Tolerance", "Shape", "Covariance"},
    "MoveCamera": set(),
    "SetInitialPose": {"Topic"},
    "SetGoal": {"Topic"},
    "TopDownOrtho": {"Scale", "Angle", "Target Frame"},
}
ITEMS = [*MANAGER["Displays"], *MANAGER["Tools"], MANAGER["Views"]["Current"]]


def topics_of(name):
    return {item["Topic"]["Value"] for item in ITEMS if item["Class"].endswith(f"/{name}")}


def test_every_class_and_property_is_one_of_rviz():
    for item in ITEMS:
        name = item["Class"].removeprefix("rviz_default_plugins/")
        assert item.keys() - {"Class", "Name", "Enabled"} <= PROPERTIES[name]
    assert all(display["Enabled"] for display in MANAGER["Displays"])


def test_its_topics_and_frames_are_the_fusion_nodes():
    def ours(role, kind):
        return {f"/{i.name}" for i in INTERFACES if (i.role, i.type) == (role, kind)}

    assert topics_of("Odometry") == ours("out", "nav_msgs/Odometry")
    (pose,) = topics_of("SetInitialPose")
    assert pose in ours("in", "geometry_msgs/PoseWithCovarianceStamped")
    settings = FusionNodeSettings()
    assert MANAGER["Global Options"]["Fixed Frame"] == settings.map_frame
    assert MANAGER["Views"]["Current"]["Target Frame"] == settings.base_link_frame
