"""Motion before a plane: A = ω̂ - (v/d)·nᵀ.

The eight parameters are linear in A, so nothing is singular at v = 0: three for its skew part, and five for
its symmetric part less the trace, as adding a multiple of I does not change the warp.
"""

import numpy as np

from . import rotation


def _symmetric(i: int, j: int) -> np.ndarray:
    matrix = np.zeros((3, 3))
    matrix[i, j] = matrix[j, i] = 1
    return matrix


GENERATORS = np.array(
    [
        *rotation.GENERATORS,
        np.diag([1.0, 1.0, -2.0]) / 3,
        np.diag([1.0, -1.0, 0.0]),
        *(_symmetric(i, j) for i, j in ((0, 1), (0, 2), (1, 2))),
    ]
)
_COORDINATES = np.linalg.pinv(GENERATORS.reshape(8, 9)).T.reshape(8, 3, 3)


def by_velocity(normal: np.ndarray) -> np.ndarray:
    """∂θ/∂(v/d), of shape (8, 3). θ is ω in its first three places plus this times v/d."""
    return -_COORDINATES @ normal


def by_normal(velocity: np.ndarray) -> np.ndarray:
    """∂θ/∂n, of shape (8, 3)."""
    return -velocity @ _COORDINATES


def normals(theta: np.ndarray) -> list[np.ndarray]:
    """The two unit normals that explain θ equally well, both facing the camera."""
    values, vectors = np.linalg.eigh(np.tensordot(theta[3:], GENERATORS[3:], 1))
    low, high = np.sqrt(np.diff(values) + 1e-30)
    both = [(high * vectors[:, 2] + sign * low * vectors[:, 0]) / np.hypot(low, high) for sign in (1, -1)]
    return [-n if n[2] > 0 else n for n in both]
