"""The launch files under the real launch, alone and inside a robot's bringup."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not find_spec("launch_ros"), reason="launch_ros is not installed, and has no wheel"
)
LAUNCH = Path(__file__).resolve().parents[2] / "launch"
RUNNER = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource

arguments, service = [word.split(":=", 1) for word in sys.argv[2:]], LaunchService()
top = IncludeLaunchDescription(AnyLaunchDescriptionSource(sys.argv[1]), launch_arguments=arguments)
service.include_launch_description(LaunchDescription([top]))
sys.exit(service.run())
"""
BRINGUP = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    return LaunchDescription([
        DeclareLaunchArgument("model", default_value="waffle"),
        IncludeLaunchDescription(PythonLaunchDescriptionSource({ours!r}), launch_arguments={arguments!r}.items()),
        DeclareLaunchArgument("params_file", default_value="nav2.yaml"),
        DeclareLaunchArgument("use_sim_time", default_value="true"),
        LogInfo(msg=["own: ", *map(LaunchConfiguration, ("model", "params_file", "use_sim_time"))]),
        ExecuteProcess(cmd=["sh", "-c", "while [ ! -e {go} ]; do sleep 0.1; done; echo drove on"], output="screen"),
    ])
"""


@pytest.fixture
def launch(tools, tmp_path):
    """Runs a launch file, with our package where launch_ros looks for it."""
    prefix, started = tmp_path / "install", []
    for folder in ("share/ament_index/resource_index/packages", "lib/cmax_ros"):
        (prefix / folder).mkdir(parents=True)
    (prefix / "share/ament_index/resource_index/packages/cmax_ros").touch()
    for name in ("cmax", "cmax_node"):
        (prefix / "lib/cmax_ros" / name).symlink_to(tools.executable(name)[0])
    env = dict(
        os.environ, AMENT_PREFIX_PATH=f"{prefix}:{os.environ['AMENT_PREFIX_PATH']}", PYTHONUNBUFFERED="1"
    )
    env["ROS_LOG_DIR"] = str(tmp_path)

    def start(file, *arguments):
        (tmp_path / "run.py").write_text(RUNNER)
        started.append(tools.Process([sys.executable, tmp_path / "run.py", file, *arguments], env))
        return started[-1]

    yield start
    for process in started:
        process.popen.send_signal(signal.SIGINT)
        try:
            process.popen.wait(30)
        except subprocess.TimeoutExpired:
            process.popen.kill()
            raise


@pytest.mark.parametrize(
    ("file", "arguments", "failure"),
    [
        ("cmax.launch.py", {"min_depth": "5", "max_depth": "1"}, "process has died"),
        ("metavision.launch.py", {"min_depth": "near"}, "cmax_ros is not started"),
    ],
)
def test_a_bringup_keeps_its_processes_and_arguments_when_we_fail(
    launch, tools, tmp_path, file, arguments, failure
):
    text = BRINGUP.format(ours=str(LAUNCH / file), arguments=arguments, go=tmp_path / "go")
    (bringup := tmp_path / "robot.launch.py").write_text(text)
    process = launch(bringup)
    tools.until(lambda: failure in process.log, lambda: process.log)
    (tmp_path / "go").touch()
    assert process.popen.wait(tools.PATIENCE) == 0
    assert (
        "] drove on" in process.log
        and "own: wafflenav2.yamltrue" in process.log
        and "SIGINT" not in process.log
    )


def test_alone_a_bad_argument_is_an_error_and_a_failure_ends_everything(launch, tools, tmp_path):
    process = launch(LAUNCH / "cmax.launch.py", "model:=waffle")
    assert process.popen.wait(tools.PATIENCE) == 1 and "none of rotation" in process.log
    process = launch(LAUNCH / "replay.launch.py", f"recording:={tmp_path / 'none'}")
    process.popen.wait(tools.PATIENCE)
    assert "does not exist" in process.log


def test_a_numbered_frame_and_a_namespaced_tree(launch, rig, tools):
    space = rig.get_namespace()
    arguments = f"namespace:={space} frame_id:=0089 world_frame:=odom tf:=tf tf_static:=tf_static"
    process = launch(LAUNCH / "metavision.launch.py", *arguments.split())
    tools.until(lambda: "ready" in process.log, lambda: process.log)
    assert rig.get("frame_id")[0].string_value == "0089"
    rig.says("mapper", f"waiting for poses on {space}/tf")
