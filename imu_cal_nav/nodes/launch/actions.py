"""The launch files' common body: `plan` as actions of launch_ros."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from imu_cal_nav.nodes.launch.plan import arguments, commands


def describe(launch_file: str) -> LaunchDescription:
    """Return the description for share/imu_cal_nav/launch/NAME.launch.py."""
    path = Path(launch_file).absolute()
    name, share = path.name.partition(".")[0], path.parents[1]

    def start(context: Any) -> list[Node]:
        return [
            Node(
                package="imu_cal_nav",
                executable="imu-cal-nav",
                exec_name=words[0],
                arguments=words,
                output="screen",
                on_exit=Shutdown(reason=f"imu-cal-nav {words[0]} has ended"),
            )
            for words in commands(name, share, context.launch_configurations)
        ]

    declared = [
        DeclareLaunchArgument(key, default_value=item.default, description=item.description)
        for key, item in arguments(name, share).items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
