"""cmax.launch.py on the topics of libcaer_driver. Start the driver yourself.

It publishes CameraInfo only along with frames, so give calib:=FILE unless those are on.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

TOPICS = {"events": "/event_camera/events", "camera_info": "/event_camera/camera_info"}


def generate_launch_description() -> LaunchDescription:
    topics = [DeclareLaunchArgument(name, default_value=topic) for name, topic in TOPICS.items()]
    main = PythonLaunchDescriptionSource(str(Path(__file__).with_name("cmax.launch.py")))
    return LaunchDescription([GroupAction([*topics, IncludeLaunchDescription(main)])])
