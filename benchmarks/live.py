"""A real cmax_node behind DDS, fed best effort from this process, with its twist and image subscribed."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import clips
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from feed import Feed
from rclpy.logging import LoggingSeverity
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo
from unit import splat_seconds

from cmax_ros import Events, Settings, estimate_motion
from cmax_ros.core.events import NS, Size
from cmax_ros.io.ros.messages import stamp_of
from cmax_ros.nodes.messages import convert
from cmax_ros.nodes.runtime.health import Health
from cmax_ros.nodes.runtime.inlet import Inlet
from cmax_ros.nodes.runtime.receiver import Receiver
from cmax_ros.nodes.runtime.ros import message_class, ros_session

HEADER = (
    "| Case | M events/s | Answered, of the offline estimates | Latency ms (median, 95 %) "
    "| Splats: node, floor, offline | MB (early, end) | Shed |\n" + "|---" * 7 + "|"
)
_SECONDS = 3


@dataclass(frozen=True)
class Case:
    rate: float
    """Millions of events a second. The scene is played as fast as that takes."""
    scene: str = "shake"
    length: int = 3000
    encoding: str = "EventArray"
    size: Size = (240, 180)
    parameter: str = ""

    def __str__(self) -> str:
        text = f"{self.scene}, {self.size[0]}×{self.size[1]}, {self.encoding} of {self.length:,}"
        return text + f", {self.parameter}" * bool(self.parameter)


CASES = (
    *(Case(rate) for rate in (3, 5, 7, 10, 14)),
    Case(3, length=300),
    Case(10, length=30_000),
    Case(7, encoding="evt3"),
    Case(7, size=(640, 480)),
    Case(20, length=20_000, encoding="evt3", size=(1280, 720)),
    Case(3, parameter="panorama:=true"),
    Case(2, "walk"),
    Case(2, "drive"),
)


def _megabytes(process: subprocess.Popen) -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1024


def _cpu_seconds(process: subprocess.Popen) -> float:
    return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15])) / os.sysconf(
        "SC_CLK_TCK"
    )


@contextmanager
def _subscribed(node: Node, *command: str) -> Iterator[subprocess.Popen]:
    process = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
    try:
        while not node.count_subscribers("events"):
            if process.poll() is not None:
                sys.exit(f"{' '.join(command)} ended at once: run it to see why")
            time.sleep(0.01)
        time.sleep(1.5)
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()
        while node.count_subscribers("events"):
            time.sleep(0.01)


class Listener:
    def __init__(self, node: Node, process: subprocess.Popen) -> None:
        self.heard, self.shed, self.memory, self._process = [], {}, [], process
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
        self.memory.append(_megabytes(self._process))


def trial(case: Case, work: Path, seconds: float = _SECONDS) -> None:
    """Latency runs from the moment that a twist's stamp is due to the moment that it is heard."""
    scene, period = clips.one_period(case.scene, case.size, work)
    events = Events.concatenate(list(clips.repeated(scene, period, int(case.rate * 1e6 * seconds))))
    events = replace(events, t=(events.t * (seconds * NS / events.t[-1])).astype(np.int64) // 1000 * 1000)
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
    with _subscribed(node, str(Path(__file__).with_name("feed.py"))) as process:
        floor = -_cpu_seconds(process)
        feed.send(publisher)
        floor += _cpu_seconds(process)
    flags = ["--ros-args", "-p", case.parameter] * bool(case.parameter)
    with _subscribed(node, "-m", "cmax_ros.nodes.main", *flags) as process:
        listener, used = Listener(node, process), -_cpu_seconds(process)
        listener.memory.clear()
        origin = feed.send(publisher)
        used += _cpu_seconds(process)
        time.sleep(1.1)
        listener.receiver.stop()
    node.destroy_node()
    stamps, arrivals = np.array(listener.heard or [(0, np.nan)]).T
    cells = [
        str(case),
        f"{case.rate:g}",
        f"{100 * len(listener.heard) / expected:.0f} %",
        "{:.1f}, {:.1f}".format(*np.percentile(1e3 * (arrivals - origin - stamps / NS), [50, 95])),
        f"{used / unit:.0f}, {floor / unit:.0f}, {offline / unit:.0f}",
        f"{listener.memory[len(listener.memory) // 4]:.0f}, {listener.memory[-1]:.0f}",
        ", ".join(f"{key} {value:,}" for key, value in listener.shed.items()) or "none",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


def measure(work: Path, soak: float, cases: tuple[Case, ...] = CASES) -> None:
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="91")
    sys.setswitchinterval(0.0005)
    with ros_session():
        for case in cases:
            trial(case, work)
        if soak:
            trial(Case(1), work, soak)
