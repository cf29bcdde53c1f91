import numpy as np
import pytest
from samples import CAMERA
from scipy.spatial.transform import Rotation

from cmax_ros import Camera, Events
from cmax_ros.core.contrast.reference import COUNT, GX, HXX, HXY, HYY, SUMS, Reference, gather
from cmax_ros.core.contrast.view import View
from cmax_ros.core.tracking.span import Span
from cmax_ros.core.tracking.trajectory import Optics
from cmax_ros.core.warps.rigid import Grid, warp

VIEW = View.of_camera(CAMERA)
GRID, STILL = Grid(VIEW), np.zeros(6)
INNER = np.flatnonzero(np.abs(GRID.rays).max(axis=1) < 0.35)


def warped(rays, pose, inverse_depths):
    events, out = np.zeros((2, 3, len(rays)), np.float32)
    events[:2] = rays.T
    fields = np.array([inverse_depths, inverse_depths], np.float32).reshape(2, *GRID.shape)
    warp(events, len(rays), pose, STILL, STILL, fields, GRID.lens, out, 0)
    return out[:2].T.astype(float)


@pytest.mark.parametrize("axis", range(6))
def test_the_jacobians_match_differences(axis):
    inverse_depths, step = GRID.planes @ [0.3, 0.8, 1.0], np.eye(6)[axis] * 2e-3
    numeric = (warped(GRID.rays, step, inverse_depths) - warped(GRID.rays, -step, inverse_depths)) / 4e-3
    exact = GRID.jacobians[:, :, axis] * (inverse_depths[:, None] if axis > 2 else 1)
    np.testing.assert_allclose(numeric[INNER], exact[INNER], atol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_warp_takes_a_planes_points_back_to_the_reference_view(seed):
    pose, inverse_depths = np.random.default_rng(seed).normal(0, 0.025, 6), GRID.planes @ [0.3, 0.8, 1.0]
    seen = Rotation.from_rotvec(pose[:3]).inv().apply(GRID.planes / inverse_depths[:, None] - pose[3:])[INNER]
    expected = GRID.rays[INNER] * GRID.focal + GRID.lens[1:3]
    np.testing.assert_allclose(warped(seen[:, :2] / seen[:, 2:], pose, inverse_depths), expected, atol=0.02)
    pixels = GRID.seen_from(pose[None], inverse_depths)[0, INNER, :2]
    np.testing.assert_allclose(pixels, seen[:, :2] / seen[:, 2:] * GRID.focal + GRID.lens[1:3], atol=1e-6)


def test_a_fisheyes_events_are_spread_over_their_pixels_at_the_rim_only():
    camera = Camera(240, 180, 110, 110, 120, 90, model="equidistant", distortion=(0, 0, 0, 0))
    optics, widths = Optics(camera, View.of_camera(camera)), []
    for x in (130, 235):
        span = Span(optics.grid, optics.rays, 0)
        span.append(Events(np.arange(500), np.full(500, x), np.full(500, 90), np.ones(500, bool)))
        places, (before, own, after) = span.newest()[0][0, :500], optics.rays[90, x - 1 : x + 2, 0]
        assert places.mean() == pytest.approx(own, abs=0.02 * float(after - before))
        widths.append(np.ptp(places) / (after - before) * 2)
    assert widths[0] < 0.1 and 0.7 < widths[1] < 1.1


def sums_of(reference, places, own):
    sums = np.zeros((1, 1, SUMS), np.float32)
    gather(places, 0, places.shape[1], reference.image, reference.constants, own, 1e4, sums)
    return sums[0, 0].astype(float)


def test_the_references_curvature_matches_differences_of_its_gradient():
    random, reference = np.random.default_rng(0), Reference(VIEW, 1)
    places = np.float32(
        [*random.multivariate_normal([100, 80], [[1, 0.5], [0.5, 2]], 3000).T, np.full(3000, 9)]
    )
    reference.build(places, 3000)
    steps = np.float32(0.02 * np.eye(3)[:2, :, None])
    numeric = [
        (sums_of(reference, places - d, 0.0) - sums_of(reference, places + d, 0.0))[GX : GX + 2]
        for d in steps
    ]
    exact = sums_of(reference, places, 0.0)[[HXX, HXY, HXY, HYY]]
    np.testing.assert_allclose(np.ravel(numeric) / 0.04, exact, rtol=0.01)


def test_lone_events_neither_attract_themselves_nor_show_curvature():
    y, x = np.mgrid[20:200:9, 20:280:9].reshape(2, -1) + np.random.default_rng(0).random((2, 580))
    reference, places = Reference(VIEW, 1), np.float32([x, y, np.full(580, 9)])
    reference.build(places, 580)
    without, with_own = (sums_of(reference, places, own) for own in (1.0, 0.0))
    assert without[COUNT] == 580 and abs(without[GX]) < 0.005 * 580
    assert abs(without[HXX]) < 0.1 * with_own[HXX]
