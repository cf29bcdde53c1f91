"""The stock scenes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ..core.camera import Camera
from ..core.events import Size
from .world import Scene, Wall, Wave, Waves


def lens(size: Size = (240, 180)) -> Camera:
    """A barrel-distorted lens with a view of about 70°."""
    width, height = size
    focal = 0.82 * width
    return Camera(
        width, height, focal, focal, 0.51 * width, 0.48 * height, distortion=(-0.3, 0.1, 4e-4, -5e-4)
    )


def facing(
    x: float, y: float, z: float, yaw: float, pitch: float, half: tuple[float, float], seen_from: float = 0
) -> Wall:
    a, b = math.radians(yaw), math.radians(pitch)
    down = (math.sin(a) * math.sin(b), math.cos(b), math.cos(a) * math.sin(b))
    return Wall((x, y, z), (math.cos(a), 0, -math.sin(a)), down, half, seen_from=seen_from)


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
    return Scene(camera, tuple(facing(*side, (2.01, 2.01)) for side in sides), 0.8, turn)


def planar(camera: Camera) -> Scene:
    """Free motion about a metre from one tilted plane."""
    turn = Wave(amplitude=(0.1, 0.12, 0.2), hertz=(0.6, 0.5, 0.4), phase=(0.5, 0.0, 1.0))
    travel = Wave(amplitude=(0.35, 0.3, 0.12), hertz=(0.5, 0.5, 0.6), phase=(1.6, 0.0, 0.7))
    return Scene(camera, (facing(0, 0, 1.1, 15, -12, (30, 30)),), 1.0, turn, travel)


def depth(camera: Camera) -> Scene:
    """A slide of 0.7 m past boards at 0.9 and 1.5 m, before a wall at 2.5 m."""
    walls = (
        facing(0, 0, 2.5, -4, 6, (30, 30)),
        facing(0.45, 0.05, 1.5, 10, 0, (0.35, 0.45)),
        facing(-0.22, -0.05, 0.9, -12, 8, (0.17, 0.22)),
    )
    turn = Wave(amplitude=(0.02, 0.03, 0.04), hertz=(0.4, 0.3, 0.35), phase=(1.0, 0.4, 0.0))
    travel = Wave(offset=(-0.35, 0, 0), rate=(0.35, 0, 0), amplitude=(0, 0.05, 0.02), hertz=(0, 0.5, 0.3))
    return Scene(camera, walls, 2.0, turn, travel)


def _like_a_real_sensor(scene: Scene) -> Scene:
    return replace(scene, lag=5e-4, dead_time=3e-4)


def walk(camera: Camera) -> Scene:
    """Carried forwards and sideways at walking pace, among boards from 1.5 m away in a room of 8 m."""
    room = [(0, 0, 7, 0, 0), (-4, 0, 0, 90, 0), (4, 0, 0, 90, 0), (0, 1.4, 0, 0, 90), (0, -1.6, 0, 0, 90)]
    boards = [
        (-1.1, 0.6, 2.9, 20, 0, (0.4, 0.8)),
        (1.3, 0.7, 3.4, -25, 0, (0.5, 0.7)),
        (0.1, 0.8, 4.3, 5, 30, (0.7, 0.5)),
        (-1.9, -0.2, 4.8, -15, 0, (0.6, 1.2)),
        (2.2, -0.3, 5.2, 30, 0, (0.7, 1.0)),
    ]
    walls = (*(facing(*side, (8, 8), 6) for side in room), *(facing(*b, b[2]) for b in boards))
    turn = Wave(amplitude=(0.03, 0.22, 0.02), hertz=(1.1, 0.3, 1.4), phase=(0.4, -0.5, 2.0))
    travel = Wave(rate=(0, 0, 0.5), amplitude=(0.5, 0.06, 0.1), hertz=(0.25, 0.9, 0.4), phase=(-0.6, 1, 0))
    return _like_a_real_sensor(Scene(camera, walls, 2.5, turn, travel))


def legs(camera: Camera) -> Scene:
    """The same room from a robot that trots at 2.4 steps a second, and so nods, rolls and bounces."""
    nodding = Wave(amplitude=(0.02, 0.008, 0.015), hertz=(2.4, 1.2, 1.2), phase=(0.0, 1.0, 2.0))
    footfalls = Wave(amplitude=(0.004, 0.002, 0.003), hertz=(4.8, 7.2, 4.8), phase=(1.0, 0.0, 0.5))
    turn = Waves((Wave(amplitude=(0, 0.15, 0), hertz=(0, 0.25, 0)), nodding, footfalls))
    travel = Wave(rate=(0.15, 0, 0.7), amplitude=(0.01, 0.012, 0), hertz=(1.2, 2.4, 0))
    return replace(walk(camera), duration=2.0, turn=turn, travel=travel, longest_step=0.004)


def drive(camera: Camera) -> Scene:
    """Down a street at 8 m/s, weaving and rocking, past house fronts and signs."""
    street = [(0, 1.5, 0, 0, 90, (200, 200), 30), (0, 0, 90, 0, 0, (200, 200), 90)]
    fronts = [(side * 6, -2.5, 0, 90, 0, (200, 4), 25) for side in (-1, 1)]
    signs = [((-1) ** k * (3 + k % 3 / 2), 0.2, 12 + 5 * k, 10 * k - 30, 0, (0.9, 1.3), 16) for k in range(7)]
    turn = Wave(amplitude=(0.004, 0.08, 0.004), hertz=(1.6, 0.25, 2.1), phase=(1.0, 0.5, 0.0))
    travel = Wave(rate=(0, 0, 8), amplitude=(0.3, 0.004, 0), hertz=(0.25, 1.6, 0), phase=(-1.1, 0, 0))
    walls = tuple(facing(*wall) for wall in (*street, *fronts, *signs))
    return _like_a_real_sensor(Scene(camera, walls, 2.0, turn, travel))


def pan(camera: Camera) -> Scene:
    """Looking around a room, at rest for the last 0.6 s of every 3 s."""
    turn = Wave(amplitude=(0.3, 0.7, 0.12), hertz=(0.21, 0.13, 0.17), phase=(0.3, -0.4, 2.0))
    return _like_a_real_sensor(replace(rotation(camera), duration=6.0, turn=turn, stops=(3.0, 0.6)))


def passer(camera: Camera) -> Scene:
    """Slow turning in a bare room, while a busy board that covers a fifth of the view crosses it."""
    room = tuple(replace(wall, pattern="few_shapes", seen_from=1.2) for wall in rotation(camera).walls)
    board = replace(facing(-0.6, 0, 1, 0, 0, (0.16, 0.4)), velocity=(0.7, 0.05, 0))
    turn = Wave(amplitude=(0.08, 0.1, 0.08), hertz=(0.45, 0.35, 0.4), phase=(0.3, 2.5, 1.2))
    return _like_a_real_sensor(Scene(camera, (*room, board), 2.0, turn))


def stars(camera: Camera) -> Scene:
    """Slewing at a few pixels a second across points of light."""
    sky = tuple(replace(wall, pattern="points") for wall in rotation(camera).walls)
    return Scene(camera, sky, 8.0, Wave(rate=(3 / camera.fx, -4 / camera.fx, 2 / camera.fx)))


SCENES: dict[str, Callable[[Camera], Scene]] = {
    scene.__name__: scene for scene in (rotation, planar, depth, walk, legs, drive, pan, passer, stars)
}
