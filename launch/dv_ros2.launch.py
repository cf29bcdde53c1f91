"""cmax.launch.py on the topics of dv-ros2. Start the driver yourself.

Uncalibrated, it makes up a CameraInfo; give calib:=FILE in that case.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

TOPICS = {"events": "/events", "camera_info": "/camera_info"}


def generate_launch_description() -> LaunchDescription:
    topics = [DeclareLaunchArgument(name, default_value=topic) for name, topic in TOPICS.items()]
    main = PythonLaunchDescriptionSource(str(Path(__file__).with_name("cmax.launch.py")))
    return LaunchDescription([GroupAction([*topics, IncludeLaunchDescription(main)])])
