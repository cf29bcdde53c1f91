"""The Newton step of the rigid warp, on the tiles' quadratics. ω and ρ are in pixels per half window.

The nodes of ρ touch only their neighbours, so their block of the equations is banded and is eliminated first. That
leaves five unknowns: ω, and two for the heading.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..contrast.weights import GX, GY, HXX, HXY, HYY
from ..kernels import banded
from ..kernels.jit import brief, inline, kernel
from ..kernels.simd import load8, store

UNKNOWNS = 5
_FORCE = UNKNOWNS
_SLOPE, _KINK = 0.003, 0.03
"""How hard ρ resists a slope and a change of slope, as shares of a typical node's curvature."""
_EDGE = 0.1
"""A jump between nodes beyond this many pixels is a depth edge, and pulls less."""


class Grid(NamedTuple):
    """For each tile: the flow per unit of ω and of ρ·h, (6, 2, tiles), and the four nodes around it."""

    flows: np.ndarray
    corners: np.ndarray
    shares: np.ndarray
    columns: int
    """Of nodes."""


class Normal(NamedTuple):
    """The equations of a step, without ρ."""

    curvature: np.ndarray
    damping: np.ndarray
    force: np.ndarray
    follows: np.ndarray
    """(nodes, 8): how far ρ gives way to each unknown, and then its own step."""
    evidence: np.ndarray
    """Each node's curvature from the events, as a share of a typical node's."""
    strain: float
    """The energy in the springs."""


def make_grid(places: np.ndarray, tiles: tuple[int, int], nodes: tuple[int, int], span: int) -> Grid:
    x, y, one = *places, np.ones_like(places[0])
    turning = [[x * y, 1 + y * y], [-1 - x * x, -x * y], [y, -x]]
    flows = np.array([*turning, [-one, 0 * x], [0 * x, -one], [x, y]], np.float32)
    (row, column), (down, right) = np.divmod((np.indices(tiles).reshape(2, -1) + 0.5) / span, 1)
    corners = (row * nodes[1] + column)[:, None] + np.array([0, 1, nodes[1], nodes[1] + 1])
    shares = np.column_stack([a * b for a in (1 - down, down) for b in (1 - right, right)])
    return Grid(flows, corners.astype(np.uint32), shares.astype(np.float32), nodes[1])


@brief
def at_tiles(grid: Grid, nearness: np.ndarray) -> np.ndarray:
    values, corners, shares = np.empty(len(grid.corners), np.float32), grid.corners, grid.shares
    for t in range(len(values)):
        top = nearness[corners[t, 0]] * shares[t, 0] + nearness[corners[t, 1]] * shares[t, 1]
        values[t] = top + nearness[corners[t, 2]] * shares[t, 2] + nearness[corners[t, 3]] * shares[t, 3]
    return values


