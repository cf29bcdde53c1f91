"""cmax.launch.py on the topics of rpg_dvs_ros. Start the driver yourself.

That driver is ROS 1: bridge its topics, or play its bags with replay.launch.py.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

TOPICS = {"events": "/dvs/events", "camera_info": "/dvs/camera_info"}


def generate_launch_description() -> LaunchDescription:
    topics = [DeclareLaunchArgument(name, default_value=topic) for name, topic in TOPICS.items()]
    main = PythonLaunchDescriptionSource(str(Path(__file__).with_name("cmax.launch.py")))
    return LaunchDescription([GroupAction([*topics, IncludeLaunchDescription(main)])])
