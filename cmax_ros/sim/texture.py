"""A repeating pattern of log brightness."""

import numpy as np

SIDE = 1024
_SHAPES = 1500


def make_texture(random: np.random.Generator) -> np.ndarray:
    """Overlapping discs, rings and bars, slightly out of focus. The first row and column repeat at the end."""
    texture = np.zeros((SIDE, SIDE), np.float32)
    for _ in range(_SHAPES):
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
    return np.pad(texture, (0, 1), mode="wrap")
