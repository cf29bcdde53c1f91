"""The frame that twists are given in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import CmaxError
from ...core.poses import IDENTITY
from ...core.settings import Settings
from ...core.so3 import hat, quaternion_matrices
from .frames import Frames


@dataclass(frozen=True)
class Base:
    frame: str
    quaternion: np.ndarray
    rotation: np.ndarray
    """Both take the optical frame's axes to this one's."""
    adjoint: np.ndarray
    """Takes the camera's (v, ω) to those of this frame's origin."""

    @staticmethod
    def of(frame: str, mounting: tuple[float, ...]) -> Base:
        quaternion = np.array(mounting[3:]) / np.linalg.norm(mounting[3:])
        rotation = quaternion_matrices(quaternion)
        adjoint = np.block([[rotation, hat(np.array(mounting[:3])) @ rotation], [np.zeros((3, 3)), rotation]])
        return Base(frame, quaternion, rotation, adjoint)


class BaseFrame:
    def __init__(self, frames: Frames) -> None:
        self._frames, self.problem = frames, ""
        self._last: tuple[object, Base | None] = (None, None)

    def find(self, settings: Settings, camera: str) -> Base | None:
        """The optical frame itself unless `base_frame` is set; None while the link to that is missing."""
        key = settings.base_frame, settings.camera_in_body, camera, self._frames.changes
        if key != self._last[0] or self.problem:
            self._last = key, self._look_up(settings, camera)
        return self._last[1]

    def _look_up(self, settings: Settings, camera: str) -> Base | None:
        frame, mounting, self.problem = settings.base_frame, settings.camera_in_body, ""
        if not frame:
            return Base.of(camera, IDENTITY)
        try:
            return Base.of(frame, self._frames.mounting(frame, camera) if mounting == IDENTITY else mounting)
        except CmaxError as error:
            self.problem = str(error)
            return None
