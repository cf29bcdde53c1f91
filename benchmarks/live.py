"""A real cmax_node behind DDS, fed best effort from this process, with its twist and image subscribed."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import clips
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from feed import Feed
from geometry_msgs.msg import PoseStamped
from rclpy.logging import LoggingSeverity
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo
from unit import splat_seconds

from cmax_ros import Events, Settings, estimate_motion
from cmax_ros.core.events import NS, Size
from cmax_ros.io.ros.messages import stamp_of
from cmax_ros.nodes.messages import convert
from cmax_ros.nodes.player import Player
from cmax_ros.nodes.runtime.health import Health
from cmax_ros.nodes.runtime.inlet import Inlet
from cmax_ros.nodes.runtime.receiver import Receiver
from cmax_ros.nodes.runtime.ros import message_class, ros_session
from cmax_ros.sim.world import Scene

HEADER = (
    "| Case | M events/s | Answered, of the offline estimates | Latency ms (median, 95 %) "
    "| Splats: node, floor, offline | MB: early, end, of that its own | Shed |\n" + "|---" * 7 + "|"
)
_SECONDS, _START = 4, NS
"""How long a case runs. Latency counts from the second on, after the search from rest."""


@dataclass(frozen=True)
class Case:
    rate: float
    """Millions of events a second. The scene is played as fast as that takes."""
    scene: str = "shake"
    length: int = 3000
    encoding: str = "EventArray"
    size: Size = (240, 180)
    parameter: str = ""
    split: bool = False
    """The windows and the estimator each have a process."""
    mapping: bool = False
    """Poses are published too, so that the mapper runs beside the gyroscope."""

    def __str__(self) -> str:
        text = f"{self.scene}, {self.size[0]}×{self.size[1]}, {self.encoding} of {self.length:,}"
        return ", ".join(filter(None, (text, self.parameter, "split" * self.split, "mapping" * self.mapping)))


CASES = (
    *(Case(rate) for rate in (3, 10, 20)),
    Case(3, length=300),
    Case(10, length=30_000),
    Case(10, size=(640, 480)),
    Case(20, length=20_000, encoding="evt3", size=(1280, 720)),
    Case(3, parameter="panorama:=true"),
    Case(5, split=True),
    Case(0.35, "walk"),
    Case(0.35, "walk", mapping=True),
    Case(2, "walk"),
)


def _megabytes(processes: Sequence[subprocess.Popen], kind: str = "VmRSS") -> float:
    status = "".join(Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    return sum(map(int, re.findall(rf"{kind}:\s*(\d+)", status))) / 1024


def _cpu_seconds(processes: Sequence[subprocess.Popen]) -> float:
    stats = (Path(f"/proc/{process.pid}/stat").read_text().split() for process in processes)
    return sum(int(stat[13]) + int(stat[14]) for stat in stats) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _running(node: Node, *commands: Sequence[str]) -> Iterator[list[subprocess.Popen]]:
    """The first command subscribes to the events, and each later one to the windows."""
    with ExitStack() as stack:
        processes = []
        for command in commands:
            topic = "cmax/windows" if processes else "events"
            processes.append(
                process := subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
            )
            stack.callback(process.wait)
            stack.callback(process.send_signal, signal.SIGINT)
            while not node.count_subscribers(topic):
                if process.poll() is not None:
                    sys.exit(f"{' '.join(command)} ended at once: run it to see why")
                time.sleep(0.01)
        time.sleep(1.5)
        yield processes
    while node.count_subscribers("events"):
        time.sleep(0.01)


def _pose_messages(scene: Scene, period: Events, count: int, gain: float) -> Feed:
    """The poses of `count` events, with their times multiplied by `gain`."""
    poses, messages = clips.long_poses(scene, period, count), []
    stamps = (poses.t * gain).astype(np.int64)
    for t, position, quaternion in zip(stamps.tolist(), poses.position, poses.quaternion, strict=True):
        messages.append(message := PoseStamped(header=convert.header(t, "world")))
        convert.set_vector(message.pose.position, position)
        convert.set_quaternion(message.pose.orientation, quaternion)
    return Feed("geometry_msgs/msg/PoseStamped", list(map(serialize_message, messages)), stamps)


class Listener:
    def __init__(self, node: Node, processes: Sequence[subprocess.Popen]) -> None:
        self.heard, self.shed, self.memory, self._processes = [], {}, [], processes
        inlets = [
            Inlet(node, "cmax/twist", ["geometry_msgs/msg/TwistStamped"], self._on_twist, 1000),
            Inlet(node, "cmax/image", ["sensor_msgs/msg/Image"], lambda _: None, 10, raw=True),
            Inlet(node, "/diagnostics", ["diagnostic_msgs/msg/DiagnosticArray"], self._on_report, 10),
        ]
        self.receiver = Receiver(node, inlets, Health("listener", node.get_logger(), ()))
        self.receiver.thread.start()
        time.sleep(1)

    def _on_twist(self, message: object) -> None:
        self.heard.append((stamp_of(message), time.monotonic()))

    def _on_report(self, report: DiagnosticArray) -> None:
        for value in (value for status in report.status for value in status.values):
            if re.match("reduced|thinned|lost|dropped_[mw]", value.key) and value.value != "0":
                self.shed[value.key] = int(value.value)
        self.memory.append(_megabytes(self._processes))


def trial(case: Case, work: Path, seconds: float = _SECONDS) -> None:
    """Latency runs from the moment that a twist's stamp is due to the moment that it is heard."""
    scene, period = clips.one_period(case.scene, case.size, work)
    events = Events.concatenate(list(clips.repeated(scene, period, int(case.rate * 1e6 * seconds))))
    gain = seconds * NS / events.t[-1]
    events = replace(events, t=(events.t * gain).astype(np.int64) // 1000 * 1000)
    settings, unit = Settings(threads=1, panorama="panorama" in case.parameter), len(events) * splat_seconds()
    list(estimate_motion(events[:500_000], scene.camera, settings))
    start, chunks = time.process_time(), (events[i : i + 2**17] for i in range(0, len(events), 2**17))
    expected = sum(estimate.valid for estimate in estimate_motion(chunks, scene.camera, settings))
    offline = time.process_time() - start
    feed, node = Feed.of(events, case.size, case.length, case.encoding), Node("feed")
    node.get_logger().set_level(LoggingSeverity.WARN)
    qos = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
    publisher = node.create_publisher(message_class(feed.type_name), "events", qos)
    info = node.create_publisher(
        CameraInfo, "camera_info", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    info.publish(convert.camera_info(convert.header(0, "camera"), scene.camera, case.size))
    with _running(node, [str(Path(__file__).with_name("feed.py"))]) as processes:
        floor = -_cpu_seconds(processes)
        feed.send(publisher)
        floor += _cpu_seconds(processes)
    flags = ["--ros-args", "-p", case.parameter] * bool(case.parameter)
    commands = [
        ["-c", f"from cmax_ros.nodes.main import {name}; {name}()", *flags]
        for name in (("windows", "estimator") if case.split else ("combined",))
    ]
    beside = None
    if case.mapping:
        beside = (
            _pose_messages(scene, period, len(events), gain),
            node.create_publisher(PoseStamped, "pose", 1000),
        )
    with _running(node, *commands) as processes:
        listener, used = Listener(node, processes), -_cpu_seconds(processes)
        listener.memory.clear()
        origin = feed.send(publisher, beside)
        used += _cpu_seconds(processes)
        time.sleep(1.1)
        listener.receiver.stop()
        own = _megabytes(processes, "RssAnon")
    node.destroy_node()
    stamps, arrivals = np.array([heard for heard in listener.heard if heard[0] > _START] or [(0, np.nan)]).T
    cells = [
        str(case),
        f"{case.rate:g}",
        f"{100 * len(listener.heard) / expected:.0f} %",
        "{:.1f}, {:.1f}".format(*np.percentile(1e3 * (arrivals - origin - stamps / NS), [50, 95])),
        f"{used / unit:.0f}, {floor / unit:.0f}, {offline / unit:.0f}",
        f"{listener.memory[len(listener.memory) // 4]:.0f}, {listener.memory[-1]:.0f}, {own:.0f}",
        ", ".join(f"{key} {value:,}" for key, value in listener.shed.items()) or "none",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


def soak(work: Path, seconds: float) -> None:
    """One unbroken stream, which is made as it is played."""
    scene, period = clips.one_period("walk", (240, 180), work)
    player = Player(scene.camera.size, scene.camera, reliable=False)
    player.get_logger().set_level(LoggingSeverity.WARN)
    with _running(player, ["-m", "cmax_ros.nodes.main"]) as processes:
        listener = Listener(player, processes)
        player.play(clips.repeated(scene, period, int(len(period) * seconds / scene.duration)), None, None)
        listener.receiver.stop()
    megabytes = ", ".join(f"{listener.memory[k * (len(listener.memory) - 1) // 5]:.0f}" for k in range(1, 6))
    print(f"\nWalking for {seconds:g} s: {len(listener.heard):,} twists; MB after each fifth: {megabytes}")


def measure(work: Path, soak_seconds: float, cases: tuple[Case, ...] = CASES) -> None:
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="91")
    sys.setswitchinterval(0.0005)
    with ros_session():
        for case in cases:
            trial(case, work)
        if soak_seconds:
            soak(work, soak_seconds)
