"""Play a bag or any other recording into cmax_ros. Takes the arguments of cmax.launch.py too."""

import shlex
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import get_logger
from launch_ros.actions import Node

from cmax_ros.nodes.launching import guarded, on_failure

ARGUMENTS = {
    "recording": (None, "A file, a bag, or a folder with events.txt."),
    "rate": ("1.0", "Speed, where 1 is real time."),
    "loop": ("false", "true: start again at the end."),
    "play_flags": ("", "More flags for cmax play, such as '--poses poses.txt --start +5'."),
}
REMAPPED = {
    "events": "events",
    "camera_info": "camera_info",
    "pose": "pose",
    "tf": "/tf",
    "tf_static": "/tf_static",
}


def player(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    if (loop := given["loop"].lower()) not in ("true", "false", "1", "0"):
        get_logger().warning(f"the launch argument loop: {loop!r} is neither true nor false; playing once")
    arguments = ["play", str(Path(given["recording"]).expanduser()), "--rate", given["rate"]]
    arguments += ["--loop"] * (loop in ("true", "1")) + shlex.split(given["play_flags"])
    return [
        Node(
            package="cmax_ros",
            executable="cmax",
            namespace=given.get("namespace", ""),
            arguments=arguments,
            remappings=[
                (topic, given[name]) for name, topic in REMAPPED.items() if given.get(name, topic) != topic
            ],
            output="screen",
            on_exit=on_failure(__file__, "the recording could not be played"),
        )
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    main = PythonLaunchDescriptionSource(str(Path(__file__).with_name("cmax.launch.py")))
    return LaunchDescription(
        [GroupAction([*arguments, IncludeLaunchDescription(main), guarded(__file__, player)])]
    )
