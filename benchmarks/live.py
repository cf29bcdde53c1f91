"""A real cmax_node behind DDS, fed best effort from this process."""

import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import clips
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.logging import LoggingSeverity

from cmax_ros import Events, Settings, estimate_motion
from cmax_ros.core.events import NS
from cmax_ros.core.stream.windows import Windower
from cmax_ros.io.ros.messages import stamp_of
from cmax_ros.nodes.player import Player
from cmax_ros.nodes.runtime.health import Health
from cmax_ros.nodes.runtime.inlet import Inlet
from cmax_ros.nodes.runtime.receiver import Receiver
from cmax_ros.nodes.runtime.ros import ros_session
from cmax_ros.sim.world import Scene

HEADER = (
    "| Case | M events/s | Ready (s) | Windows answered | Latency ms (median, 95 %, max) "
    "| Longest pause (ms) | MB (early, end) | Shed |\n" + "|---" * 8 + "|"
)
_OVERLOAD_STRIDE = 1000
"""Makes the estimator slow enough that a publisher on the same two cores can send five times too much."""


def _megabytes(processes: list[subprocess.Popen]) -> float:
    texts = [Path(f"/proc/{process.pid}/status").read_text() for process in processes]
    return sum(int(re.findall(r"VmRSS:\s*(\d+)", text)[0]) for text in texts) / 1024


def _start(names: list[str], stride: int) -> list[subprocess.Popen]:
    codes = [f"import sys; from cmax_ros.nodes.main import {name}; sys.exit({name}())" for name in names]
    commands = [[sys.executable, "-c", code, "--ros-args", "-p", f"stride:={stride}"] for code in codes]
    return [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]


def trial(
    case: str,
    scene: Scene,
    events: Events,
    rate: float,
    seconds: float,
    stride: int = 0,
    split: bool = False,
    mapping: bool = False,
) -> None:
    """Latency runs from the moment that a window's last event is due to the moment that its twist is heard.

    Shedding moves the windows' ends, so after any it runs from each twist's stamp, half a window earlier.
    """
    speed, count = rate * scene.duration / len(events), int(rate * seconds)
    events = replace(events, t=(events.t / speed).astype(np.int64))
    scene = replace(scene, duration=scene.duration / speed, speed=speed)
    poses = clips.long_poses(scene, events, count) if mapping else None
    windows = Windower(scene.camera.size, Settings(stride=stride)).cut(clips.repeated(scene, events, count))
    middles, ends = np.array([(w.events.t[::50].mean(), w.events.t[-1]) for w in windows]).T
    heard, shed, memory = [], {}, []

    def on_report(report: DiagnosticArray) -> None:
        values = [value for status in report.status for value in status.values]
        shed.update(
            {
                v.key: v.value
                for v in values
                if re.match("thinned|lost|dropped_[mw]", v.key) and v.value != "0"
            }
        )
        memory.append(_megabytes(nodes))

    player = Player(scene.camera.size, scene.camera, reliable=False)
    player.get_logger().set_level(LoggingSeverity.WARN)
    player.advertise(poses=mapping, imu=False)
    inlets = [
        Inlet(
            player,
            "cmax/twist",
            ["geometry_msgs/msg/TwistStamped"],
            lambda m: heard.append((stamp_of(m), time.monotonic())),
            1000,
        ),
        Inlet(player, "cmax/image", ["sensor_msgs/msg/Image"], lambda _: None, 10, raw=True),
        Inlet(player, "/diagnostics", ["diagnostic_msgs/msg/DiagnosticArray"], on_report, 10),
    ]
    started, nodes = time.monotonic(), _start(["windows", "estimator"] if split else ["combined"], stride)
    listener = Receiver(player, inlets, Health("listener", player.get_logger(), ()))
    listener.thread.start()
    try:
        while not player.count_subscribers("events"):
            time.sleep(0.01)
        ready = time.monotonic() - started
        time.sleep(2)
        memory.clear()
        player.play(clips.repeated(scene, events, count), poses, None)
        ended = time.monotonic()
        time.sleep(0.5)
    finally:
        listener.stop()
        player.destroy_node()
        for node in nodes:
            node.send_signal(signal.SIGINT)
            node.wait()
    if player.origin[0] > NS // 10:  # It fell a second behind, and started its clock anew.
        print(f"| {case} | the publisher could not keep up with {rate / 1e6:.1f} |")
        return
    stamps, arrivals = np.array(heard).T
    nearest = np.rint(np.interp(stamps, middles, np.arange(len(middles)))).astype(int)
    since = stamps if shed else ends[nearest]
    latency = 1e3 * (arrivals - player.origin[1] - (since - player.origin[0]) / NS)
    cells = [
        case,
        f"{count / (ended - player.origin[1]) / 1e6:.1f}",
        f"{ready:.1f}",
        f"{100 * len(heard) / len(middles):.1f} %",
        "{:.1f}, {:.1f}, {:.0f}".format(*np.percentile(latency, [50, 95, 100])),
        f"{1e3 * np.diff(arrivals, append=ended).max():.0f}",
        f"{memory[min(60, len(memory) // 4)]:.0f}, {memory[-1]:.0f}",
        ", ".join(f"{key} {int(value):,}" for key, value in shed.items()) or "none",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


def measure(work: Path, soak: float) -> None:
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="91")
    sys.setswitchinterval(0.0005)
    scene, events = clips.one_period("rotation", (240, 180), work)
    for _ in range(2):  # The first pass loads the kernels.
        start = time.perf_counter()
        list(estimate_motion(events, scene.camera, Settings(stride=_OVERLOAD_STRIDE, threads=1)))
        sustainable = len(events) / (time.perf_counter() - start)
    with ros_session():
        trial("one process", scene, events, 3e6, 10)
        trial("split", scene, events, 3e6, 10, split=True)
        trial("mapping too", *clips.one_period("planar", (240, 180), work), 3e6, 10, mapping=True)
        trial("one process", scene, events, 10e6, 10)
        trial(
            f"5 × overload (stride {_OVERLOAD_STRIDE})", scene, events, 5 * sustainable, 20, _OVERLOAD_STRIDE
        )
        if soak:
            trial(f"{soak:g} minutes", scene, events, 3e6, 60 * soak)
