"""Wide lenses, CameraInfo's region and binning, and URLs."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from cmax_ros import CmaxError, ReadOptions
from cmax_ros.io.calibration.files import checked_info, read_calibration

RAYS = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 200))
PINHOLE = {"fx": 300.0, "fy": 301.0, "cx": 322.0, "cy": 238.0}


def plane_of(model, shape):
    """Each model as its paper defines it."""
    x, y = RAYS
    length = np.sqrt(x * x + y * y + 1)
    if model == "omni":
        return RAYS / (1 + shape["xi"] * length)
    if model == "ds":
        shifted = shape["xi"] * length + 1
        return RAYS / (shape["alpha"] * np.sqrt(x * x + y * y + shifted**2) + (1 - shape["alpha"]) * shifted)
    return RAYS / (shape["alpha"] * np.sqrt(shape.get("beta", 1) * (x * x + y * y) + 1) + 1 - shape["alpha"])


def kalibr(model, shape, coefficients=()):
    node = {
        "camera_model": model,
        "intrinsics": [*shape.values(), *PINHOLE.values()],
        "resolution": [640, 480],
    }
    lens = {"distortion_model": "radtan" if coefficients else "none", "distortion_coeffs": list(coefficients)}
    return yaml.safe_dump({"cam0": node | lens})


def basalt(model, shape):
    cameras = [{"camera_type": model, "intrinsics": PINHOLE | shape}]
    return json.dumps({"value0": {"intrinsics": cameras, "resolution": [[640, 480]]}})


def misses(tmp_path, text, plane):
    (tmp_path / "calib").write_text(text)
    u, v = read_calibration(tmp_path / "calib").project(*RAYS)
    return np.hypot(u - 300 * plane[0] - 322, v - 301 * plane[1] - 238)


@pytest.mark.parametrize(
    ("layout", "model", "shape"),
    [
        (kalibr, "omni", {"xi": 0.9}),
        (kalibr, "eucm", {"alpha": 0.62, "beta": 1.05}),
        (kalibr, "ds", {"xi": -0.2, "alpha": 0.58}),
        (basalt, "ds", {"xi": -0.2, "alpha": 0.58}),
        (basalt, "eucm", {"alpha": 0.62, "beta": 1.05}),
        (basalt, "ucm", {"alpha": 0.6}),
    ],
)
def test_a_wide_lens_keeps_its_rays(tmp_path, layout, model, shape, caplog):
    assert misses(tmp_path, layout(model, shape), plane_of(model, shape)).max() < 0.02 and not caplog.text


def test_omni_keeps_its_radial_distortion_and_warns_of_a_strong_tangential_one(tmp_path, caplog):
    plane = plane_of("omni", {"xi": 0.9})
    bent = plane * (1 - 0.2 * np.sum(plane**2, axis=0) + 0.05 * np.sum(plane**2, axis=0) ** 2)
    assert (
        misses(tmp_path, kalibr("omni", {"xi": 0.9}, (-0.2, 0.05, 0, 0)), bent).max() < 0.05
        and not caplog.text
    )
    misses(tmp_path, kalibr("omni", {"xi": 0.9}, (-0.2, 0.05, 0.01, 0)), bent)
    assert "misses it by" in caplog.text


def info(roi=(0, 0, 0, 0), binning=0):
    region = SimpleNamespace(**dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True)))
    lens = {"k": [500, 0, 330, 0, 500, 230, 0, 0, 1], "d": [-0.2, 0.05], "distortion_model": "plumb_bob"}
    return checked_info(
        SimpleNamespace(width=640, height=480, roi=region, binning_x=binning, binning_y=binning, **lens)
    )


def test_a_region_and_binning_keep_each_pixels_ray():
    full, reduced = info().camera(None), info((100, 40, 400, 300), 2).camera(None)
    assert reduced.size == (200, 150)
    pixel = np.array([[10.0], [20.0]])
    np.testing.assert_allclose(reduced.unproject(*pixel), full.unproject(*(2 * pixel + [[100.5], [40.5]])))


def test_events_that_keep_their_addresses_get_the_full_calibration():
    assert info((100, 40, 400, 300)).camera((640, 480)) == info().camera(None)
    with pytest.raises(CmaxError, match="400x300"):
        info((100, 40, 400, 300)).camera((346, 260))


def test_urls_name_files_as_for_the_drivers(tmp_path, monkeypatch):
    (index := tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
    (index / "robot").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert ReadOptions(calib="package://robot/config/a.yaml").calib == tmp_path / "share/robot/config/a.yaml"
    assert ReadOptions(calib=f"file://{tmp_path}/a.yaml").calib == tmp_path / "a.yaml"
    assert ReadOptions(calib="file://${ROS_HOME}/a.yaml").calib == tmp_path / "a.yaml"
    with pytest.raises(CmaxError, match="source the workspace"):
        ReadOptions(calib="package://other/a.yaml")
