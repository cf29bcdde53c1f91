"""A camera that turns and travels through a rigid scene.

The image moves by B(x)·ω + ρ(x)·A(x)·h, where h is the unit heading and ρ ≥ 0 is speed over depth. ρ is held
at the nodes of a coarse grid, and is bilinear in between.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..contrast import tiles
from ..contrast.contrast import Contrast
from ..contrast.image import clamp
from ..contrast.placing import Placed
from ..contrast.solver import TILE
from ..contrast.view import View
from ..contrast.weights import AX, AY, HXX, HYY
from ..kernels.grids import box_sum, refined
from ..kernels.jit import brief, kernel
from ..kernels.small import solve
from ..kernels.threads import Threads
from ..so3 import hat
from . import rigid_step, rotation
from .projective import ProjectiveWarp
from .rigid_step import UNKNOWNS, Normal, frame_around

OMEGA, ALPHA, HEADING, SWERVE, NEARNESS = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12), slice(12, None)
"""The parts of θ: ω and its derivative, h, the velocity's derivative as a share of the speed, and ρ by rows."""
TURN = slice(0, 6)
_NODES = 300
"""About as many as the grid has at most, whatever the sensor."""
_FINE = 8
"""Events look ρ up in a table that is this many times finer than the grid."""
_BLOCK = 1024
_SWERVE_DAMPING = 0.05
"""A change of sideways speed looks like one of ω, which is the likelier."""
_TRADE = 0.5
"""What a change of ω counts for, in the length of a step."""
_FAINT = 0.005
"""Of a typical node's evidence."""
_COARSE_BOOST = 1.6
"""Every tile's curvature is made positive, which on coarse images overstates their sum by about this much."""
_SHARPEST_TURN = 0.3
"""Of the heading, in one step (rad)."""


@dataclass(frozen=True)
class Settled:
    """The peak of the tiles' quadratics, and the equations there."""

    theta: np.ndarray
    normal: Normal
    nearness: np.ndarray
    offset: np.ndarray
    """Its flow, less that which the quadratics are centred on."""


