"""One estimator per motion model: windows in, estimates out."""

from ..camera import Camera
from ..errors import CmaxError
from ..events import Size
from ..settings import Settings
from .base import Estimate, Estimator
from .camera_motion import CameraMotionEstimator
from .flow import FlowEstimator

__all__ = ["Estimate", "Estimator", "make_estimator", "needs_camera"]


def needs_camera(model: str) -> bool:
    return model != "flow"


def make_estimator(settings: Settings, size: Size, camera: Camera | None) -> Estimator:
    if not needs_camera(settings.model):
        return FlowEstimator(size, settings)
    if camera is None:
        raise CmaxError(f"the {settings.model} model needs a calibration: give a Camera")
    camera.check_fits(size)
    return CameraMotionEstimator(camera, settings)
