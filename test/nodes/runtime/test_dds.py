"""The user's choices of DDS, each in a network namespace of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from samples import CAMERA, SIZE, short_clip

from cmax_ros.io.output.writers import write_recording
from cmax_ros.nodes.runtime.dds import choose_profile

CONFIG = Path(__file__).parents[3] / "config"
LISTENER = """
import rclpy
from geometry_msgs.msg import TwistStamped
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(TwistStamped, "cmax/twist", lambda m: print("twist", flush=True), 100)
rclpy.spin(node)
"""
SERVER = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
<participant profile_name="server" is_default_profile="true"><rtps>
<prefix>44.53.00.5f.45.50.52.4f.53.49.4d.41</prefix>
<builtin><discovery_config><discoveryProtocol>SERVER</discoveryProtocol></discovery_config>
<metatrafficUnicastLocatorList><locator><udpv4><address>127.0.0.1</address><port>11811</port></udpv4></locator>
</metatrafficUnicastLocatorList></builtin></rtps></participant></profiles>
"""


@pytest.mark.parametrize(
    ("environment", "roomy", "expected"),
    [
        ({}, True, "fastdds_shared_memory.xml"),
        ({}, False, "fastdds_small_memory.xml"),
        ({"ROS_LOCALHOST_ONLY": "0"}, True, "fastdds_shared_memory.xml"),
        ({"ROS_LOCALHOST_ONLY": "1"}, True, "fastdds_localhost.xml"),
        ({"ROS_LOCALHOST_ONLY": "1"}, False, None),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, True, None),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, True, None),
        ({"CMAX_SHARED_MEMORY": "0"}, True, None),
    ],
)
def test_the_users_choice_wins_over_our_profile(environment, roomy, expected):
    assert choose_profile(environment, roomy) == expected
    assert expected is None or ("interfaceWhiteList" in (CONFIG / expected).read_text()) == (
        "localhost" in expected
    )


@pytest.fixture
def alone(ros):
    name = f"cmax{os.getpid()}alone"
    try:
        subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"making a network namespace needs root and iproute2: {error}")
    try:
        subprocess.run(["ip", "-n", name, "link", "set", "lo", "up", "multicast", "on"], check=True)
        subprocess.run(["ip", "-n", name, "route", "add", "224.0.0.0/4", "dev", "lo"], check=True)
        yield ["ip", "netns", "exec", name]
    finally:
        subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.mark.parametrize(
    "choice",
    [
        {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811"},
        {"ROS_LOCALHOST_ONLY": "1"},
    ],
    ids=lambda choice: next(iter(choice)),
)
def test_the_node_answers_under_the_users_choice(alone, tools, tmp_path, choice):
    write_recording(tmp_path / "clip.npz", [short_clip()[1]], SIZE, CAMERA)
    plain = {k: v for k, v in os.environ.items() if "PROFILES_FILE" not in k}
    plain |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT", "ROS_LOCALHOST_ONLY": "0"}
    (tmp_path / "server.xml").write_text(SERVER)
    serving = dict.fromkeys(
        ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"), str(tmp_path / "server.xml")
    )
    idle = "import rclpy; rclpy.init(); rclpy.spin(rclpy.create_node('server'))"
    processes = (
        [tools.Process([*alone, sys.executable, "-c", idle], plain | serving)]
        if "ROS_DISCOVERY_SERVER" in choice
        else []
    )
    node = tools.Process([*alone, *tools.executable("cmax_node")], plain | choice)
    listener = tools.Process([*alone, sys.executable, "-c", LISTENER], plain | choice)
    play = [*alone, *tools.executable("cmax"), "play", tmp_path / "clip.npz", "--loop"]
    processes += [node, listener, tools.Process(play, plain | choice | {"CMAX_SHARED_MEMORY": "0"})]
    try:
        tools.until(lambda: listener.log.count("twist") > 20, lambda: "".join(p.log for p in processes))
    finally:
        for process in processes[::-1]:
            process.stop()
    assert "Traceback" not in node.log


def test_our_open_profile_does_not_undo_localhost_only():
    exported = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(CONFIG / "fastdds_shared_memory.xml")}
    assert choose_profile(exported, roomy=True) is None
    assert choose_profile(exported | {"ROS_LOCALHOST_ONLY": "1"}, roomy=True) == "fastdds_localhost.xml"
