"""The window node and the estimator in two network namespaces, joined by a veth pair."""

import os
import subprocess
import sys

import pytest
from samples import CAMERA, SIZE, short_clip

from cmax_ros.io.output.writers import write_recording

LISTENER = """
import rclpy
from geometry_msgs.msg import TwistStamped
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(TwistStamped, "cmax/twist", lambda m: print("twist", m.twist.angular.z, flush=True), 100)
rclpy.spin(node)
"""


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def computers(ros, tools):
    names = [f"cmax{os.getpid()}{side}" for side in "ab"]
    try:
        ip("netns", "add", names[0])
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"making network namespaces needs root and iproute2: {error}")
    try:
        ip("netns", "add", names[1])
        ip(*f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}".split())
        for host, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"10.77.0.{host}/24", "dev", "wire")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "wire", "up")
        # The kernel may take a second to mark a link as running, and Fast DDS looks only when it starts.
        tools.until(lambda: all("state UP" in ip("-n", n, "link", "show", "wire") for n in names), "the link")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_the_estimator_recovers_when_the_link_comes_back(computers, tools, tmp_path):
    events = short_clip()[1]
    write_recording(tmp_path / "clip.npz", [events], SIZE, CAMERA)
    # Discovery has to cross the wire, and nothing else is attached. Shared memory must not bypass it.
    env = dict(os.environ, ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", ROS_LOCALHOST_ONLY="0")
    env |= {"CMAX_SHARED_MEMORY": "0", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    camera, brain = (["ip", "netns", "exec", name] for name in computers)
    commands = [
        [*camera, *tools.executable("cmax_windows"), "--ros-args", "-p", "window:=10000"],
        [*brain, *tools.executable("cmax_estimator")],
        [*camera, *tools.executable("cmax"), "play", tmp_path / "clip.npz", "--loop", "--rate", "0.2"],
        [*brain, sys.executable, "-c", LISTENER],
    ]
    windows, estimator, _, listener = processes = [tools.Process(command, env) for command in commands]

    def twists():
        return listener.log.count("twist ")

    try:
        tools.until(lambda: twists() > 10, lambda: windows.log + estimator.log)
        before = len(estimator.log)
        ip("-n", computers[0], "link", "set", "wire", "down")
        tools.until(lambda: "waiting for windows" in estimator.log[before:], lambda: estimator.log)
        during = twists()
        ip("-n", computers[0], "link", "set", "wire", "up")
        tools.until(lambda: twists() > during + 60, lambda: windows.log + estimator.log)
    finally:
        codes = [process.stop() for process in processes]
    assert codes[:3] == [0, 0, 0] and "Traceback" not in windows.log + estimator.log
