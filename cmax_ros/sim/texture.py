"""Repeating patterns of log brightness."""

import numpy as np

SIDE = 1024
PATTERNS = ("shapes", "few_shapes", "points", "few_points", "blank")
_COUNTS = {"shapes": 1500, "few_shapes": 150, "points": 500, "few_points": 120, "blank": 0}


def make_texture(random: np.random.Generator, pattern: str) -> np.ndarray:
    """The first row and column repeat at the end."""
    draw = _points if "points" in pattern else _shapes
    return np.pad(draw(random, _COUNTS[pattern]), (0, 1), mode="wrap")


def _points(random: np.random.Generator, count: int) -> np.ndarray:
    """Lights in the dark, a pixel or two wide."""
    texture, (y, x) = np.zeros((SIDE, SIDE), np.float32), np.ogrid[-6:7, -6:7]
    for _ in range(count):
        patch = (y + random.integers(SIDE)) % SIDE, (x + random.integers(SIDE)) % SIDE
        texture[patch] += np.log1p(random.uniform(1, 6) * np.exp(-(x * x + y * y) / 3))
    return texture


def _shapes(random: np.random.Generator, count: int) -> np.ndarray:
    """Overlapping discs, rings and bars, slightly out of focus."""
    texture = np.zeros((SIDE, SIDE), np.float32)
    for _ in range(count):
        radius, kind, angle = int(8 * 6 ** random.random()), random.integers(3), random.uniform(0, np.pi)
        y, x = np.ogrid[-2 * radius : 2 * radius + 1, -2 * radius : 2 * radius + 1]
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        if kind == 0:
            inside = np.minimum(
                1.5 * radius - np.abs(along), random.uniform(0.2, 1) * radius - np.abs(across)
            )
        else:
            inside = radius - np.hypot(x, y)
            inside = inside if kind == 1 else np.minimum(inside, 0.35 * radius - inside)
        patch = (y + random.integers(SIDE)) % SIDE, (x + random.integers(SIDE)) % SIDE
        cover = np.clip(inside / 2 + 0.5, 0, 1)
        texture[patch] += cover * (random.uniform(-0.75, 0.75) - texture[patch])
    return texture
