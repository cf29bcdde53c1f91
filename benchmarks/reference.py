"""The paper's method in plain NumPy and SciPy: what the kernels are tested and timed against."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from cmax_ros import Camera, Events, Poses
from cmax_ros.core.warps import homography

PAD = 16
Warped = tuple[np.ndarray, np.ndarray]
"""Positions (n, 2) in pixels, and their Jacobians (n, 2, parameters)."""


def votes(points: np.ndarray, weights: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    cells, (a, b) = _corners(points, shape)
    shares = [(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b]
    parts = [
        np.bincount(cell, weights * share, shape[0] * shape[1])
        for cell, share in zip(cells, shares, strict=True)
    ]
    return np.sum(parts, axis=0).reshape(shape)


def _corners(points: np.ndarray, shape: tuple[int, int]) -> tuple[list[np.ndarray], np.ndarray]:
    inside = np.clip(points, 0, np.array(shape[::-1]) - 1.001)
    x, y = inside.astype(int).T
    first = y * shape[1] + x
    return [first, first + 1, first + shape[1], first + shape[1] + 1], (inside % 1).T


def contrast(warped: Warped, weights: np.ndarray, shape: tuple[int, int]) -> tuple[float, np.ndarray]:
    """The variance of the image of warped events, blurred by a Gaussian of 1 px, and its gradient."""
    points, jacobians = warped
    image = ndimage.gaussian_filter(votes(points, weights, shape), 1.0, mode="constant")
    back = ndimage.gaussian_filter(image - image.mean(), 1.0, mode="constant").ravel() * 2 / image.size
    cells, (a, b) = _corners(points, shape)
    p, q, r, s = (back[cell] for cell in cells)
    slopes = np.array([(1 - b) * (q - p) + b * (s - r), (1 - a) * (r - p) + a * (s - q)]) * weights
    return float(image.var()), np.einsum("kn,nkp->p", slopes, jacobians)


def maximize(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, unit: float
) -> np.ndarray:
    """Conjugate gradient. `unit` is a change of the parameters that moves events by about a pixel."""
    norm = objective(start)[0]

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(scaled * unit)
        return -value / norm, -gradient * unit / norm

    return (
        optimize.minimize(loss, start / unit, jac=True, method="CG", options={"gtol": 1e-3, "maxiter": 50}).x
        * unit
    )


def _offsets(events: Events) -> np.ndarray:
    dt = (events.t - events.t[0]) * 1e-9
    return dt - dt.mean()


class Projective:
    """Rotation or homography: rays move by exp(Σ θᵢ·generators[i]·Δt), taken to second order."""

    def __init__(self, camera: Camera, generators: np.ndarray, polarity: bool = False) -> None:
        self._rays, self._generators, self._polarity = np.dstack(camera.pixel_rays()), generators, polarity
        self._focal, self._low = camera.fx, self._rays.min(axis=(0, 1))
        self._shape = tuple(
            ((self._rays.max(axis=(0, 1)) - self._low) * camera.fx + 2 * PAD).astype(int)[::-1]
        )

    def contrast(self, events: Events, theta: np.ndarray) -> tuple[float, np.ndarray]:
        dt, matrix = _offsets(events)[:, None], np.tensordot(theta, self._generators, 1)
        rays = np.column_stack([self._rays[events.y, events.x], np.ones(len(events))])
        once = rays @ matrix.T
        moved = rays + dt * once + dt**2 / 2 * (once @ matrix.T)
        changes = np.stack(
            [dt * (rays @ g.T) + dt**2 / 2 * (rays @ (g @ matrix + matrix @ g).T) for g in self._generators],
            -1,
        )
        flat = moved[:, :2] / moved[:, 2:]
        jacobians = self._focal * (changes[:, :2] - flat[..., None] * changes[:, 2:]) / moved[:, 2:, None]
        weights = np.where(events.p | (not self._polarity), 1.0, -1.0)
        return contrast(((flat - self._low) * self._focal + PAD, jacobians), weights, self._shape)

    def fit(self, events: Events, start: np.ndarray) -> np.ndarray:
        unit = 1 / (self._focal * np.abs(_offsets(events)).max())
        return maximize(lambda theta: self.contrast(events, theta), start, unit)


def by_velocity(normal: np.ndarray) -> np.ndarray:
    """∂θ/∂(v/d) for the homography, of shape (8, 3). θ is ω in its first three places plus this times v/d."""
    return -np.linalg.pinv(homography.GENERATORS.reshape(8, 9)).T.reshape(8, 3, 3) @ normal


def normals(theta: np.ndarray) -> list[np.ndarray]:
    """The two unit normals that explain a homography's θ equally well, both facing the camera."""
    values, vectors = np.linalg.eigh(np.tensordot(theta[3:], homography.GENERATORS[3:], 1))
    low, high = np.sqrt(np.diff(values) + 1e-30)
    both = [(high * vectors[:, 2] + sign * low * vectors[:, 0]) / np.hypot(low, high) for sign in (1, -1)]
    return [-n if n[2] > 0 else n for n in both]


