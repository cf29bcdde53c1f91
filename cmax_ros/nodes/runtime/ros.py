"""Starting and stopping rclpy, and finding message types."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ...core.errors import CmaxError
from .dds import load_profile

try:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.node import Node
    from rclpy.signals import SignalHandlerOptions
except ImportError as error:
    raise CmaxError(
        f"ROS 2 is not available ({error}): source a ROS 2 installation, or let scripts/env set one up"
    ) from error


@contextmanager
def ros_session(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Signals are left to the caller."""
    load_profile()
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
        if package in ("event_camera_msgs", "nav_msgs", "tf2_msgs"):
            cure = f"install ros-{distro}-{package.replace('_', '-')}"
        raise CmaxError(f"the message package {package} is missing: {cure}, then start again") from error
