"""Textured rectangles, a path through them, and the truth that follows from the two."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..core.camera import Camera
from ..core.events import NS
from ..core.poses import Imu, Poses
from ..core.so3 import quaternion_between, quaternion_matrices, quaternion_rotvec

_INSTANT = 1e-5
"""Half the step (s) of the central differences; their error is far below a float32's."""


@dataclass(frozen=True)
class Wall:
    """A rectangle: its centre, two unit axes in its plane, and half its size along each (m)."""

    centre: tuple[float, float, float]
    across: tuple[float, float, float]
    down: tuple[float, float, float]
    half_size: tuple[float, float]
    pattern: str = "shapes"
    """One of `texture.PATTERNS`."""
    seen_from: float = 0.0
    """The distance at which the pattern is as fine as the pixels; 0 is that of its plane from the origin."""
    velocity: tuple[float, float, float] = (0, 0, 0)

    def centre_at(self, t: float) -> np.ndarray:
        return self.centre + t * np.array(self.velocity)

    @property
    def normal(self) -> np.ndarray:
        return np.cross(self.across, self.down)


@dataclass(frozen=True)
class Wave:
    """offset + rate·t + amplitude·sin(2π·hertz·t + phase), on three axes."""

    offset: tuple[float, float, float] = (0, 0, 0)
    rate: tuple[float, float, float] = (0, 0, 0)
    amplitude: tuple[float, float, float] = (0, 0, 0)
    hertz: tuple[float, float, float] = (0, 0, 0)
    phase: tuple[float, float, float] = (0, 0, 0)

    def __call__(self, t: np.ndarray) -> np.ndarray:
        t = t[:, None]
        return self.offset + t * self.rate + np.sin(2 * np.pi * t * self.hertz + self.phase) * self.amplitude


@dataclass(frozen=True)
class Waves:
    """The sum of some waves, as a gait or a vibration needs."""

    parts: tuple[Wave, ...]

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return np.sum([part(t) for part in self.parts], axis=0)


@dataclass(frozen=True)
class Scene:
    """Times are seconds. `turn` is the camera's rotation vector, and `speed` scales the passing of time."""

    camera: Camera
    walls: tuple[Wall, ...]
    duration: float
    turn: Wave | Waves = field(default_factory=Wave)
    travel: Wave | Waves = field(default_factory=Wave)
    speed: float = 1.0
    stops: tuple[float, float] | None = None
    """A period, and the time at the end of each for which the camera rests. It slows down smoothly."""
    lag: float = 0.0
    """The time constant of the pixels in mid grey. Darker ones are slower."""
    dead_time: float = 0.0
    """For which a pixel is blind after each event."""
    flicker: float = 0.0
    """The amplitude, in log brightness, of a light that flickers at 100 Hz."""
    longest_step: float = 0.01
    """Seconds between two renderings. A vibration needs fewer than its speed shows."""

    def clock(self, t: np.ndarray) -> np.ndarray:
        """How far along its path the camera is."""
        if self.stops:
            period, moving = self.stops[0], self.stops[0] - self.stops[1]
            share = np.minimum(t % period / moving, 1)
            t = moving * (t // period + share - np.sin(2 * np.pi * share) / (2 * np.pi))
        return t * self.speed

    def positions(self, t: np.ndarray) -> np.ndarray:
        return self.travel(self.clock(t))

    def quaternions(self, t: np.ndarray) -> np.ndarray:
        vector = self.turn(self.clock(t))
        angle = np.linalg.norm(vector, axis=1, keepdims=True)
        return np.hstack([vector * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2)])

    def pose(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        times = np.array([t])
        return quaternion_matrices(self.quaternions(times))[0], self.positions(times)[0]

    def velocity(self, t: np.ndarray) -> np.ndarray:
        """m/s, in the camera's frame."""
        step = self.positions(t + _INSTANT) - self.positions(t - _INSTANT)
        return np.einsum("nij,ni->nj", quaternion_matrices(self.quaternions(t)), step) / (2 * _INSTANT)

    def omega(self, t: np.ndarray) -> np.ndarray:
        before, after = self.quaternions(t - _INSTANT), self.quaternions(t + _INSTANT)
        return quaternion_rotvec(quaternion_between(before, after)) / (2 * _INSTANT)

    def plane(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v/d and n of the first wall, in the camera's frame."""
        wall, to_world = self.walls[0], quaternion_matrices(self.quaternions(t))
        height = (self.positions(t) - wall.centre) @ wall.normal
        return self.velocity(t) / np.abs(height)[:, None], wall.normal @ to_world * np.sign(height)[:, None]

    def poses(self, hertz: float = 200) -> Poses:
        t = self._ticks(hertz)
        return Poses(np.round(t * NS).astype(np.int64), self.positions(t), self.quaternions(t))

    def imu(self, hertz: float = 1000) -> Imu:
        """The true ω; accelerations are zero."""
        t = self._ticks(hertz)
        return Imu(np.round(t * NS).astype(np.int64), self.omega(t), np.zeros((len(t), 3)))

    def hit(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How many times each direction reaches from `origin` to the nearest fixed wall; infinity for none."""
        nearest = np.full(directions.shape[:-1], np.inf)
        for wall in (wall for wall in self.walls if not any(wall.velocity)):
            with np.errstate(all="ignore"):
                reach = (wall.centre - origin) @ wall.normal / (directions @ wall.normal)
                local = (origin + reach[..., None] * directions - wall.centre) @ np.array(
                    [wall.across, wall.down]
                ).T
            inside = (reach > 0) & (np.abs(local) <= wall.half_size).all(axis=-1)
            nearest = np.where(inside, np.fmin(nearest, reach), nearest)
        return nearest

    def flow(self, t: float, rays: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """The flow in px/s at every pixel of the sensor, or along the given rays."""
        x, y = rays or self.camera.pixel_rays()
        rotation, origin = self.pose(t)
        directions = np.stack([x, y, np.ones_like(x)], axis=-1) @ rotation.T
        points = origin + directions * np.minimum(self.hit(origin, directions), 1e6)[..., None]
        pixels = []
        for rotation, origin in (self.pose(t - _INSTANT), self.pose(t + _INSTANT)):
            seen = (points - origin) @ rotation
            pixels.append(
                np.stack(self.camera.project(*np.moveaxis(seen[..., :2] / seen[..., 2:], -1, 0)), -1)
            )
        return (pixels[1] - pixels[0]) / (2 * _INSTANT)

    def _ticks(self, hertz: float) -> np.ndarray:
        return np.arange(int(np.ceil(self.duration * hertz)) + 2) / hertz
