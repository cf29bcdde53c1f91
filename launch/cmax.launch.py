"""Run cmax_ros beside a camera driver or a bag."""

from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo
from launch.logging import get_logger
from launch_ros.actions import Node

from cmax_ros.core.settings import SPECS
from cmax_ros.nodes.launching import guarded, on_failure, parameter_file, runs_alone

ARGUMENTS = {
    "events": ("events", "The driver's event topic."),
    "camera_info": ("camera_info", "The driver's CameraInfo topic."),
    "pose": ("pose", "The camera's poses, for depth."),
    "range": ("range", "The distance to the plane, for a metric velocity."),
    "tf": ("/tf", "The TF topic; tf for a robot that keeps its tree in its namespace."),
    "tf_static": ("/tf_static", "The static TF topic; likewise tf_static."),
    "namespace": ("", "Put the nodes and their topics here; one for each camera."),
    "params_file": (
        "",
        "A parameter file, such as a copy of config/cmax.yaml. The arguments below override it.",
    ),
    "calib": ("", "A calibration file or its URL, used instead of camera_info."),
    "mask": ("", "An image of the sensor's size. Events at its black pixels are dropped."),
    "model": ("", "rotation, egomotion, homography or flow; rotation unless params_file names another."),
    "frame_id": ("", "The optical frame's name, instead of the events' own."),
    "panorama": ("", "true: remove the orientation's drift with a panorama."),
    "base_frame": ("", "Give twists and the IMU message in this frame."),
    "world_frame": ("", "Take the poses from /tf, in this frame."),
    "min_depth": ("", "The nearest depth that is searched (m)."),
    "max_depth": ("", "The farthest depth that is searched (m)."),
    "use_sim_time": ("", "true: follow /clock."),
    "split": ("false", "true: one process each for windows, estimator and mapper."),
    "rviz": ("false", "true: start rviz2."),
    "layout": ("motion", "The rviz layout: motion or depth."),
    "fixed_frame": ("", "rviz's fixed frame. By default it follows the twists' frame, or the map's."),
}
CHOICES = {"model": SPECS["model"].choices, "layout": ("motion", "depth")}
TOPICS = ("events", "camera_info", "pose", "range")
OUTPUTS = (
    "image",
    "image_uncorrected",
    "flow_color",
    "nearness",
    "outliers",
    "panorama",
    "heading_arrow",
    "twist",
    "depth",
    "points",
    "map",
)


def is_true(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text.lower() in ("true", "1")


def absolute(text: str) -> str:
    return text if "://" in text else str(Path(text).expanduser().absolute())


PARAMETERS = {
    "calib": absolute,
    "mask": absolute,
    "model": str,
    "frame_id": str,
    "panorama": is_true,
    "base_frame": str,
    "world_frame": str,
    "min_depth": float,
    "max_depth": float,
    "use_sim_time": is_true,
}


def parsed(name: str, text: str) -> object:
    """An argument that is no parameter is a switch."""
    try:
        return PARAMETERS.get(name, is_true)(text)
    except ValueError as error:
        raise ValueError(f"the launch argument {name}: {error}") from error


def has_rviz() -> bool:
    try:
        return bool(get_package_share_directory("rviz2"))
    except PackageNotFoundError:
        return False


def nodes(context: LaunchContext) -> list[Action]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    for name, choices in CHOICES.items():
        if given[name] and given[name] not in choices:
            problem = f"the launch argument {name} is {given[name]!r}, which is none of {', '.join(choices)}"
            if runs_alone(__file__):
                raise ValueError(problem)
            get_logger("cmax_ros").warning(f"{problem}: taking it for the including file's own")
            given[name] = ARGUMENTS[name][0]
    trees = [(f"/{topic}", given[topic]) for topic in ("tf", "tf_static") if given[topic] != f"/{topic}"]
    overrides = {name: parsed(name, given[name]) for name in PARAMETERS if given[name]}
    frame, rviz, split = given["fixed_frame"], parsed("rviz", given["rviz"]), parsed("split", given["split"])
    if rviz and not frame:
        # The drivers and the poses name their own frames, so the nodes hang one of a known name below those.
        frame = "_".join(filter(None, [*given["namespace"].split("/"), "cmax_view"]))
        overrides["view_frame" if given["layout"] == "motion" else "map_view_frame"] = frame
    files = [Path(given["params_file"]).expanduser()] if given["params_file"] else []
    if not all(file.is_file() for file in files):  # launch_ros would only warn, and run on the defaults.
        raise ValueError(f"params_file {files[0]} does not exist")
    executables = ("cmax_windows", "cmax_estimator", "cmax_mapper") if split else ("cmax_node",)
    actions = [
        Node(
            package="cmax_ros",
            executable=executable,
            namespace=given["namespace"],
            parameters=[*files, *([parameter_file(overrides)] if overrides else [])],
            remappings=[(topic, given[topic]) for topic in TOPICS if given[topic] != topic] + trees,
            output="screen",
            on_exit=on_failure(__file__, "a node failed"),
        )
        for executable in executables
    ]
    if rviz and not has_rviz():
        actions.append(LogInfo(msg="rviz2 is not installed, so this runs without it"))
    elif rviz:
        layout = Path(get_package_share_directory("cmax_ros"), "config", f"{given['layout']}.rviz")
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", str(layout), "-f", frame],
                remappings=[(f"/cmax/{topic}", f"cmax/{topic}") for topic in OUTPUTS] + trees,
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    # The group keeps our defaults out of an including file's arguments.
    return LaunchDescription([GroupAction([*arguments, guarded(__file__, nodes)])])
