"""Smoothing poses by as much as their own jitter calls for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...events import NS
from ...kernels.jit import kernel
from ...kernels.small import eliminate
from ...poses import Poses
from ...so3 import continuous

_WIDTHS = 0.004 * 1.4 ** np.arange(11)
"""Seconds: the standard deviations of the Gaussian windows that are tried."""
_REACH = 3.0
_FEWEST = 30
_MOST_TRIED = 600


@dataclass(frozen=True)
class Jitter:
    """Of the position (m) and the rotation (rad), on each axis; and the windows that remove it. Zero for none."""

    sizes: tuple[float, float] = (0.0, 0.0)
    widths: tuple[float, float] = (0.0, 0.0)
    period: float = 0.0

    @staticmethod
    def of(poses: Poses, harmless: tuple[float, float]) -> Jitter:
        """The width is the one at which each pose is best foretold by its neighbours."""
        poses = poses[-_MOST_TRIED:]
        sizes = [0.0, 0.0]
        widths = [0.0, 0.0]
        for k, values in enumerate(
            (poses.position, 2 * continuous(poses.quaternion)) if len(poses) >= _FEWEST else ()
        ):
            t = (poses.t - poses.t[0]) / NS
            tried = _WIDTHS[1.3 * np.median(np.diff(t)) <= _WIDTHS]
            if len(tried) < 3 or _miss(t, values, tried[0]) < harmless[k]:
                continue
            misses = [_miss(t, values, width) for width in tried]
            if (best := int(np.argmin(misses))) > 0:  # Else the poses are just few for their motion.
                sizes[k] = misses[best]
                widths[k] = float(tried[best])
        return Jitter(
            (sizes[0], sizes[1]),
            (widths[0], widths[1]),
            float(np.ptp(poses.t)) / NS / len(poses) if any(widths) else 0.0,
        )

    @property
    def reach(self) -> int:
        """How far (ns) to each side of a time the poses matter."""
        return round(_REACH * max(self.widths) * NS)

    @property
    def rates(self) -> list[float]:
        """The noise that smoothing leaves in the velocity (m/s) and in ω (rad/s)."""
        return [
            width and size * (self.period / width**3) ** 0.5
            for size, width in zip(self.sizes, self.widths, strict=True)
        ]

    def removed(self, poses: Poses) -> Poses:
        if not self.reach or len(poses) < 3:
            return poses
        t = (poses.t - poses.t[0]) / NS
        parts = (poses.position, continuous(poses.quaternion))
        position, q = (
            _smooth(t, np.ascontiguousarray(v), w, False) if w else v
            for v, w in zip(parts, self.widths, strict=True)
        )
        return replace(poses, position=position, quaternion=q / np.linalg.norm(q, axis=1, keepdims=True))


def _miss(t: np.ndarray, values: np.ndarray, width: float) -> float:
    squares = np.sum((values - _smooth(t, np.ascontiguousarray(values), width, True)) ** 2, axis=1)[3:-3]
    return float(np.sqrt(np.minimum(squares, 6 * np.median(squares)).mean() / 3))


@kernel
def _smooth(t: np.ndarray, values: np.ndarray, width: float, leave_out: bool) -> np.ndarray:
    """A parabola through each sample's neighbours, whose stamps need not be even."""
    out = np.empty_like(values)
    system = np.empty((3, 3 + values.shape[1]))
    first = 0
    for i in range(len(t)):
        while t[first] < t[i] - _REACH * width:
            first += 1
        system[:] = 0
        for j in range(first, len(t)):
            u = (t[j] - t[i]) / width
            if u > _REACH:
                break
            weight = 1e-9 if leave_out and j == i else np.exp(-u * u / 2)
            for row in range(3):
                system[row, 0], system[row, 1] = system[row, 0] + weight, system[row, 1] + weight * u
                system[row, 2] += weight * u * u
                for k in range(values.shape[1]):
                    system[row, 3 + k] += weight * (values[j, k] - values[i, k])
                weight *= u
        system[1, 1], system[2, 2] = system[1, 1] + 1e-6, system[2, 2] + 1e-6
        eliminate(system, 0, 3)
        for k in range(values.shape[1]):
            out[i, k] = values[i, k] + system[0, 3 + k]
    return out
