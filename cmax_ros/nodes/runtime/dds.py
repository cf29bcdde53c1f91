"""Which Fast DDS profile to load. Whatever the user has chosen wins over ours."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_DEFAULT_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
_ROOM_FOR_SEGMENTS = 512 * 2**20


def choose_profile(environment: Mapping[str, str], roomy: bool) -> str | None:
    """The name of a file in config. `roomy` says whether /dev/shm can hold our segments."""
    exported = {Path(environment[name]).name for name in _VARIABLES if environment.get(name)}
    if environment.get("ROS_LOCALHOST_ONLY") == "1" and exported == {"fastdds_shared_memory.xml"}:
        return (
            "fastdds_localhost.xml"  # Our own open profile, exported for the driver, would undo that choice.
        )
    chosen = any(map(environment.get, (*_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")))
    if chosen or environment.get("CMAX_SHARED_MEMORY") == "0" or any(map(os.path.exists, _DEFAULT_FILES)):
        return None
    if (
        environment.get("ROS_LOCALHOST_ONLY") == "1"
    ):  # The middleware would only add a transport to our open one.
        return "fastdds_localhost.xml" if roomy else None
    return "fastdds_shared_memory.xml" if roomy else "fastdds_small_memory.xml"


def load_profile() -> None:
    """Child processes inherit the choice."""
    roomy = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free >= _ROOM_FOR_SEGMENTS
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(":"), sys.prefix]
    folders = [Path(__file__).parents[3], *(Path(p, "share", "cmax_ros") for p in prefixes if p)]
    name = choose_profile(os.environ, roomy)
    for folder in folders if name else ():
        if (profile := folder / "config" / str(name)).is_file():
            # Fast DDS 3 renamed the variable, and warns when it sees the old one.
            renamed = any(Path(p, "lib", "libfastdds.so").exists() for p in prefixes if p)
            for variable in _VARIABLES:
                os.environ.pop(variable, None)
            os.environ[_VARIABLES[not renamed]] = str(profile)
            return


def uses_discovery_server() -> bool:
    """A server tells its clients only of the topics that they already read or write."""
    files = [Path(name) for name in (*map(os.environ.get, _VARIABLES), *_DEFAULT_FILES) if name]
    in_profile = any(
        os.access(file, os.R_OK) and file.is_file() and b">CLIENT<" in file.read_bytes() for file in files
    )
    return in_profile or bool(os.environ.get("ROS_DISCOVERY_SERVER") or os.environ.get("ROS2_EASY_MODE"))
