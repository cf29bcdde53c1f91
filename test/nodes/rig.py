"""Real node processes, and a test node that talks to them over real DDS. Import it after the `ros` fixture."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from pathlib import Path

import encoders
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from samples import CAMERA, SIZE
from std_srvs.srv import Trigger

from cmax_ros.io.ros.messages import stamp_of
from cmax_ros.nodes.messages import convert
from cmax_ros.nodes.runtime.ros import message_class, spin

PATIENCE = 90
"""No test is timed: this only ends one that would hang. It covers compiling with an empty cache."""
TYPES = {
    "geometry_msgs/msg/TwistStamped": ["twist"],
    "geometry_msgs/msg/TwistWithCovarianceStamped": ["twist_cov"],
    "geometry_msgs/msg/Vector3Stamped": ["normal", "heading"],
    "geometry_msgs/msg/PoseStamped": ["heading_arrow"],
    "geometry_msgs/msg/QuaternionStamped": ["orientation"],
    "sensor_msgs/msg/Imu": ["imu"],
    "sensor_msgs/msg/CameraInfo": ["camera_info"],
    "sensor_msgs/msg/Image": [
        "image",
        "image_uncorrected",
        "flow",
        "flow_color",
        "depth",
        "nearness",
        "outliers",
        "panorama",
    ],
    "sensor_msgs/msg/PointCloud2": ["windows", "points", "map"],
}


def executable(name):
    """The script itself: `ros2 run` passes no signal on to it."""
    installed = [f"{prefix}/lib/cmax_ros" for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(":")]
    found = shutil.which(
        name, path=":".join([str(Path(sys.executable).parent), *installed, os.environ["PATH"]])
    )
    assert found, f"{name} is not installed: source the workspace"
    return [found]


def until(condition, what="", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never happened: {what() if callable(what) else what}"
        time.sleep(0.02)
    return result


class Process:
    def __init__(self, command, env=None):
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115
        self.popen = subprocess.Popen(command, stdout=self._log, stderr=self._log, env=env)

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def stop(self):
        self.popen.send_signal(signal.SIGINT)
        try:
            return self.popen.wait(30)
        finally:
            self.popen.kill()


class Rig(Node):
    def __init__(self):
        namespace = f"/t{uuid.uuid4().hex[:8]}"
        self._own_tf = [
            word for topic in ("/tf", "/tf_static") for word in ("-r", f"{topic}:={namespace}{topic}")
        ]
        super().__init__("rig", namespace=namespace, cli_args=["--ros-args", *self._own_tf])
        self.processes, self.statuses, self._closing = [], {}, False
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)
        self._thread = threading.Thread(target=spin, args=(self, lambda: self._closing))
        self._thread.start()

    def close(self):
        """Every node must have lived through its test, and must exit with 0 on Ctrl-C."""
        self._closing = True
        alive = [process.popen.poll() is None for process in self.processes]
        codes = [process.stop() for process in self.processes]
        self._thread.join()
        self.destroy_node()
        assert all(alive) and not any(codes) and "Traceback" not in self.log, self.log

    @property
    def log(self):
        return "\n".join(process.log for process in self.processes)

    def start(self, *names, env=None, params_file=None, **parameters):
        """Unless a test says otherwise, a busy machine makes the nodes late and never makes them shed load."""
        flags = [
            word
            for key, value in ({"max_latency": 600.0} | parameters).items()
            for word in ("-p", f"{key}:={value}")
        ]
        flags = [*self._own_tf, *(["--params-file", params_file] if params_file else flags)]
        for name in names or ["cmax_node"]:
            self.processes.append(
                Process([*executable(name), "--ros-args", "-r", f"__ns:={self.get_namespace()}", *flags], env)
            )
        until(
            lambda: all("ready" in p.log or p.popen.poll() is not None for p in self.processes),
            lambda: self.log,
        )
        assert all(process.popen.poll() is None for process in self.processes), self.log

    def listen(self, topic):
        """The growing list of messages on cmax/<topic>."""
        heard, kind = [], next(kind for kind, topics in TYPES.items() if topic in topics)
        self.create_subscription(message_class(kind), f"cmax/{topic}", heard.append, 2000)
        until(lambda: self.count_publishers(f"cmax/{topic}"), f"a publisher of {topic}")
        return heard

    def outlet(self, topic="events", kind="dvs_msgs/msg/EventArray", reliable=True, wait=True):
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        publisher = self.create_publisher(
            message_class(kind), topic, QoSProfile(depth=2000, reliability=policy)
        )
        if wait:
            until(publisher.get_subscription_count, lambda: f"a subscriber of {topic}\n{self.log}")
            time.sleep(0.3)  # For the other side of the match.
        return publisher

    def calibrate(self, camera=CAMERA, size=SIZE):
        if not hasattr(self, "_info"):
            self._info = self.outlet("camera_info", "sensor_msgs/msg/CameraInfo")
        self._info.publish(convert.camera_info(convert.header(0, "lens"), camera, size))

    def send(self, publisher, events, per_message=10_000, pause=0.005):
        for raw in (
            events if isinstance(events, list) else encoders.event_arrays(events, per_message, size=SIZE)
        ):
            publisher.publish(raw)
            time.sleep(pause)

    def expect(self, heard, count):
        until(lambda: len(heard) >= count, lambda: f"{count} messages, only {len(heard)}\n{self.log}")
        return heard

    def says(self, role, text):
        """Wait for words in a stage's diagnostics, and return its status."""
        return until(
            lambda: text in getattr(s := self.statuses.get(role), "message", "") and s,
            lambda: f"{text!r} in {self.statuses.get(role)}",
        )

    def value(self, role, key):
        return next(
            (float(v.value) for v in getattr(self.statuses.get(role), "values", []) if v.key == key), 0
        )

    def counts(self, role, key, least):
        return until(
            lambda: self.value(role, key) >= least and self.value(role, key),
            lambda: f"{key} in {self.statuses.get(role)}",
        )

    def call(self, name, kind=Trigger, **fields):
        client = self.create_client(kind, name)
        assert client.wait_for_service(PATIENCE)
        time.sleep(0.2)  # For the reply's way back.
        future = client.call_async(kind.Request(**fields))
        until(future.done, name)
        return future.result()

    def set(self, **values):
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        return self.call(
            "cmax_node/set_parameters_atomically", SetParametersAtomically, parameters=parameters
        ).result

    def get(self, *names):
        return self.call("cmax_node/get_parameters", GetParameters, names=names).values

    def _on_diagnostics(self, report):
        for status in report.status:
            if status.hardware_id == self.get_namespace():
                self.statuses[status.name.split(": ")[1]] = status


def vector(v):
    return np.array([v.x, v.y, v.z])


def assert_same_motion(twists, estimates):
    valid = [estimate for estimate in estimates if estimate.valid]
    until(lambda: len(twists) >= len(valid), lambda: f"{len(valid)} twists, only {len(twists)}")
    assert valid and [stamp_of(twist) for twist in twists] == [estimate.t for estimate in valid]
    np.testing.assert_allclose([vector(t.twist.angular) for t in twists], [e.omega for e in valid], atol=1e-9)