@brief
def flow_of(grid: Grid, omega: np.ndarray, velocity: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Shape (2, tiles), for ρ at the tiles."""
    flow, f = np.empty((2, len(rho)), np.float32), grid.flows
    a, b, c = np.float32(omega[0]), np.float32(omega[1]), np.float32(omega[2])
    x, y, z = np.float32(velocity[0]), np.float32(velocity[1]), np.float32(velocity[2])
    for k in range(2):
        for t in range(len(rho)):
            sliding = x * f[3, k, t] + y * f[4, k, t] + z * f[5, k, t]
            flow[k, t] = a * f[0, k, t] + b * f[1, k, t] + c * f[2, k, t] + rho[t] * sliding
    return flow


@brief
def known_depth(
    grid: Grid, tiles: np.ndarray, sways: np.ndarray, nearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With ρ fixed, all is linear in ω and the velocity: their curvature, and forces by τ and by τ² (2, 6)."""
    rho = at_tiles(grid, nearness)
    flows, curvature, forces = grid.flows.copy(), np.empty((6, 6)), np.empty((2, 6))
    for i, axis in np.ndindex(3, 2):
        flow = flows[3 + i, axis]
        for t in range(len(rho)):
            flow[t] *= rho[t]
    for i in range(6):
        forces[0, i], forces[1, i] = _dot(flows[i], tiles[GX : GY + 1]), _dot(flows[i], sways)
        pushed = _times(tiles, flows[i])
        for j in range(i + 1):
            curvature[i, j] = curvature[j, i] = _dot(pushed, flows[j])
    return curvature, forces


@kernel
def equations(
    grid: Grid, tiles: np.ndarray, offset: np.ndarray, frame: np.ndarray, nearness: np.ndarray
) -> Normal:
    """At a motion whose flow lies `offset` from the quadratics' centres. `frame` is from `frame_around`."""
    slide, flows = _flows_of_unknowns(grid, frame, nearness)
    small, coupling = (
        np.empty((UNKNOWNS, UNKNOWNS + 1)),
        np.zeros((len(grid.corners), banded.SIDES), np.float32),
    )
    for j in range(UNKNOWNS + 1):
        pushed = gradients(tiles, offset) if j == _FORCE else _times(tiles, flows[j])
        for i in range(UNKNOWNS):
            small[i, j] = _dot(flows[i], pushed)
        for t in range(len(coupling)):
            coupling[t, j] = slide[0, t] * pushed[0, t] + slide[1, t] * pushed[1, t]
    band, mixed = _to_nodes(grid, coupling, slide, _times(tiles, slide), len(nearness))
    typical = 1e-12
    for t in range(len(coupling)):
        typical += (tiles[HXX, t] + tiles[HYY, t]) / len(nearness)
    evidence = np.empty(len(nearness))
    for n in range(len(nearness)):
        evidence[n] = band[n, 0] / typical
    strain = _add_springs(band, mixed, nearness, grid.columns, typical, _EDGE**2)
    follows = mixed.copy()
    banded.solve(band, follows)
    for n in range(len(nearness)):
        for i in range(UNKNOWNS):
            for j in range(UNKNOWNS + 1):
                small[i, j] -= np.float64(mixed[n, i]) * follows[n, j]
    damping = np.array([1e-6, 1e-6, 1e-6, 1e-4, 1e-4]) * (typical * len(nearness) / 2)
    return Normal(
        small[:, :UNKNOWNS].copy(),
        damping,
        small[:, _FORCE].copy(),
        follows[: len(nearness)],
        evidence,
        strain,
    )


@brief
def pulls(
    grid: Grid, normal: Normal, left: np.ndarray, frame: np.ndarray, nearness: np.ndarray
) -> np.ndarray:
    """The force that each tile's gradient puts on the five unknowns, once ρ has given way: (5, tiles)."""
    slide, flows = _flows_of_unknowns(grid, frame, nearness)
    forces = np.empty((UNKNOWNS, left.shape[1]), np.float32)
    for i in range(UNKNOWNS):
        given = at_tiles(grid, normal.follows[:, i].astype(np.float64))
        for t in range(len(given)):
            u, v = flows[i, 0, t] - given[t] * slide[0, t], flows[i, 1, t] - given[t] * slide[1, t]
            forces[i, t] = u * left[0, t] + v * left[1, t]
    return forces


@brief
def gradients(tiles: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Of the quadratics, at `offset` from their centres."""
    left = _times(tiles, offset)
    for axis in range(2):
        for t in range(left.shape[1]):
            left[axis, t] = tiles[GX + axis, t] - left[axis, t]
    return left


@brief
def shortfall(tiles: np.ndarray, offset: np.ndarray) -> float:
    """Twice the contrast that the quadratics lack of their peaks, at `offset` from their centres."""
    left, total = gradients(tiles, offset), np.float32(0)
    for t in range(left.shape[1]):
        a, b, c, x, y = tiles[HXX, t], tiles[HXY, t], tiles[HYY, t], left[0, t], left[1, t]
        total += (x * (c * x - b * y) + y * (a * y - b * x)) / max(a * c - b * b, np.float32(1e-18))
    return float(total)


def frame_around(heading: np.ndarray) -> np.ndarray:
    """Rows: the heading, and two unit vectors across it."""
    x, y, z = heading.tolist()
    sign = 1.0 if z >= 0 else -1.0
    a = -1 / (sign + z)
    across = [1 + sign * x * x * a, sign * x * y * a, -sign * x], [x * y * a, sign + y * y * a, -y]
    return np.array([[x, y, z], *across])


@kernel
def _flows_of_unknowns(grid: Grid, frame: np.ndarray, nearness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flow per unit of ρ, and per unit of each of the five."""
    rho, still = at_tiles(grid, nearness), np.zeros(3)
    flows = grid.flows[:UNKNOWNS].copy()
    for k in range(2):
        target, source = flows[3 + k].ravel(), flow_of(grid, still, frame[1 + k], rho).ravel()
        for t in range(len(target)):
            target[t] = source[t]
    return flow_of(grid, still, frame[0], np.ones_like(rho)), flows


@kernel
def _times(tiles: np.ndarray, flow: np.ndarray) -> np.ndarray:
    out = np.empty_like(flow)
    for axis in range(2):
        a, b, x, y, target = tiles[HXX + axis], tiles[HXY + axis], flow[0], flow[1], out[axis]
        for t in range(len(target)):
            target[t] = a[t] * x[t] + b[t] * y[t]
    return out


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    a, b, total = first.ravel(), second.ravel(), np.float32(0)
    for t in range(len(a)):
        total += a[t] * b[t]
    return float(total)


@kernel
def _to_nodes(
    grid: Grid, coupling: np.ndarray, slide: np.ndarray, pushed: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    band, mixed = banded.room_for(count, 2 * grid.columns)
    source, target, corners, shares = coupling.ravel(), mixed.ravel(), grid.corners, grid.shares
    for t in range(len(coupling)):
        bend, own = slide[0, t] * pushed[0, t] + slide[1, t] * pushed[1, t], load8(source, t * banded.SIDES)
        if bend > 1e-7:
            for k in range(4):
                node, share = corners[t, k], shares[t, k]
                store(target, node * banded.SIDES, load8(target, node * banded.SIDES) + own * share)
                for other in range(k, 4):
                    band[node, np.uint32(corners[t, other] - node)] += bend * share * shares[t, other]
    return band, mixed


@kernel
def _add_springs(
    band: np.ndarray, mixed: np.ndarray, nearness: np.ndarray, columns: int, typical: float, limit: float
) -> float:
    """Tie ρ to its neighbours, so that planes cost next to nothing and depth edges give way. Returns the strain."""
    count, strain = len(nearness), 0.0
    for n in range(count):
        for step, left in ((1, columns - 1 - n % columns), (columns, (count - 1 - n) // columns)):
            if left >= 1:
                slope = nearness[n] - nearness[n + step]
                k = _SLOPE * typical * np.sqrt(limit / (limit + slope * slope))
                strain += _add_spring(band, mixed, n, step, (1.0, -1.0, 0.0), 2, k, slope)
            if left >= 2:
                kink = nearness[n] - 2 * nearness[n + step] + nearness[n + 2 * step]
                k = _KINK * typical * limit / (limit + kink * kink)
                strain += _add_spring(band, mixed, n, step, (1.0, -2.0, 1.0), 3, k, kink)
    for n in range(count):
        held = nearness[n] <= 0 and mixed[n, _FORCE] < 0  # It presses against zero.
        band[n, 0] += band[n, 0] * 100 * held + typical * 1e-4
    return strain


@inline
def _add_spring(
    band: np.ndarray,
    mixed: np.ndarray,
    n: int,
    step: int,
    signs: tuple[float, ...],
    size: int,
    k: float,
    stretch: float,
) -> float:
    for i in range(size):
        mixed[n + i * step, _FORCE] -= k * signs[i] * stretch
        for j in range(i, size):
            band[n + i * step, (j - i) * step] += k * signs[i] * signs[j]
    return k * stretch * stretch
