"""Starting and stopping rclpy, and finding message types."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ...core.errors import CmaxError

try:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.node import Node
    from rclpy.signals import SignalHandlerOptions
except ImportError as error:
    raise CmaxError(
        f"ROS 2 is not available ({error}): source a ROS 2 installation, or let scripts/env set one up"
    ) from error

_PROFILE = "fastdds_shared_memory.xml"
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_ROOM_FOR_SEGMENTS = 512 * 2**20


def _use_shared_memory() -> None:
    """Load our Fast DDS profile, unless the user has their own or /dev/shm is small, as in a container."""
    if os.environ.get("CMAX_SHARED_MEMORY") == "0" or any(map(os.environ.get, _PROFILE_VARIABLES)):
        return
    if not os.path.isdir("/dev/shm") or shutil.disk_usage("/dev/shm").free < _ROOM_FOR_SEGMENTS:
        return
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(":"), sys.prefix]
    folders = [Path(__file__).parents[3], *(Path(p, "share", "cmax_ros") for p in prefixes if p)]
    for folder in folders:
        if (profile := folder / "config" / _PROFILE).is_file():
            # Fast DDS 3 renamed the variable, and warns when it sees the old one.
            renamed = any(Path(p, "lib", "libfastdds.so").exists() for p in prefixes if p)
            os.environ[_PROFILE_VARIABLES[not renamed]] = str(profile)
            return


@contextmanager
def ros_session(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Signals are left to the caller."""
    _use_shared_memory()
    arguments = list(arguments)
    logs = Path(os.environ.get("ROS_LOG_DIR") or os.environ.get("ROS_HOME") or Path.home())
    existing = next(path for path in (logs, *logs.absolute().parents) if os.path.exists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        arguments += ["--ros-args", "--disable-external-lib-logs"]  # Else rclpy refuses to start.
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise CmaxError(f"ROS 2 did not start: {' '.join(str(error).split())}") from error
    try:
        yield
    finally:
        rclpy.try_shutdown()


def spin(node: Node, done: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not done():
            executor.spin_once(timeout_sec=0.2)
    finally:
        executor.remove_node(node)


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        cure = f"build {package} from the driver's source and source that workspace"
        if package in ("event_camera_msgs", "nav_msgs"):
            cure = f"install ros-{distro}-{package.replace('_', '-')}"
        raise CmaxError(f"the message package {package} is missing: {cure}, then start again") from error