class RigidWarp:
    """After a step, `quadratics`, `origin` and `settled` describe it. Their flows are per half window."""

    def __init__(self, view: View, finest: Contrast, threads: Threads) -> None:
        self.turn = ProjectiveWarp(view, rotation.GENERATORS, threads)
        self._matrix, self._threads, self.focal = view.matrix, threads, float(view.matrix[0, 0])
        self.tiles = rows, columns = finest.shape
        span = max(2, int(np.ceil(np.sqrt(rows * columns / _NODES))))
        self.cell = span * TILE
        """Pixels from one node to the next."""
        self.shape = (-(-rows // span) + 1, -(-columns // span) + 1)
        self.size = NEARNESS.start + self.shape[0] * self.shape[1]
        self.places = tiles.rays(view, finest)
        self.grid = rigid_step.make_grid(self.places, self.tiles, self.shape, span)
        self.support = np.full(rows * columns, 1 / (rows * columns), np.float32)
        self._flows: dict[bytes, np.ndarray] = {}
        self.quadratics: np.ndarray
        self.origin: np.ndarray
        self.settled: Settled

    def flow(self, theta: np.ndarray) -> np.ndarray:
        """At the tiles: shape (2, tiles), in px/s. The solver asks for the same few many times."""
        key = theta.astype(np.float32).tobytes()
        if key not in self._flows:
            if len(self._flows) > 8:
                del self._flows[next(iter(self._flows))]
            rho = rigid_step.at_tiles(self.grid, theta[NEARNESS])
            self._flows[key] = rigid_step.flow_of(
                self.grid, theta[OMEGA] * self.focal, theta[HEADING] * self.focal, rho
            )
        return self._flows[key]

    def speed(self, theta: np.ndarray) -> float:
        return self.rms(self.flow(theta))

    def distance(self, theta: np.ndarray, step: np.ndarray) -> float:
        """Trading ω for travel hardly moves the image, but is no small step."""
        traded = _TRADE * self.focal * float(step[OMEGA] @ step[OMEGA]) ** 0.5
        return max(self.rms(self.flow(theta + step) - self.flow(theta)), traded)

    def rms(self, flow: np.ndarray) -> float:
        """Of a flow at the tiles, over those that had a say in the last step."""
        return float(((flow * flow) @ self.support).sum()) ** 0.5

    def move(self, events: Placed, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        self.turn.move(events, theta[TURN].reshape(2, 3), x, y)
        table = refined((theta[NEARNESS] * events.scale).astype(np.float32).reshape(self.shape), _FINE)
        drift = (theta[SWERVE] + hat(theta[OMEGA]) @ theta[HEADING]) * (events.scale / 2)
        epipole = (np.array([theta[HEADING], drift]) @ self._matrix.T).astype(np.float32)

        def part(a: int, b: int) -> None:
            _travel(x[a:b], y[a:b], events.tau[a:b], table, _FINE / self.cell, epipole)

        self._threads.run(part, self._threads.split(len(x)))

    def listen(self, contrast: Contrast, origin: np.ndarray, reach: float) -> np.ndarray:
        """Take the quadratics of a contrast that was measured at the flow `origin`. Returns its weighted sums."""
        sums = contrast.on_grid(contrast.weighted, self.tiles)
        self.quadratics, self.origin = tiles.quadratics(sums, reach), origin
        say = self.quadratics[HXX] + self.quadratics[HYY]
        self.support = say / say.sum()
        return sums

    def step(self, contrast: Contrast, events: Placed, theta: np.ndarray, reach: float) -> np.ndarray:
        """Coarse images move only the camera: with the depths known, turning and travel don't look alike."""
        sums = self.listen(contrast, self.flow(theta) * events.scale, reach)
        boost = 1.0 if contrast.shrink == 1 else _COARSE_BOOST
        new = self._with_known_depth(sums[AX : AY + 1].reshape(2, -1), events, theta, reach, boost)
        if contrast.shrink == 1:
            self.settled = self.settle(new, events.scale, rounds=2)
            new = self.settled.theta
        return new - theta

    def _with_known_depth(
        self, sways: np.ndarray, events: Placed, theta: np.ndarray, reach: float, boost: float
    ) -> np.ndarray:
        gain = self.focal * events.scale
        curvature, forces = rigid_step.known_depth(self.grid, self.quadratics, sways, theta[NEARNESS] * gain)
        times = events.scale, events.skew, events.bend
        return _moved_camera(theta, curvature, forces * boost, gain, times, reach)

    def settle(self, theta: np.ndarray, scale: float, rounds: int, hold: int = 0) -> Settled:
        """Gauss-Newton steps on the quadratics, with ρ free. The first `hold` move nothing else."""
        gain, offset = self.focal * scale, self.flow(theta) * scale - self.origin
        for done in range(rounds):
            frame = frame_around(theta[HEADING])
            normal = rigid_step.equations(self.grid, self.quadratics, offset, frame, theta[NEARNESS] * gain)
            theta = _moved_all(theta, normal, frame, gain, _SHARPEST_TURN if done >= hold else 0.0)
            offset = self.flow(theta) * scale - self.origin
        return Settled(theta, normal, theta[NEARNESS] * gain, offset)

    def carried(self, theta: np.ndarray, evidence: np.ndarray, seconds: float) -> np.ndarray:
        """ρ a little later, at the same speed: things have moved across the view, and come nearer.

        Nodes with little evidence sink to their surroundings' value, or their errors would grow from window to window.
        """
        field, say = theta[NEARNESS].reshape(self.shape), np.minimum(evidence, 1).reshape(self.shape)
        sums, total = (box_sum(a.astype(np.float32), 2) + 0.01 * a.mean() for a in (say * field, say + 1e-9))
        field = field + np.minimum(sums / total - field, 0) / (1 + (say / _FAINT) ** 2)
        return _carried(
            field, theta[OMEGA] * seconds, theta[HEADING] * seconds, self._matrix / self.cell
        ).ravel()


@brief
def _moved_camera(
    theta: np.ndarray,
    curvature: np.ndarray,
    forces: np.ndarray,
    gain: float,
    times: tuple[float, float, float],
    reach: float,
) -> np.ndarray:
    """θ after the step in ω, the velocity and their derivatives. `gain` takes ω to pixels per half window."""
    (scale, skew, bend), new = times, theta.copy()
    damping, size = np.full(6, curvature[0, 0] * 1e-4 + 1e-12), 1e-24
    slope = solve(curvature, damping, forces[0])
    for i in range(6):
        forces[1, i] = (forces[1, i] - skew * forces[0, i]) / bend
        damping[i] += _SWERVE_DAMPING * curvature[i, i] * (i >= 3)
    bow = solve(curvature, damping, forces[1])
    for i in range(6):
        size += bow[i] * forces[1, i] / (curvature[0, 0] + 1e-12)
    share, speed, swerve = min(1.0, reach / 2 / np.sqrt(abs(size))), 1e-24, 0.0
    for i in range(3):
        new[OMEGA][i] += (slope[i] - skew * share * bow[i]) / gain
        new[ALPHA][i] += share * bow[i] * 2 / gain / scale
        new[HEADING][i] += slope[3 + i] - skew * share * bow[3 + i]
        new[SWERVE][i] += share * bow[3 + i] * 2 / scale
        speed, swerve = speed + new[HEADING][i] ** 2, swerve + (new[SWERVE][i] * scale) ** 2
    _scale(new[HEADING], speed**-0.5)
    _scale(new[SWERVE], max(speed, swerve) ** -0.5)  # The velocity may not reverse within the window.
    _scale(new[NEARNESS], speed**0.5)
    return new


@brief
def _moved_all(
    theta: np.ndarray, normal: Normal, frame: np.ndarray, gain: float, sharpest: float
) -> np.ndarray:
    """θ after the step in ω, the heading and ρ, shortened so that the heading turns by at most `sharpest`."""
    new, length = theta.copy(), 0.0
    step = solve(normal.curvature, normal.damping, normal.force)
    _scale(step, min(1.0, sharpest / (np.hypot(step[3], step[4]) + 1e-12)))
    for i in range(3):
        new[OMEGA][i] += step[i] / gain
        new[HEADING][i] += step[3] * frame[1, i] + step[4] * frame[2, i]
        length += new[HEADING][i] ** 2
    _scale(new[HEADING], length**-0.5)
    nearness = new[NEARNESS]
    for n in range(len(nearness)):
        change = np.float64(normal.follows[n, UNKNOWNS])
        for i in range(UNKNOWNS):
            change -= normal.follows[n, i] * step[i]
        nearness[n] = nearness[n] + change / gain if change > -nearness[n] * gain else 0.0
    return new


@brief
def _scale(values: np.ndarray, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@brief
def _carried(field: np.ndarray, turn: np.ndarray, travel: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`matrix` takes rays to nodes."""
    later, focal = np.empty_like(field), matrix[0, 0]
    for j, i in np.ndindex(field.shape):
        x, y, rho = (i - matrix[0, 2]) / focal, (j - matrix[1, 2]) / focal, field[j, i]
        across = x * y * turn[0] - (1 + x * x) * turn[1] + y * turn[2]
        down = (1 + y * y) * turn[0] - x * y * turn[1] - x * turn[2]
        for _ in range(2):
            u = clamp(i - focal * (across + rho * (x * travel[2] - travel[0])), field.shape[1] - 1.001)
            v = clamp(j - focal * (down + rho * (y * travel[2] - travel[1])), field.shape[0] - 1.001)
            column, row = int(u), int(v)
            top = field[row, column] + (u - column) * (field[row, column + 1] - field[row, column])
            low = field[row + 1, column] + (u - column) * (
                field[row + 1, column + 1] - field[row + 1, column]
            )
            rho = top + (v - row) * (low - top)
        later[j, i] = rho / max(1 - rho * travel[2], 0.5)
    return later


@kernel
def _travel(
    x: np.ndarray, y: np.ndarray, tau: np.ndarray, table: np.ndarray, zoom: float, epipole: np.ndarray
) -> None:
    """Move events that are already turned. ρ belongs to where an event lands, so it is looked up twice."""
    (ex, ey, ez), (dx, dy, dz) = epipole[0], epipole[1]
    flat, pitch, gain = table.ravel(), np.int32(table.shape[1]), np.float32(zoom)
    x_top, y_top = np.float32(table.shape[1] - 1), np.float32(table.shape[0] - 1)
    across, down = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    nearness, cells = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.uint32)
    for start in range(0, len(x), _BLOCK):
        xs, ys, ts = x[start : start + _BLOCK], y[start:], tau[start:]
        for i in range(len(xs)):
            t, forward = ts[i], ez + dz * ts[i]
            across[i], down[i] = t * (ex + dx * t - xs[i] * forward), t * (ey + dy * t - ys[i] * forward)
            nearness[i] = 0
        for _ in range(2):
            for i in range(len(xs)):
                u, v = (xs[i] + nearness[i] * across[i]) * gain, (ys[i] + nearness[i] * down[i]) * gain
                cells[i] = np.int32(clamp(v, y_top)) * pitch + np.int32(clamp(u, x_top))
            for i in range(len(xs)):
                nearness[i] = flat[cells[i]]
        for i in range(len(xs)):
            xs[i] += nearness[i] * across[i]
            ys[i] += nearness[i] * down[i]
