"""The launch files' common body: `plan` as actions of launch_ros."""

import inspect
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from imu_cal_nav.nodes.launch.plan import LAUNCHES, arguments, commands, is_true, without_strays

_RESPAWN_DELAY_S = 2.0


def describe(launch_file: str) -> LaunchDescription:
    """Return the description for share/imu_cal_nav/launch/NAME.launch.py."""
    path = Path(launch_file).absolute()
    name, share = path.name.partition(".")[0], path.parents[1]
    declared = arguments(name, share)

    def start(context: Any) -> list[Node]:
        values = {key: context.launch_configurations[key] for key in declared}
        given, warnings = without_strays(values, _inherited(context))
        for text in warnings:
            get_logger("imu_cal_nav").warning(text)
        # Ending the launch ends a parent's other nodes too, which only a replay may do.
        ends_all = LAUNCHES[name].replay
        return [
            Node(
                package="imu_cal_nav",
                executable="imu-cal-nav",
                exec_name=words[0],
                arguments=words,
                output="screen",
                on_exit=Shutdown(reason=f"imu-cal-nav {words[0]} has ended") if ends_all else None,
                respawn=is_true(given, "respawn"),
                respawn_delay=_RESPAWN_DELAY_S,
            )
            for words in commands(name, share, given)
        ]

    declarations = [
        DeclareLaunchArgument(key, default_value=item.default, description=item.description)
        for key, item in declared.items()
    ]
    # The group keeps our defaults, such as params_file, from the files that are included later.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=start)])])


def _inherited(context: Any) -> set[str]:
    """Return the arguments that the include of our file does not pass itself.

    The context does not say where a value came from. But launch visits actions recursively, so
    that include is the nearest on the stack. `ros2 launch` makes one of its command line too.
    """
    for frame in inspect.stack(context=0):
        if isinstance(include := frame.frame.f_locals.get("entity"), IncludeLaunchDescription):
            passed = (
                normalize_to_list_of_substitutions(key) for key, _ in include.launch_arguments
            )
            return set(context.launch_configurations) - {
                perform_substitutions(context, key) for key in passed
            }
    return set()
