"""Scenes drawn at random: a carrier, a place and a lens. Any 36 seeds in a row hold each combination once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.camera import Camera
from ..core.events import Events, Size
from .scenes import facing, lens
from .sensor import simulate
from .world import Scene, Wall, Wave, Waves

CARRIERS = ("tripod", "gait", "vibration", "stop_and_go")
PLACES = ("room", "corridor", "ground")
LENSES = ("usual", "narrow", "fisheye")
TROUBLES = ("none", "movers", "lamp", "dim", "coarse_stamps")


def describe(seed: int) -> tuple[str, str, str]:
    return CARRIERS[seed % 4], PLACES[seed % 3], LENSES[seed // 12 % 3]


def random_scene(seed: int, size: Size = (240, 180), duration: float = 1.5) -> Scene:
    random, (carrier, place, optics) = np.random.default_rng(seed), describe(seed)
    turns = [_wave(random, (0.06, 0.2, 0.06), random.uniform(0.2, 1.5 if carrier == "tripod" else 0.5))]
    sideways, forwards = random.uniform((-0.2, 0.4), (0.2, 1.2))
    travels = [Wave() if carrier == "tripod" else Wave(rate=(sideways, 0, forwards))]
    if place == "ground":
        turns.append(Wave(offset=(-random.uniform(0.6, 1.1), 0, 0)))
    if carrier == "gait":
        step = random.uniform(1.8, 3)
        turns += [_wave(random, (0.015 / k**2,) * 3, k * step, spread=0) for k in (1, 2)]
        travels.append(_wave(random, (0, 0.012, 0), step, spread=0))
    if carrier == "vibration":
        turns.append(_wave(random, (0.0015,) * 3, random.uniform(15, 40)))
    scene = Scene(
        _camera(optics, size),
        _walls(random, place),
        duration,
        Waves(tuple(turns)),
        Waves(tuple(travels)),
        lag=random.uniform(1e-4, 6e-4),
        dead_time=random.uniform(1e-4, 5e-4),
        longest_step=0.002 if carrier == "vibration" else 0.005,
    )
    return replace(scene, stops=(1.2, 0.3)) if carrier == "stop_and_go" else scene


def trouble_of(seed: int) -> str:
    return TROUBLES[seed % 5]


def random_world(seed: int, duration: float) -> tuple[Scene, Events]:
    """A random scene with its trouble, and its events."""
    scene, trouble, random = (
        random_scene(seed, duration=duration),
        trouble_of(seed),
        np.random.default_rng([seed, 1]),
    )
    if trouble == "movers":
        scene = replace(
            scene, walls=(*scene.walls, *(_mover(random, scene, t) for t in np.arange(1, duration, 1.5)))
        )
    if trouble == "lamp":
        scene = replace(scene, flicker=random.uniform(0.06, 0.13), longest_step=0.001)
    if trouble == "dim":
        scene = replace(scene, lag=random.uniform(7e-4, 1.3e-3))
    events = Events.concatenate(
        list(simulate(scene, random.uniform(3, 8) if trouble == "dim" else 0.1, seed))
    )
    step = round(random.uniform(2e5, 2e6)) if trouble == "coarse_stamps" else 1
    return scene, replace(events, t=(events.t + step // 2) // step * step)


def _mover(random: np.random.Generator, scene: Scene, t: float) -> Wall:
    """A board that crosses the middle of the view at this time, and covers a tenth to a quarter of it."""
    (rotation, position), distance = scene.pose(t), random.uniform(0.7, 1.1)
    half_view = distance * scene.camera.width / 2 / scene.camera.fx
    velocity = rotation @ [
        random.choice([-1, 1]) * random.uniform(0.8, 2) * half_view,
        random.uniform(-0.2, 0.2),
        0,
    ]
    centre = position + distance * rotation[:, 2] - t * velocity
    half_size = half_view * random.uniform(0.15, 0.3), half_view * 0.6
    axes = _triple(rotation[:, 0]), _triple(rotation[:, 1])
    return Wall(_triple(centre), *axes, half_size, seen_from=distance, velocity=_triple(velocity))


def _wave(random: np.random.Generator, sizes: tuple[float, ...], hertz: float, spread: float = 0.3) -> Wave:
    """It starts at zero. `spread` is how far the axes' frequencies differ."""
    amplitude, phase = random.uniform(0.5, 1, 3) * sizes, random.uniform(0, 2 * np.pi, 3)
    frequencies = hertz * random.uniform(1 - spread, 1 + spread, 3)
    return Wave(
        _triple(-amplitude * np.sin(phase)),
        (0, 0, 0),
        _triple(amplitude),
        _triple(frequencies),
        _triple(phase),
    )


def _triple(values: np.ndarray) -> tuple[float, float, float]:
    x, y, z = values.tolist()
    return x, y, z


def _camera(optics: str, size: Size) -> Camera:
    usual, width = lens(size), size[0]
    if optics == "narrow":
        return replace(usual, fx=1.5 * width, fy=1.5 * width, distortion=(-0.2, 0.1))
    if optics == "fisheye":
        return replace(
            usual, fx=0.55 * width, fy=0.55 * width, model="equidistant", distortion=(-0.03, 0.005)
        )
    return usual


def _walls(random: np.random.Generator, place: str) -> tuple[Wall, ...]:
    height = random.uniform(0.6, 1.4)
    floor = facing(0, height, 0, 0, 90, (50, 50), 2 * height)
    if place == "ground":
        return (floor,)
    side, end = (random.uniform(0.9, 1.4), 12) if place == "corridor" else random.uniform((2.5, 4.5), (4, 7))
    around = [(0, 0, end, 0, 0), (-side, 0, 0, 90, 0), (side, 0, 0, 90, 0), (0, -1.6, 0, 0, 90)]
    walls = [floor, *(facing(*wall, (15, 15), 3) for wall in around)]
    if place == "corridor":
        return tuple(replace(wall, pattern="few_shapes", seen_from=2) for wall in walls)
    for x, z, yaw, half in random.uniform((0.7, 2.5, -30, 0.3), (2, 4.2, 30, 0.6), (4, 4)):
        walls.append(facing(x * random.choice([-1, 1]), height - 0.8, z, yaw, 0, (half, 0.8), z))
    return tuple(walls)
