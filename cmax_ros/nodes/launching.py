"""What the launch files share, so that they are safe to include in a robot's bringup."""

from __future__ import annotations

import atexit
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from launch.action import Action
from launch.actions import OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.logging import get_logger


def runs_alone(launch_file: str) -> bool:
    """Whether `ros2 launch` was given a file of this package. launch tells a file nothing of who included it."""
    ours, words = Path(launch_file).parent, sys.argv[1:]
    named = [word for package, word in zip(words, words[1:], strict=False) if package == "cmax_ros"]
    return any((ours / name).is_file() for name in named) or any(
        word.endswith(".launch.py") and Path(word).resolve().parent == ours.resolve() for word in words
    )


def on_failure(launch_file: str, reason: str) -> Callable[..., list[Action]]:
    """An `on_exit` that ends our own launch, but never a bringup's."""
    return lambda done, _: [Shutdown(reason=reason)] * (done.returncode > 0 and runs_alone(launch_file))


def guarded(launch_file: str, function: Callable[[LaunchContext], list[Any]]) -> OpaqueFunction:
    """An exception would end a whole bringup, so there a bad argument only keeps our nodes from starting."""

    def actions(context: LaunchContext) -> list[Any]:
        try:
            return function(context)
        except ValueError as error:
            if runs_alone(launch_file):
                raise
            get_logger("cmax_ros").error(f"cmax_ros is not started: {error}")
            return []

    return OpaqueFunction(function=actions)


def parameter_file(values: Mapping[str, object]) -> Path:
    """launch_ros leaves a string such as 0089 unquoted, and the node would read it as a number. JSON quotes it."""
    with tempfile.NamedTemporaryFile(
        "w", prefix="cmax_", suffix=".yaml", delete=False, encoding="utf-8"
    ) as file:
        json.dump({"/**": {"ros__parameters": dict(values)}}, file, ensure_ascii=False)
    atexit.register(os.remove, file.name)
    return Path(file.name)
