"""Rotation arithmetic; quaternions are (x, y, z, w).

SciPy's Rotation does all this, but importing it takes longer than a short recording does, and
one call costs as much as a tenth of a window.
"""

import math

import numpy as np


def hat(v: np.ndarray) -> np.ndarray:
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def quaternion_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ax, ay, az, aw = a.T
    bx, by, bz, bw = b.T
    return np.array(
        [
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        ]
    ).T


def quaternion_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The turn from unit quaternion `a` to `b`, in the frame of `a`."""
    return quaternion_product(a * [-1, -1, -1, 1], b)


def quaternion_matrices(q: np.ndarray) -> np.ndarray:
    x, y, z, w = q.T
    columns = [
        [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
        [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
        [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.array(columns).T


def quaternion_rotvec(q: np.ndarray) -> np.ndarray:
    q = np.where(q[..., 3:] < 0, -q, q)
    sine = np.maximum(np.linalg.norm(q[..., :3], axis=-1, keepdims=True), 1e-300)
    return q[..., :3] * (2 * np.arctan2(sine, q[..., 3:]) / sine)


def rotvec_quaternion(v: np.ndarray) -> np.ndarray:
    x, y, z = v.tolist()
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-300)
    gain = math.sin(angle / 2) / angle
    return np.array([gain * x, gain * y, gain * z, math.cos(angle / 2)])


def continuous(quaternions: np.ndarray) -> np.ndarray:
    """The same rotations, with signs that keep each quaternion next to the one before."""
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    return quaternions * np.where(np.r_[0, np.cumsum(flips)] % 2, -1.0, 1.0)[:, None]


def rotvec_quaternions(vectors: np.ndarray) -> np.ndarray:
    angles = np.sqrt(np.sum(vectors * vectors, axis=1, keepdims=True) + 1e-30)
    return np.hstack([vectors * (np.sin(angles / 2) / angles), np.cos(angles / 2)])
