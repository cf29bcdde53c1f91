"""The stock scenes."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..core.camera import Camera
from ..core.events import Size
from .world import Scene, Wall, Wave


def lens(size: Size = (240, 180)) -> Camera:
    """A barrel-distorted lens with a view of about 70°."""
    width, height = size
    focal = 0.82 * width
    return Camera(
        width, height, focal, focal, 0.51 * width, 0.48 * height, distortion=(-0.3, 0.1, 4e-4, -5e-4)
    )


def _facing(x: float, y: float, z: float, yaw: float, pitch: float, half: tuple[float, float]) -> Wall:
    a, b = math.radians(yaw), math.radians(pitch)
    down = (math.sin(a) * math.sin(b), math.cos(b), math.cos(a) * math.sin(b))
    return Wall((x, y, z), (math.cos(a), 0, -math.sin(a)), down, half)


def rotation(camera: Camera) -> Scene:
    """A camera shaken in the middle of a room, at up to 300 °/s."""
    sides = [
        (0, 0, 2, 0, 0),
        (0, 0, -2, 0, 0),
        (2, 0, 0, 90, 0),
        (-2, 0, 0, 90, 0),
        (0, 2, 0, 0, 90),
        (0, -2, 0, 0, 90),
    ]
    turn = Wave(amplitude=(0.25, 0.3, 0.4), hertz=(1.3, 1.1, 1.6), phase=(0.3, 1.2, 2.6))
    return Scene(camera, tuple(_facing(*side, (2.01, 2.01)) for side in sides), 0.8, turn)


def planar(camera: Camera) -> Scene:
    """Free motion about a metre from one tilted plane."""
    turn = Wave(amplitude=(0.1, 0.12, 0.2), hertz=(0.6, 0.5, 0.4), phase=(0.5, 0.0, 1.0))
    travel = Wave(amplitude=(0.35, 0.3, 0.12), hertz=(0.5, 0.5, 0.6), phase=(1.6, 0.0, 0.7))
    return Scene(camera, (_facing(0, 0, 1.1, 15, -12, (30, 30)),), 1.0, turn, travel)


def depth(camera: Camera) -> Scene:
    """A slide of 0.7 m past boards at 0.9 and 1.5 m, before a wall at 2.5 m."""
    walls = (
        _facing(0, 0, 2.5, -4, 6, (30, 30)),
        _facing(0.45, 0.05, 1.5, 10, 0, (0.35, 0.45)),
        _facing(-0.22, -0.05, 0.9, -12, 8, (0.17, 0.22)),
    )
    turn = Wave(amplitude=(0.02, 0.03, 0.04), hertz=(0.4, 0.3, 0.35), phase=(1.0, 0.4, 0.0))
    travel = Wave(offset=(-0.35, 0, 0), rate=(0.35, 0, 0), amplitude=(0, 0.05, 0.02), hertz=(0, 0.5, 0.3))
    return Scene(camera, walls, 2.0, turn, travel)


SCENES: dict[str, Callable[[Camera], Scene]] = {"rotation": rotation, "planar": planar, "depth": depth}
