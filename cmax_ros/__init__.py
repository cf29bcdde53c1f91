"""Contrast maximization for event cameras. The names below are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import calibrate_lens, estimate_depth, estimate_motion
    from .core.calibration.imu import calibrate_imu
    from .core.camera import Camera
    from .core.errors import CmaxError
    from .core.estimators import Estimate
    from .core.events import Events
    from .core.pipeline import DepthMap, patch_flow
    from .core.poses import Imu, Poses
    from .core.settings import Settings
    from .io.recording import ReadOptions, open_recording

__version__ = "0.2.0"
__all__ = [
    "Camera",
    "CmaxError",
    "DepthMap",
    "Estimate",
    "Events",
    "Imu",
    "Poses",
    "ReadOptions",
    "Settings",
    "calibrate_imu",
    "calibrate_lens",
    "estimate_depth",
    "estimate_motion",
    "open_recording",
    "patch_flow",
]

_MODULES = (
    "core.errors",
    "core.settings",
    "core.camera",
    "core.poses",
    "core.pipeline",
    "api",
    "io.recording",
    "core.calibration.imu",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `cmax --help` and launch files don't wait for Numba."""
    if name in __all__:
        if name not in ("CmaxError", "Settings"):
            import_module(".dependencies", __name__).load("numba")
        for module in _MODULES:
            if hasattr(found := import_module(f".{module}", __name__), name):
                return getattr(found, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
