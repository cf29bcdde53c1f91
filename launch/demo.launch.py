"""Simulate a camera, and play it into cmax_ros in a loop. Takes the arguments of cmax.launch.py too."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

MODELS = {
    "rotation": "rotation",
    "planar": "homography",
    "depth": "flow",
    "walk": "egomotion",
    "legs": "egomotion",
    "drive": "egomotion",
    "pan": "rotation",
    "passer": "rotation",
    "stars": "rotation",
}


def actions(context: LaunchContext) -> list:
    given, folder = context.launch_configurations, tempfile.mkdtemp(prefix="cmax_demo_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    scene = given["scene"]
    simulator = Node(
        package="cmax_ros", executable="cmax", arguments=["simulate", scene, folder], output="screen"
    )
    arguments = {
        "recording": folder,
        "loop": "true",
        "model": given.get("model") or MODELS[scene],
        "layout": "depth" if scene == "depth" else "motion",
    }
    source = PythonLaunchDescriptionSource(str(Path(__file__).with_name("replay.launch.py")))
    replay = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    then = OnProcessExit(target_action=simulator, on_exit=lambda done, _: None if done.returncode else replay)
    return [RegisterEventHandler(then), simulator]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scene", default_value="rotation", choices=list(MODELS), description="What to simulate."
            ),
            DeclareLaunchArgument("rviz", default_value="true", description="false: no rviz2."),
            OpaqueFunction(function=actions),
        ]
    )
