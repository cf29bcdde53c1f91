"""One estimator per motion model: windows in, estimates out."""

from ...camera import Camera
from ...errors import CmaxError
from ...events import Size
from ...settings import Settings
from .base import Estimate, Estimator
from .egomotion import EgomotionEstimator
from .flow import FlowEstimator
from .planar import PlanarEstimator
from .rotation import RotationEstimator

__all__ = ["Estimate", "Estimator", "make_estimator", "needs_camera"]

_CALIBRATED = {"rotation": RotationEstimator, "egomotion": EgomotionEstimator, "homography": PlanarEstimator}


def needs_camera(model: str) -> bool:
    return model in _CALIBRATED


def make_estimator(settings: Settings, size: Size, camera: Camera | None) -> Estimator:
    if not needs_camera(settings.model):
        return FlowEstimator(size, settings)
    if camera is None:
        raise CmaxError(f"the {settings.model} model needs a calibration: give a Camera")
    camera.check_fits(size)
    return _CALIBRATED[settings.model](camera, settings)
