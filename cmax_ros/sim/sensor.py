"""Pixels that fire when their log brightness has changed by a threshold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.events import NS, Events
from ..core.kernels.jit import kernel
from .texture import PATTERNS, SIDE, make_texture
from .world import Scene, Wall

_THRESHOLD, _MISMATCH = 0.25, 0.1
"""The mean threshold in log brightness, and its relative spread from pixel to pixel."""
_JITTER = 50e-6
_MAINS = 100.0
_STEP = 0.5
"""The most that the image moves (px) between two renderings. Brightness is linear in between."""
_TEXELS_PER_PIXEL = 1.3
_MOST_PER_STEP = 8
_CHUNK = 60_000


def simulate(scene: Scene, noise: float = 0.1, seed: int = 0) -> Iterator[Events]:
    """The scene's events in time order, stamped in whole microseconds. `noise` is per pixel, in Hz."""
    random = np.random.default_rng(seed)
    camera, used = scene.camera, {wall.pattern for wall in scene.walls}
    texture = np.array([make_texture(random, name if name in used else "blank") for name in PATTERNS])
    x, y = camera.pixel_rays()
    probes = (
        x[:: camera.height // 8 + 1, :: camera.width // 8 + 1],
        y[:: camera.height // 8 + 1, :: camera.width // 8 + 1],
    )
    rays = np.array([x.ravel(), y.ravel()], np.float32)
    count = x.size
    thresholds = (_THRESHOLD * np.exp(_MISMATCH * random.standard_normal((2, count)))).astype(np.float32)
    t, before = 0.0, _look(scene, 0.0, rays, texture)
    memory = (before + thresholds.min(axis=0) * random.uniform(-1, 1, count)).astype(np.float32)
    fired = np.empty((_MOST_PER_STEP * count, 3), np.float32)
    wakes = np.zeros(count)
    pending: list[np.ndarray] = []
    while t < scene.duration:
        fastest = np.nanmax(np.linalg.norm(scene.flow(t, probes), axis=-1))
        fastest += max(np.linalg.norm(w.velocity) * camera.fx / _distance(w) for w in scene.walls)
        step = min(_STEP / max(fastest, 1e-9), scene.longest_step)
        for _ in range(4):
            end = min(t + step, scene.duration)
            now = _look(scene, end, rays, texture)
            if scene.lag:
                now = _lagged(before, now, (end - t) / scene.lag)
            timing = t, end - t, scene.dead_time
            real = fired[: _fire(before, now, memory, thresholds, wakes, timing, fired)].astype(float)
            false = random.random((random.poisson(noise * count * (end - t)), 3)) * [1, count, 2]
            both = np.vstack([real, false])
            both[:, 0] = (
                t + both[:, 0] * (end - t) + _JITTER * random.random(len(both)) * 12**0.5 - _JITTER * 3**0.5
            )
            pending.append(both)
            t, before = end, now
        if t >= scene.duration or sum(map(len, pending)) > _CHUNK:
            rows = np.vstack(pending)
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            settled = len(rows) if t >= scene.duration else np.searchsorted(rows[:, 0], t - 2 * _JITTER)
            pending, (times, pixel, sign) = [rows[settled:]], rows[:settled].T
            stamps = np.round(np.maximum(times, 0) * 1e6).astype(np.int64) * (NS // 10**6)
            row, column = np.divmod(pixel.astype(np.int64), camera.width)
            yield Events(stamps, column, row, sign.astype(np.uint8))


def _distance(wall: Wall) -> float:
    return wall.seen_from or abs(float(wall.normal @ wall.centre))


def _lagged(before: np.ndarray, now: np.ndarray, steps: float) -> np.ndarray:
    """A first-order lag over `steps` time constants; implicit, so that a ramp is late by just one of them."""
    gain = np.float32(steps) * np.exp(now)
    return before + (now - before) * gain / (1 + gain)


def _look(scene: Scene, t: float, rays: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """Log brightness along each ray."""
    rotation, origin = scene.pose(t)
    nearest = np.full(rays.shape[1], np.inf, np.float32)
    places = np.zeros((3, rays.shape[1]), np.float32)
    for index, wall in enumerate(scene.walls):
        axes, centre = np.array([wall.across, wall.down, wall.normal]), wall.centre_at(t * scene.speed)
        density = _TEXELS_PER_PIXEL * scene.camera.fx / _distance(wall)
        geometry = np.column_stack([axes @ rotation, axes @ (origin - centre)]).astype(np.float32)
        look = np.array([*wall.half_size, density, 311 * index, PATTERNS.index(wall.pattern)], np.float32)
        _cast(rays, geometry, look, nearest, places)
    return _sample(texture, places) + np.float32(scene.flicker * np.sin(2 * np.pi * _MAINS * t))


@kernel
def _cast(rays: np.ndarray, m: np.ndarray, wall: np.ndarray, nearest: np.ndarray, places: np.ndarray) -> None:
    """`m` takes rays to the wall's frame; `wall` is its half sizes, texels per metre, offset and pattern."""
    (ax, ay, az, a0), (bx, by, bz, b0), (nx, ny, nz, n0) = m[0], m[1], m[2]
    half_a, half_b, density, shift, pattern = wall
    xs, ys, us, vs, patterns = rays[0], rays[1], places[0], places[1], places[2]
    for i in range(len(xs)):
        x, y = xs[i], ys[i]
        reach = -n0 / (nx * x + ny * y + nz)
        a, b = a0 + reach * (ax * x + ay * y + az), b0 + reach * (bx * x + by * y + bz)
        seen = (reach > 0) & (reach < nearest[i]) & (abs(a) <= half_a) & (abs(b) <= half_b)
        nearest[i] = reach if seen else nearest[i]
        us[i] = a * density + shift if seen else us[i]
        vs[i] = b * density + shift if seen else vs[i]
        patterns[i] = pattern if seen else patterns[i]


@kernel
def _sample(textures: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = np.empty(places.shape[1], np.float32)
    for i in range(len(values)):
        u, v = np.floor(places[0, i]), np.floor(places[1, i])
        right, down = places[0, i] - u, places[1, i] - v
        column, row = np.int64(u) & (SIDE - 1), np.int64(v) & (SIDE - 1)
        k = np.uint32(places[2, i])
        a, b = textures[k, row, column], textures[k, row + 1, column]
        top = a + right * (textures[k, row, column + 1] - a)
        bottom = b + right * (textures[k, row + 1, column + 1] - b)
        values[i] = top + down * (bottom - top)
    return values


@kernel
def _fire(
    before: np.ndarray,
    now: np.ndarray,
    memory: np.ndarray,
    thresholds: np.ndarray,
    wakes: np.ndarray,
    timing: tuple[float, float, float],
    out: np.ndarray,
) -> int:
    """Write (share of the step, pixel, polarity) for each crossing, and return how many there were.

    `timing` is the step's start, its length and the dead time. A pixel that is blind until its entry in `wakes`
    loses the change in between.
    """
    count, (start, step, dead_time) = 0, timing
    for i in range(len(now)):
        for _ in range(_MOST_PER_STEP):
            if wakes[i] > start + step:
                break
            if wakes[i]:
                memory[i], wakes[i] = before[i] + (now[i] - before[i]) * (wakes[i] - start) / step, 0
            change = now[i] - memory[i]
            if -thresholds[0, i] < change < thresholds[1, i]:
                break
            memory[i] += thresholds[1, i] if change > 0 else -thresholds[0, i]
            share = (memory[i] - before[i]) / (now[i] - before[i])
            out[count, 0], out[count, 1], out[count, 2] = share if 0 <= share <= 1 else 0, i, change > 0
            wakes[i] = start + step * out[count, 0] + dead_time if dead_time else 0
            count += 1
    return count
