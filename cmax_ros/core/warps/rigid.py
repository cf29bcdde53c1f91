"""The warp of a camera that moves through a rigid scene.

A pose is six numbers, relative to a reference view: a rotation vector, and a position in units of the scene's typical
depth. An event's ray, rotated into the reference view, meets the image at x₀. With the camera at p and the inverse
depth ρ, the point that it saw lies at

    x = x₀ + ρ(x)·(p_xy − x₀·p_z).

ρ belongs to where the event lands, and is bilinear between the centres of the tiles.
"""

from __future__ import annotations

import numpy as np

from ..contrast.image import clamp
from ..contrast.view import OFF_VIEW, View
from ..events import TRAILING
from ..kernels.grids import box_sum
from ..kernels.jit import brief, kernel
from ..kernels.simd import load2, store

_MOST_PARALLAX = 24
"""Events that the translation moves by more pixels are left out, so near things count for less of a span."""
_TILES = 200
"""About as many tiles cover the area that most of the sensor's pixels see. A fisheye's few outer ones see far more."""
RING, _RINGS = 0.25, 40
_FINEST_LATTICE = 1.2
"""The blur hides a lattice of sensor pixels that lie closer than this on the view."""


class Grid:
    """Square tiles on a view. Arrays over tiles are flat, row by row."""

    def __init__(self, view: View) -> None:
        places = view.table[view.table[:, 0] > OFF_VIEW].astype(float)
        area = 12 * abs(np.linalg.det(np.cov(places.T, ddof=0))) ** 0.5
        self.side = max(8, round((area / _TILES) ** 0.5))
        self.shape = rows, columns = max(2, -(-view.height // self.side)), max(2, -(-view.width // self.side))
        self.focal = float(view.matrix[0, 0])
        self.lens = np.array([self.focal, *view.matrix[:2, 2], self.side, _MOST_PARALLAX])
        """What the kernels need: the focal length, the principal point, a tile's side and the most parallax."""
        centres = (np.indices(self.shape).reshape(2, -1)[::-1].T + 0.5) * self.side
        self.rays = (centres - view.matrix[:2, 2]) / self.focal
        self.jacobians = jacobians(self.rays) * self.focal
        """(tiles, 2, 6): the pixels by which a change of pose moves warped events, at an inverse depth of 1."""
        self.planes = np.column_stack([self.rays, np.ones(len(self.rays))])
        """Times a plane π, these give its inverse depths."""
        outer = self.rays[:, :, None] * self.rays[:, None]
        self.distortions = np.sum(self.rays**2, axis=1)[:, None, None] * np.eye(2) + 2 * outer
        """(tiles, 2, 2): how a unit of k1 stretches a displacement."""
        self.dither = _dither(view)
        """By steps of RING in a ray's squared radius, the share of the radius that its events are spread over."""
        left, right, top, bottom = view.outline
        self._sides = np.array([np.interp(np.arange(view.height), *side) for side in (left, right)])
        self._ends = np.array([np.interp(np.arange(view.width), *end) for end in (top, bottom)])

    def __len__(self) -> int:
        return len(self.rays)

    def seen_from(self, poses: np.ndarray, inverse_depths: np.ndarray) -> np.ndarray:
        """(poses, tiles, 3): each tile's pixel in each camera, and its parallax as a share of the most."""
        return _seen_from(poses, self.rays, inverse_depths, self.lens)

    def spread(self, rays: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A value for each tile, from weighted values along some rays."""
        places = np.ascontiguousarray(rays * self.focal + self.lens[1:3]) / self.side
        return (
            smoothed(*_scatter(places, values, weights / weights.mean(), *self.shape), 0.1)
            .ravel()
            .astype(float)
        )

    def margins(self, seen: np.ndarray) -> np.ndarray:
        """For each tile, its least distance from the sensor's border in any of these cameras; negative outside."""
        return _margins(seen, self._sides, self._ends)


def _dither(view: View) -> np.ndarray:
    """Where a lens's rim is stretched, its pixels form a sharp pattern of their own, which favours no motion at all."""
    places = view.table.reshape(*view.sensor[::-1], 2)
    radii = np.where(places[..., 0] > OFF_VIEW, np.linalg.norm(places - view.matrix[:2, 2], axis=2), np.nan)
    radii, spacings = radii[1:, 1:], np.hypot(np.diff(radii[1:], axis=1), np.diff(radii[:, 1:], axis=0))
    radii, spacings = radii[seen := spacings >= 0], spacings[seen]
    rings = np.minimum((radii / view.matrix[0, 0]) ** 2 / RING, _RINGS - 1).astype(int)
    shares = np.sqrt(np.maximum(spacings**2 - _FINEST_LATTICE**2, 0)) / (radii + 1)
    return (np.bincount(rings, shares, _RINGS) / (np.bincount(rings, minlength=_RINGS) + 1)).astype(
        np.float32
    )


def jacobians(rays: np.ndarray) -> np.ndarray:
    """(points, 2, 6): how a warped event moves with its pose, near the reference view and at ρ = 1."""
    (x, y) = rays.T
    one = np.ones(len(rays))
    zero = np.zeros(len(rays))
    rows = [[-x * y, 1 + x * x, -y, one, zero, -x], [-1 - y * y, x * y, x, zero, one, -y]]
    return np.ascontiguousarray(np.transpose(rows, (2, 0, 1)))


@kernel
def rotation_matrix(x: float, y: float, z: float, out: np.ndarray) -> None:
    """Rodrigues' formula."""
    square = x * x + y * y + z * z + 1e-20
    angle = np.sqrt(square)
    cosine = np.cos(angle)
    a = np.sin(angle) / angle
    b = 2 * np.sin(angle / 2) ** 2 / square
    out[0, 0], out[0, 1], out[0, 2] = cosine + b * x * x, b * x * y - a * z, b * x * z + a * y
    out[1, 0], out[1, 1], out[1, 2] = b * x * y + a * z, cosine + b * y * y, b * y * z - a * x
    out[2, 0], out[2, 1], out[2, 2] = b * x * z - a * y, b * y * z + a * x, cosine + b * z * z


@kernel
def _look_up(
    field: np.ndarray,
    us: np.ndarray,
    vs: np.ndarray,
    gain: float,
    cells: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """A field of tiles, bilinear between their centres. Only the middle loop can't be vectorised."""
    flat = field.ravel()
    pitch = np.uint32(field.shape[1])
    half = np.float32(0.5)
    right, bottom = np.float32(field.shape[1] - 1.001), np.float32(field.shape[0] - 1.001)
    across = work[0]
    down = work[1]
    corners = work[2:].ravel()
    for i in range(len(cells)):
        a, b = clamp(us[i] * gain - half, right), clamp(vs[i] * gain - half, bottom)
        column, row = np.int32(a), np.int32(b)
        cells[i], across[i], down[i] = (
            row * np.int32(pitch) + column,
            a - np.float32(column),
            b - np.float32(row),
        )
    upper, lower = corners[: 2 * len(cells)], corners[2 * len(cells) :]
    for i in range(len(cells)):
        store(upper, 2 * i, load2(flat, cells[i]))
        store(lower, 2 * i, load2(flat, cells[i] + pitch))
    for i in range(len(cells)):
        top = upper[2 * i] + across[i] * (upper[2 * i + 1] - upper[2 * i])
        low = lower[2 * i] + across[i] * (lower[2 * i + 1] - lower[2 * i])
        out[i] = top + down[i] * (low - top)


@kernel
def warp(
    events: np.ndarray,
    count: int,
    pose: np.ndarray,
    rate: np.ndarray,
    lead: np.ndarray,
    fields: np.ndarray,
    lens: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    """Move the first `count` events of a slice to the reference view.

    The rows of `events` are the ray's x and y, and the time from the slice's `pose`, which changes at `rate`.
    `lead` is the change of pose over about two pixels of motion: events trail their edge in that direction.
    `fields` are the tiles' inverse depths and margins. The rows of `out`, from column `at` on, get each event's
    pixel and the margin there.
    """
    now = np.empty((3, 3))
    later = np.empty((3, 3))
    instant = 1e-4
    rotation_matrix(pose[0], pose[1], pose[2], now)
    rotation_matrix(
        pose[0] + instant * rate[0], pose[1] + instant * rate[1], pose[2] + instant * rate[2], later
    )
    m, d = np.empty((3, 3), np.float32), np.empty((3, 3), np.float32)
    for i, j in np.ndindex(3, 3):
        m[i, j], d[i, j] = now[i, j], (later[i, j] - now[i, j]) / instant
    xs, ys, times = events[0], events[1], events[2]
    us, vs, margins = out[0, at:], out[1, at:], out[2, at:]
    m00, m01, m02, m10, m11, m12, m20, m21, m22 = m.ravel()
    d00, d01, d02, d10, d11, d12, d20, d21, d22 = d.ravel()
    for i in range(count):
        x = xs[i]
        y = ys[i]
        t = times[i]
        inverse = np.float32(1) / ((m20 + t * d20) * x + (m21 + t * d21) * y + (m22 + t * d22))
        us[i] = ((m00 + t * d00) * x + (m01 + t * d01) * y + (m02 + t * d02)) * inverse
        vs[i] = ((m10 + t * d10) * x + (m11 + t * d11) * y + (m12 + t * d12)) * inverse
    focal, cx, cy, gain = (
        np.float32(lens[0]),
        np.float32(lens[1]),
        np.float32(lens[2]),
        np.float32(1 / lens[3]),
    )
    px, py, pz = np.float32(pose[3]), np.float32(pose[4]), np.float32(pose[5])
    vx, vy, vz = np.float32(rate[3]), np.float32(rate[4]), np.float32(rate[5])
    cells, work = np.empty(count, np.uint32), np.empty((6, count), np.float32)
    shifts = np.zeros((5, count), np.float32)
    u0, v0, du, dv, rhos = shifts[0], shifts[1], shifts[2], shifts[3], shifts[4]
    for i in range(count):
        x = us[i]
        y = vs[i]
        t = times[i]
        du[i], dv[i] = focal * (px + t * vx - x * (pz + t * vz)), focal * (py + t * vy - y * (pz + t * vz))
        u0[i], v0[i] = x * focal + cx, y * focal + cy
        us[i], vs[i] = u0[i], v0[i]
    for _ in range(3 if px or py or pz or vx or vy or vz else 0):
        _look_up(fields[0], us, vs, gain, cells, work, rhos)
        for i in range(count):
            us[i], vs[i] = u0[i] + rhos[i] * du[i], v0[i] + rhos[i] * dv[i]
    most, one = np.float32(lens[4] ** 2), np.float32(1)
    a0, a1, a2, a3, a4, a5 = (lead * lens[0]).astype(np.float32)
    for i in range(count):
        u = us[i]
        v = vs[i]
        rho = rhos[i]
        x, y = (u - cx) / focal, (v - cy) / focal
        radial = x * a1 - y * a0 - rho * a5
        across, down = a1 - y * a2 + rho * a3 + x * radial, x * a2 - a0 + rho * a4 + y * radial
        back = np.float32(TRAILING) / np.sqrt(across * across + down * down + one / 4)
        near = (u - u0[i]) ** 2 + (v - v0[i]) ** 2 < most
        us[i] = u - back * across if near else np.float32(OFF_VIEW)
        vs[i] = v - back * down
    _look_up(fields[1], us, vs, gain, cells, work, margins)


@brief
def _seen_from(
    poses: np.ndarray, rays: np.ndarray, inverse_depths: np.ndarray, lens: np.ndarray
) -> np.ndarray:
    out, m = np.empty((len(poses), len(rays), 3)), np.empty((3, 3))
    for k in range(len(poses)):
        rotation_matrix(poses[k, 0], poses[k, 1], poses[k, 2], m)
        for i in range(len(rays)):
            rho = inverse_depths[i]
            x, y, z = rays[i, 0] - rho * poses[k, 3], rays[i, 1] - rho * poses[k, 4], 1 - rho * poses[k, 5]
            depth = max(m[0, 2] * x + m[1, 2] * y + m[2, 2] * z, 1e-2)
            out[k, i, 0] = (m[0, 0] * x + m[1, 0] * y + m[2, 0] * z) / depth * lens[0] + lens[1]
            out[k, i, 1] = (m[0, 1] * x + m[1, 1] * y + m[2, 1] * z) / depth * lens[0] + lens[2]
            out[k, i, 2] = (
                lens[0] * np.hypot(x / max(z, 1e-2) - rays[i, 0], y / max(z, 1e-2) - rays[i, 1]) / lens[4]
            )
    return out


@brief
def _margins(seen: np.ndarray, sides: np.ndarray, ends: np.ndarray) -> np.ndarray:
    out = np.full(seen.shape[1], 1e3)
    for k, i in np.ndindex(seen.shape[:2]):
        u, v, beyond = seen[k, i, 0], seen[k, i, 1], seen[k, i, 2]
        if beyond > 1.3:
            continue
        row, column = int(clamp(v, sides.shape[1] - 1.0)), int(clamp(u, ends.shape[1] - 1.0))
        out[i] = min(out[i], u - sides[0, row], sides[1, row] - u, v - ends[0, column], ends[1, column] - v)
    return out


@brief
def smoothed(sums: np.ndarray, weights: np.ndarray, sharp: float) -> np.ndarray:
    """The weighted mean around each tile, from further away where the weights are few. Its own counts `sharp`."""
    near, far = (box_sum(sums, 1), box_sum(weights, 1)), (box_sum(sums, 3), box_sum(weights, 3))
    mean = sums.sum() / (weights.sum() + 1e-30)
    out = np.empty_like(sums)
    tiny = 1e-6 * weights.sum() / weights.size + 1e-30
    for at in np.ndindex(sums.shape):
        total = (sharp - 0.01) * sums[at] + 0.01 * near[0][at] + 1e-4 * far[0][at] + tiny * mean
        out[at] = total / ((sharp - 0.01) * weights[at] + 0.01 * near[1][at] + 1e-4 * far[1][at] + tiny)
    return out


@brief
def _scatter(
    places: np.ndarray, values: np.ndarray, weights: np.ndarray, rows: int, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Bilinear sums of the weighted values, and of the weights. Places are in tiles."""
    sums, totals = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.float32)
    for i in range(len(places)):
        u, v = places[i, 0] - 0.5, places[i, 1] - 0.5
        if -1 < u < columns and -1 < v < rows:
            for row in range(max(int(np.floor(v)), 0), min(int(np.floor(v)) + 2, rows)):
                for column in range(max(int(np.floor(u)), 0), min(int(np.floor(u)) + 2, columns)):
                    share = weights[i] * (1 - abs(u - column)) * (1 - abs(v - row))
                    sums[row, column] += share * values[i]
                    totals[row, column] += share
    return sums, totals
