"""The URLs by which ROS's camera drivers name a calibration file."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ...core.errors import CmaxError


def path_of(name: str | os.PathLike[str]) -> Path:
    """A path, a file:// URL or a package:// URL. A Path has lost the URL's second slash, so one will do."""
    text = os.fspath(name)
    if not (url := re.match(r"(?is)(file|package):/+(.*)", text)):
        return Path(os.path.expanduser(text))
    home = os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros")
    rest = url[2].replace("${ROS_HOME}", home)
    if "${NAME}" in rest:
        raise CmaxError(f"only the driver knows ${{NAME}} in {text}: write the camera's name in its place")
    if url[1].lower() == "file":
        return Path("/", rest.lstrip("/"))
    package = rest.partition("/")[0]
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if Path(prefix, "share/ament_index/resource_index/packages", package).is_file():
            return Path(prefix, "share", rest)
    raise CmaxError(f"the package {package!r} of {text} is not found: source the workspace that installs it")
