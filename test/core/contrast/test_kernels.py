import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import reference
from samples import CAMERA, clip, lens, motion, short_clip
from scipy import linalg

from cmax_ros import Events
from cmax_ros.core.contrast.image import splat
from cmax_ros.core.contrast.placing import place
from cmax_ros.core.contrast.solver import Solver
from cmax_ros.core.contrast.view import View
from cmax_ros.core.kernels.small import diagonalise
from cmax_ros.core.kernels.threads import Threads
from cmax_ros.core.warps import homography, projective, rotation
from cmax_ros.core.warps.projective import Modes


def test_an_event_votes_bilinearly_with_its_time_moments():
    image = np.zeros((4, 16, 4), np.float32)
    x, y = np.float32([2.25, -1, 15.5, 3, np.nan, np.inf]), np.float32([1.5, 1, 1, 3.5, 1, 1])
    splat(x, y, np.full(6, 0.5, np.float32), np.full(6, -1, np.float32), 1.0, 0, 16, image.ravel())
    expected = np.zeros_like(image)
    expected[1:3, 2:4] = -np.outer([0.5, 0.5], [0.75, 0.25])[..., None] * [1, 0.5, 0.25, 0]
    np.testing.assert_allclose(image, expected)


def test_diagonalise_agrees_with_lapack():
    random = np.random.default_rng(0)
    for size in (2, 3, 8):
        a, b = random.normal(size=(2, size, size))
        a, b = a + a.T, b @ b.T + 0.1 * np.eye(size)
        vectors, values = diagonalise(a, b)
        np.testing.assert_allclose(np.sort(values), linalg.eigvalsh(a, b), rtol=1e-6)
        np.testing.assert_allclose(vectors.T @ b @ vectors, np.eye(size), atol=1e-9)


def central_differences(function, theta, step):
    return np.array([function(theta + d) - function(theta - d) for d in np.eye(len(theta)) * step]) / (
        2 * step
    )


def fitted(model="rotation", polarity=False):
    events, view = short_clip()[1][60_000:90_000], View.of_camera(CAMERA)
    solver, placed = Solver(view, Threads()), place(view, events, polarity)
    warp = projective.ProjectiveWarp(
        view, {"rotation": rotation, "homography": homography}[model].GENERATORS, Threads()
    )
    theta = solver.descend(warp, placed, np.zeros((2, warp.size)), len(solver.levels))[0]
    return SimpleNamespace(view=view, solver=solver, placed=placed, warp=warp, theta=theta), events


@pytest.mark.parametrize("warp", [rotation, homography])
def test_the_references_gradient_matches_finite_differences(warp):
    model, events = reference.Projective(CAMERA, warp.GENERATORS), short_clip()[1][:5000]
    theta = np.linspace(0.5, -1, len(warp.GENERATORS))
    numeric = central_differences(lambda at: model.contrast(events, at)[0], theta, 1e-5)
    np.testing.assert_allclose(model.contrast(events, theta)[1], numeric, atol=2e-3 * np.abs(numeric).max())


@pytest.mark.parametrize("model", ["rotation", "homography"])
def test_gradient_and_curvature_match_finite_differences(model):
    estimator, _ = fitted(model, polarity=True)
    solver, warp, placed, contrast = (
        estimator.solver,
        estimator.warp,
        estimator.placed,
        estimator.solver.levels[0],
    )

    def measure(theta):
        solver.move(warp, placed, np.array([theta, 0 * theta]))
        contrast.measure(solver.x, solver.y, placed, travel=-100.0)  # No border strip, as in the value.
        modes = Modes(
            *projective._modes(warp.tile_flows(contrast), contrast.sums, warp.metric)
        )  # Unweighted.
        back = np.linalg.inv(modes.directions) * placed.scale
        return contrast.value, modes.gradient @ back, back.T * modes.curvature @ back

    theta = estimator.theta[0] + np.r_[0.15, -0.1, 0.1, np.zeros(warp.size - 3)]
    _, gradient, curvature = measure(theta)
    numeric = central_differences(lambda at: measure(at)[0], theta, 0.02)
    assert np.linalg.norm(gradient - numeric) < 0.12 * np.linalg.norm(numeric)
    numeric = -central_differences(lambda at: measure(at)[1], theta, 0.02)
    assert np.linalg.norm(curvature - numeric) < 0.12 * np.linalg.norm(numeric)


@pytest.mark.parametrize("polarity", [False, True])
def test_the_kernel_finds_the_references_peak(polarity):
    estimator, events = fitted(polarity=polarity)
    peak = reference.Projective(CAMERA, rotation.GENERATORS, polarity).fit(events, 0.9 * estimator.theta[0])
    assert np.linalg.norm(estimator.theta[0] - peak) < 0.02 * np.linalg.norm(peak)


def test_the_warp_is_the_matrix_exponential():
    estimator, _ = fitted("homography")
    placed, view, theta = estimator.placed, estimator.view, np.array([2, -3, 4, 0.5, -1, 1, 0.7, -0.4])
    estimator.solver.move(estimator.warp, placed, np.array([theta, 0 * theta]))
    matrix = view.matrix @ np.tensordot(theta, homography.GENERATORS, 1) @ np.linalg.inv(view.matrix)
    for i in range(0, placed.count, 2999):
        x, y, w = linalg.expm(matrix * float(placed.tau[i]) * placed.scale) @ [placed.x[i], placed.y[i], 1]
        assert (estimator.solver.x[i], estimator.solver.y[i]) == pytest.approx((x / w, y / w), abs=0.02)


@pytest.mark.parametrize("model", ["rotation", "flow"])
def test_results_do_not_depend_on_the_number_of_threads(model):
    scene, events = clip(camera=lens((640, 480)), duration=0.04)
    one, two = (motion(events, scene.camera, model=model, threads=n) for n in (1, 2))
    assert len(one) > 1 and all(e.valid for e in one)
    for a, b in zip(one, two, strict=True):
        np.testing.assert_allclose(
            *((a.flow, b.flow) if model == "flow" else (a.omega, b.omega)), 1e-5, 1e-3 * (model == "flow")
        )


def test_no_kernel_indexes_out_of_bounds(tmp_path):
    env = dict(os.environ, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    script = Path(__file__).with_name("abuse_kernels.py")
    done = subprocess.run([sys.executable, "-W", "error", script], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 100


def test_events_are_coerced_without_wrapping():
    events = Events([1, 2, 3], [-1, 70_000, 5], [1.0, np.nan, 2.0], [-1, 1, 0])
    assert (events.x.tolist(), events.y.tolist(), events.p.tolist()) == (
        [65535, 65535, 5],
        [1, 65535, 2],
        [0, 1, 0],
    )