def patch_flow(events: Events) -> np.ndarray:
    dt, points = _offsets(events), np.column_stack([events.x, events.y]).astype(float)
    points += PAD - points.min(axis=0) + np.random.default_rng(0).uniform(-0.5, 0.5, points.shape)
    shape, jacobians = tuple(points.max(axis=0).astype(int)[::-1] + PAD), -dt[:, None, None] * np.eye(2)

    def objective(flow: np.ndarray) -> tuple[float, np.ndarray]:
        return contrast((points - dt[:, None] * flow, jacobians), np.ones(len(dt)), shape)

    return maximize(objective, np.zeros(2), 1 / np.abs(dt).max())


def dense_flow(events: Events, size: tuple[int, int], side: int = 30) -> np.ndarray:
    """One flow for each square patch."""
    flow = np.full((size[1], size[0], 2), np.nan)
    for row, column in np.ndindex(-(-size[1] // side), -(-size[0] // side)):
        patch = events[(events.y // side == row) & (events.x // side == column)]
        if len(patch) > 50:
            flow[row * side : (row + 1) * side, column * side : (column + 1) * side] = patch_flow(patch)
    return flow


def depth(
    events: Events, camera: Camera, poses: Poses, t_ref: int, depths: tuple[float, float]
) -> np.ndarray:
    """World points from a sweep of 100 planes."""
    (to_world,), (origin,) = poses.at(np.array([t_ref]))
    rotations, positions = poses.at(events.t)
    rays = np.column_stack([np.dstack(camera.pixel_rays())[events.y, events.x], np.ones(len(events))])
    rays, centres = np.einsum("nij,nj->ni", rotations, rays) @ to_world, (positions - origin) @ to_world
    planes, scores = 1 / np.linspace(1 / depths[1], 1 / depths[0], 100), []
    focal, centre = np.array([camera.fx, camera.fy]), np.array([camera.cx, camera.cy])
    for z in planes:
        points = (centres[:, :2] + rays[:, :2] * (z - centres[:, 2:]) / rays[:, 2:]) / z * focal + centre
        image = votes(points + 2, np.ones(len(events)), (camera.height + 4, camera.width + 4))[2:-2, 2:-2]
        scores.append(ndimage.gaussian_filter(image**2, 1.0) - ndimage.gaussian_filter(image, 1.0) ** 2)
    best = np.max(scores, axis=0)
    y, x = np.nonzero(best > 1.3 * ndimage.gaussian_filter(best, 3.0))
    z = ndimage.median_filter(planes[np.argmax(scores, axis=0)], 3)[y, x, None]
    return np.column_stack([(np.column_stack([x, y]) - centre) / focal * z, z]) @ to_world.T + origin
