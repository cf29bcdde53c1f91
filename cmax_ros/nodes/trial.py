"""Start a real cmax_node, play events into it, and keep what it answers."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Image, PointCloud2

from ..core.camera import Camera
from ..core.errors import CmaxError
from ..core.events import Events
from ..core.poses import Poses
from ..io.ros.messages import stamp_of
from .messages.clouds import cloud_points
from .player import Player
from .runtime.ros import spin

_PATIENCE = 180.0
_QUIET = 1.2
"""Longer than the node waits before it ends a window or a keyframe."""


class Trial:
    def __init__(self, camera: Camera) -> None:
        self.stamps: list[int] = []
        self.omegas: list[np.ndarray] = []
        self.images, self.map, self._heard, self._closing = 0, np.empty((0, 4)), 0.0, False
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        namespace = f"/cmax_demo_{os.getpid()}"
        command = [sys.executable, "-m", "cmax_ros.nodes.main", "--ros-args", "-r", f"__ns:={namespace}"]
        self._process = subprocess.Popen(command, stdout=self._log, stderr=self._log)
        self._player = player = Player(camera.size, camera, namespace=namespace)
        player.advertise(poses=True, imu=False)
        player.create_subscription(TwistStamped, "cmax/twist", self._on_twist, 200)
        player.create_subscription(Image, "cmax/image", self._on_image, 50, raw=True)
        player.create_subscription(PointCloud2, "cmax/map", self._on_map, 2)
        self._listener = threading.Thread(target=spin, args=(player, lambda: self._closing))

    def __enter__(self) -> Trial:
        self._listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._process.send_signal(signal.SIGINT)
        self._listener.join()
        self._player.destroy_node()
        self._process.wait()
        self._log.close()

    def play(self, events: Events, poses: Poses | None) -> None:
        """Play in real time, and wait for the twists, or with poses for the map."""
        self.stamps, self.omegas, self.images = [], [], 0
        self._await(lambda: self._player.wait_for_subscriber(0.2), "subscribe", _PATIENCE)
        self._player.play([events], poses, None)
        answered = lambda: len(self.map if poses else self.stamps) > 0  # noqa: E731
        self._await(lambda: answered() and time.monotonic() - self._heard > _QUIET, "answer", 20.0)

    def _await(self, condition: Callable[[], bool], what: str, patience: float) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self._log.seek(0)
                raise CmaxError(f"cmax_node did not {what}; its last words: {self._log.read()[-400:]}")
            time.sleep(0.05)

    def _on_twist(self, message: Any) -> None:
        omega, self._heard = message.twist.angular, time.monotonic()
        self.stamps.append(stamp_of(message))
        self.omegas.append(np.array([omega.x, omega.y, omega.z]))

    def _on_image(self, _: Any) -> None:
        self.images += 1

    def _on_map(self, cloud: PointCloud2) -> None:
        self.map, self._heard = cloud_points(cloud), time.monotonic()
