"""The disparity space image (DSI): votes of the events' rays on planes of constant depth before a reference view."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..camera import Camera
from ..kernels.jit import aligned_zeros, brief
from ..kernels.simd import LANES
from ..kernels.threads import Threads
from . import voting
from .posed import PosedEvents

PLANE_SPACING = 1.5
"""Pixels that the events furthest from the reference view move from one plane to the next."""
BORDER = 4
"""Pixels around each plane. The outermost take the votes that miss it."""
_FEWEST_PLANES, _MOST_PLANES = 16, 1024
_MOST_BYTES = 400_000_000
_TIMING = 0.003
"""Seconds to which poses and events are on one clock at best: an edge fires only once it is well into a pixel."""
_VIBRATION_SHARE = 0.5
"""Vibration moves rays to either side, so only part of it moves the peak of the contrast."""
_BATCH_PER_PIXEL = 3
"""Events vote in batches, because each batch has to pull the whole DSI through the cache."""


@dataclass(frozen=True)
class Reference:
    """The view that depth is measured from: the camera's pose at time `t`, without lens distortion."""

    t: int
    rotation: np.ndarray
    position: np.ndarray


def parallax(camera: Camera, reference: Reference, positions: np.ndarray) -> float:
    """The most that a point moves, in pixels per unit of inverse depth, between the reference and these."""
    gains = (
        camera.fx,
        camera.fy,
        math.hypot(camera.width, camera.height) / 4,
    )  # The last is a typical radius.
    return _farthest((positions - reference.position) @ reference.rotation * gains)


@brief
def _farthest(shifts: np.ndarray) -> float:
    most = 0.0
    for i in range(len(shifts)):
        most = max(most, np.sqrt(shifts[i, 0] ** 2 + shifts[i, 1] ** 2) + abs(shifts[i, 2]))
    return most


class Dsi:
    """`votes[k]` is the plane at `inverse_depths[k]`, far to near. One extra plane lies beyond each limit."""

    def __init__(
        self,
        camera: Camera,
        reference: Reference,
        inverse_depths: tuple[float, float],
        baseline: float,
        threads: Threads,
    ) -> None:
        """`inverse_depths` are the far and the near limit.

        `baseline` is the `parallax` of the events to come; it sets the number of planes.
        """
        self.camera, self.reference, self.threads = camera, reference, threads
        shape = (camera.height + 2 * BORDER, camera.width + 2 * BORDER)
        far, near = inverse_depths
        wanted = max(_FEWEST_PLANES, int(baseline * (near - far) / PLANE_SPACING) + 4)
        count = min(wanted, _MOST_PLANES, max(_FEWEST_PLANES, _MOST_BYTES // (2 * shape[0] * shape[1])))
        self.undersampled = count < wanted / 2
        self.inverse_depths = far + (near - far) / (count - 3) * np.arange(-1, count - 1)
        self._votes = np.zeros((count, *shape), np.uint16)
        self._batch = _BATCH_PER_PIXEL * shape[0] * shape[1] // LANES * LANES
        self._lines = np.empty((4, 0), np.float32)
        self._waiting = 0
        self.events, self.baseline = 0, 0.0
        self._moments = np.zeros(5)
        """Sums over the events: ω, its square, and the square of the vibration."""
        self._path = np.zeros((4, 4))
        """Sums over the events of the products of 1 and the camera's position in the reference view."""
        self._matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
        self._matrix[:2, 2] += BORDER + 0.5  # So that truncation rounds.

    @property
    def votes(self) -> np.ndarray:
        self._cast_waiting()
        return self._votes

    @property
    def blur(self) -> float:
        """Pixels by which the rays may be off: from timing while the camera rocks, and from vibration."""
        *mean, square = self._moments[:4] / max(self.events, 1)
        angular_spread = math.sqrt(max(square - np.sum(np.square(mean)), 0.0))
        return math.hypot(self.camera.fx * angular_spread * _TIMING, self.vibration * _VIBRATION_SHARE)

    @property
    def vibration(self) -> float:
        """Pixels by which the camera may have turned off the path between its poses."""
        return self.camera.fx * math.sqrt(self._moments[4] / max(self.events, 1))

    def baselines(self) -> np.ndarray:
        """For each pixel, its parallax per unit of inverse depth. There is none where the camera heads.

        It is half the length of the straight path over which the events would be spread as widely.
        """
        camera = self.camera
        moments = self._path / max(self.events, 1)
        spread = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        u, v = np.arange(camera.width) - camera.cx, np.arange(camera.height)[:, None] - camera.cy
        across = camera.fx**2 * spread[0, 0] - 2 * camera.fx * u * spread[0, 2] + u * u * spread[2, 2]
        down = camera.fy**2 * spread[1, 1] - 2 * camera.fy * v * spread[1, 2] + v * v * spread[2, 2]
        return np.sqrt(np.maximum(3 * (across + down), 1e-18))

    def _cast_waiting(self) -> None:
        count = self._waiting
        self._waiting = 0
        if count:
            lines = self._lines
            voting.sort_by_row(lines, count, self.inverse_depths.mean(), self._votes.shape[1], self.threads)

            def cast(a: int, b: int) -> None:
                voting.cast(lines, count, self.inverse_depths[a:b], self._votes[a:b])

            self.threads.run(cast, self.threads.split(len(self._votes), cost=count / 2))

    def vote(self, posed: PosedEvents, rays: np.ndarray) -> None:
        """`rays` (height, width, 2) is each sensor pixel's undistorted ray."""
        events = posed.events
        into_view = self._matrix @ self.reference.rotation.T
        centres = (posed.positions - self.reference.position) @ into_view.T
        knots = np.concatenate([into_view @ posed.rotations, centres[:, :, None]], axis=2).astype(np.float32)
        start = int(posed.times[0]) - events.offset
        span = int(posed.times[-1] - posed.times[0])
        room = -(-len(events) // LANES) * LANES
        if self._waiting + room > self._lines.shape[1]:
            self._cast_waiting()
            if room > self._lines.shape[1]:
                self._lines = aligned_zeros(4 * max(room, self._batch)).reshape(4, -1)

        def trace(a: int, b: int) -> None:
            voting.trace(
                events.t[a:b],
                events.x[a:b],
                events.y[a:b],
                rays,
                knots,
                start,
                span,
                self._lines,
                self._waiting + a,
            )

        self.threads.run(trace, self.threads.split(len(events), LANES))
        self._waiting += len(events)
        self.events += len(events)
        path = np.ones((len(posed.times), 4))
        path[:, 1:] = (posed.positions - self.reference.position) @ self.reference.rotation
        self._path += path.T @ path * (len(events) / len(path))
        omega = posed.angular_velocity.mean(axis=0)
        self._moments += len(events) * np.array([*omega, omega @ omega, posed.vibration**2])
        self.baseline = max(self.baseline, parallax(self.camera, self.reference, posed.positions))
