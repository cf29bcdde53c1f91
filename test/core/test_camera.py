import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from cmax_ros import Camera, CmaxError, Events, Poses, Settings

LENSES = {
    "plumb_bob": (-0.37, 0.15, -3e-4, 8e-4, 0.01),
    "rational_polynomial": (0.5, -0.1, 1e-3, -1e-3, 0.02, 0.8, 0.05, 0.01),
    "equidistant": (-0.05, 0.01, -0.05, 0.02),
}


@pytest.mark.parametrize("model", LENSES)
def test_unprojection_inverts_projection(model):
    camera = Camera(240, 180, 199, 198, 132, 110, model, LENSES[model])
    u, v = camera.project(*camera.pixel_rays())
    assert np.abs(u - np.arange(240)).max() < 0.01
    assert np.abs(v - np.arange(180)[:, None]).max() < 0.01


@pytest.mark.parametrize(
    ("model", "distortion", "pixel"),
    [
        ("plumb_bob", (0.1, 0, 0.01, 0.02), (100 * (0.5 * 1.025 + 0.02 * 0.75), 100 * 0.01 * 0.25)),
        ("rational_polynomial", (0.1, 0, 0, 0, 0, 0.2), (50 * 1.025 / 1.05, 0)),
        ("equidistant", (), (100 * np.arctan(0.5), 0)),
    ],
)
def test_projection_matches_a_worked_example(model, distortion, pixel):
    assert Camera(64, 64, 100, 100, 0, 0, model, distortion).project(0.5, 0.0) == pytest.approx(pixel)


def test_pixels_beyond_the_fold_of_a_lens_have_no_ray():
    x, _ = Camera(240, 180, 120, 120, 120, 90, distortion=(-0.3,)).pixel_rays()
    assert np.isnan(x[0, 0]) and np.isfinite(x[90, 120])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Camera(240, 180, 0, 0, 0, 0), "uncalibrated"),
        (lambda: Camera(240, 180, np.nan, 1, 0, 0), "NaN"),
        (lambda: Camera(240, 180, 1, 1, 0, 0, "omni"), "plumb_bob, rational_polynomial, equidistant"),
        (lambda: Camera(240, 180, 1, 1, 0, 0, "equidistant", (1,) * 5), "4 coefficients"),
        (lambda: Camera(9000, 180, 1, 1, 0, 0), "9000x180"),
        (lambda: Events([0.5], [0], [0], [1]), "integer nanoseconds"),
        (lambda: Events([1, 2], [0], [0], [1]), "one length"),
        (lambda: Settings(window=-1), "from 0 to"),
        (lambda: Settings(window=1.5), "whole number"),
        (lambda: Settings(model="affine"), "rotation or egomotion or homography or flow"),
        (lambda: Settings(min_depth=float("nan")), "min_depth"),
        (lambda: Settings(min_depth=2, max_depth=2), "less than max_depth"),
        (lambda: Settings(camera_in_body=(0,) * 7), "unit quaternion"),
    ],
)
def test_bad_values_name_their_cause(make, cause):
    with pytest.raises(CmaxError, match=cause):
        make()


def test_default_windows_scale_with_the_sensor():
    assert Settings().window_for((240, 180)) == 30_000
    assert Settings(model="homography").window_for((480, 360)) == 200_000


def test_poses_interpolate_as_scipy_does_whatever_the_quaternions_sign():
    random = np.random.default_rng(0)
    turns, t = Rotation.from_rotvec(random.normal(size=(6, 3))), np.arange(6) * 1000
    poses = Poses(t, np.outer(t, [1, 2, 3]), turns.as_quat() * random.choice([-1, 1], (6, 1)))
    at = random.integers(0, 5001, 50)
    rotations, positions = poses.at(at)
    np.testing.assert_allclose(rotations, Slerp(t, turns)(at).as_matrix(), atol=1e-9)
    np.testing.assert_allclose(positions, np.outer(at, [1, 2, 3]))
    with pytest.raises(ValueError, match="never extrapolated"):
        poses.at(np.array([5001]))
