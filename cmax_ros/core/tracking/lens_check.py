"""Notice a calibration that does not fit the events.

Through a wrong lens, a rotation leaves flow over, which looks like a translation past a curved scene. The sign of it is
that a rotation and another distortion explain the flows: as well as a plane does, which has more unknowns. A camera
that mainly travels does not show this.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import reasons
from ..fit.flows import Flows
from .motion import Motion
from .refinement import Structure
from .trajectory import MEASURED_LENS, Optics

_BESIDE = np.array([0.8, 1.3, 6.0])
"""The misfit through another lens must be below these shares of a rotation's, a plane's and a general scene's."""
_LEAST_DISTORTION = 0.12
"""The least error of k1 + 0.3·k2 that counts."""
_GAIN, _SUSPECTED, _PROVEN = 0.25, 0.2, 0.65
"""A running mean of the checks that found a wrong lens, with this gain, is judged by the other two."""
_MEMORY = 0.9
"""The error of ω may swing from check to check, so it keeps this share of its last value."""
_PAUSE = 0.5
"""Seconds between the checks of a trajectory that is older than this, while none finds a wrong lens."""
_TOLERATED, _LEAST_ERROR = 0.08, 0.03
"""Shares of the angular speed. Above the first error rows are withheld; the second is the least that σ covers."""


class LensCheck:
    def __init__(self, optics: Optics) -> None:
        self._is_trusted = optics.lens_errors is MEASURED_LENS
        """The refinement allows for the errors of a nominal lens, but makes up a translation for a trusted one."""
        self.is_wrong = False
        """It stays so once it is proven."""
        self._share = self._error = self._checked = 0.0
        self._explains = False

    def update(self, flows: Flows, rotation: float, plane: float, general: float, now: float) -> None:
        """The misfits of the three structures, within the optics' own lens errors; and the trajectory's age (s)."""
        if self._share < _SUSPECTED and _PAUSE < self._checked <= now < self._checked + _PAUSE:
            return
        self._checked, self._explains = now, False
        misfits = [rotation if self._is_trusted else flows.rotation(MEASURED_LENS).misfit, plane, general]
        if min(misfits) < _BESIDE[0] * misfits[0]:
            fit = flows.rotation_through_any_lens()
            turn, distortion = fit.parameters[:3], fit.parameters[4:] @ (1, 0.3)
            self._explains = abs(distortion) > _LEAST_DISTORTION and bool(
                (fit.misfit < _BESIDE * misfits).all()
            )
            if self._explains:
                error = np.linalg.norm(flows.known_rotation - turn) / np.linalg.norm(turn)
                self._error = max(min(float(error), 1.0), _MEMORY * self._error)
        self._share += _GAIN * (self._explains - self._share)
        self.is_wrong |= self._share > _PROVEN

    @property
    def reason(self) -> str:
        """Why rows are withheld; empty if they are not."""
        if self._error < _TOLERATED or not self._is_trusted:
            return ""
        if self.is_wrong and self._share > _SUSPECTED:
            return reasons.CALIBRATION
        return reasons.AMBIGUOUS if self._explains else ""

    def widened(self, motion: Motion) -> Motion:
        """With the lens's error in its σ, and without a translation that the lens has made up."""
        if not self.is_wrong:
            return motion
        lately = self._share > _SUSPECTED
        share = max(self._error / 2 if lately or self._is_trusted else 0.0, _LEAST_ERROR)
        more = np.eye(3) * (share * np.linalg.norm(motion.omega)) ** 2
        covariance = motion.covariance.copy()
        covariance[:3, :3] += more
        if lately:
            covariance[3:, 3:] += np.outer(motion.velocity, motion.velocity)
            motion = replace(
                motion, velocity=np.zeros(3), structure=Structure.NONE, normal=None, distant=False
            )
        return replace(
            motion, covariance=covariance, drift=motion.drift + more, largest_error=reasons.CALIBRATION
        )
