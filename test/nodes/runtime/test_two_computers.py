"""The window node and the estimator in two network namespaces, joined by a veth pair."""

import os
import re
import subprocess
import sys

import pytest
from samples import CAMERA, SIZE, clip, motion, short_clip

from cmax_ros.io.output.writers import write_recording

LISTENER = """
import rclpy
from geometry_msgs.msg import TwistStamped
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(TwistStamped, "cmax/twist", lambda m: print("twist", m.twist.angular.z, flush=True), 100)
rclpy.spin(node)
"""
DIAGNOSTICS = """
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
rclpy.init()
node = rclpy.create_node("diagnostics")
show = lambda m: [print(v.key, v.value, flush=True) for status in m.status for v in status.values]
node.create_subscription(DiagnosticArray, "/diagnostics", show, 100)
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


VIEWER = """
import rclpy
from sensor_msgs.msg import Image
rclpy.init()
node = rclpy.create_node("viewer")
for topic in ("cmax/image", "cmax/image_uncorrected"):
    node.create_subscription(Image, topic, lambda m: print("picture", flush=True), 5, raw=True)
rclpy.spin(node)
"""


def across_the_wire():
    """An environment in which each node loads its own profile."""
    return {k: v for k, v in os.environ.items() if "PROFILES_FILE" not in k} | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_LOCALHOST_ONLY": "0",
    }


def test_a_viewer_on_a_slow_link_costs_no_estimate(computers, tools, tmp_path):
    events, env = clip(speed=0.45, duration=1.5)[1], across_the_wire()
    write_recording(tmp_path / "clip.npz", [events], SIZE, CAMERA)
    shape = [
        "tc",
        "qdisc",
        "add",
        "dev",
        "wire",
        "root",
        "tbf",
        "rate",
        "2mbit",
        "burst",
        "16kb",
        "limit",
        "8mb",
    ]
    if subprocess.run(["ip", "netns", "exec", computers[0], *shape], capture_output=True).returncode:
        pytest.skip("this kernel can't slow a link down: it lacks the tbf queue")
    robot, laptop = (["ip", "netns", "exec", name] for name in computers)
    node = tools.Process(
        [*robot, *tools.executable("cmax_node"), "--ros-args", "-p", "max_latency:=2.0"], env
    )
    viewer = tools.Process(
        [*laptop, sys.executable, "-c", VIEWER], env | {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    )
    listener = tools.Process([*robot, sys.executable, "-c", LISTENER], env)
    play = ["play", tmp_path / "clip.npz", "--loop", "--rate", "0.3"]
    player = tools.Process([*robot, *tools.executable("cmax"), *play], env)
    try:
        tools.until(lambda: "picture" in viewer.log, lambda: node.log + viewer.log)
        wanted = listener.log.count("twist ") + 2 * len(motion(events))
        tools.until(
            lambda: listener.log.count("twist ") > wanted or "overloaded" in node.log, lambda: node.log
        )
    finally:
        for process in (player, listener, viewer, node):
            process.stop()
    assert "overloaded" not in node.log


def test_poses_are_not_lost_behind_large_windows(computers, tools, tmp_path):
    scene, events = clip("depth")
    write_recording(tmp_path / "clip.npz", [events], SIZE, CAMERA, scene.poses())
    env, (robot, laptop) = across_the_wire(), (["ip", "netns", "exec", name] for name in computers)
    flags = ["--ros-args", "-p", "max_latency:=600.0", "-p", "pose_wait:=30.0"]
    windows = tools.Process([*robot, *tools.executable("cmax_windows"), *flags], env)
    mapper = tools.Process([*laptop, *tools.executable("cmax_mapper"), *flags], env)
    listener = tools.Process([*laptop, sys.executable, "-c", DIAGNOSTICS], env)
    try:
        tools.until(lambda: "cmax/windows" in mapper.log and "reliable" in mapper.log, lambda: mapper.log)
        player = tools.Process(
            [*robot, *tools.executable("cmax"), "play", tmp_path / "clip.npz", "--loop"], env
        )
        try:
            tools.until(
                lambda: re.search(r"keyframes ([4-9]|\d\d)", listener.log), lambda: listener.log[-500:]
            )
        finally:
            player.stop()
    finally:
        for process in (listener, mapper, windows):
            process.stop()
    assert set(re.findall(r"lost_poses (\d+)", listener.log)) == {"0"}
