import json
from dataclasses import replace
from types import SimpleNamespace

import pytest
from format_samples import CALIB, CAMERA

from cmax_ros.core.errors import CmaxError
from cmax_ros.io.calibration.files import checked_info, read_calibration

K = [199.1, 0, 132.2, 0, 198.8, 110.7, 0, 0, 1]
D = list(CAMERA.distortion)
ROS = f"""image_width: 240
image_height: 180
camera_matrix: {{rows: 3, cols: 3, data: {K}}}
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.368, 0.151, -3e-4, -8e-4, 0]
"""
KALIBR = f"""T_cam0_lidar: [[1, 0], [0, 1]]
cam0:
  camera_model: pinhole
  intrinsics: [199.1, 198.8, 132.2, 110.7]
  distortion_model: radtan
  distortion_coeffs: {D[:4]}
  resolution: [240, 180]
cam1:
  camera_model: pinhole
  intrinsics: [300, 301, 170, 130]
  distortion_model: equidistant
  distortion_coeffs: [0.1, 0, 0, 0]
  resolution: [346, 260]
"""
DSEC = f"""intrinsics:
  cam0: {{camera_type: event, is_rectified: false, camera_matrix: [199.1, 198.8, 132.2, 110.7],
    distortion_model: radtan, distortion_coeffs: {D[:4]}, resolution: [240, 180]}}
  camRect0: {{camera_type: event, is_rectified: true,
    camera_matrix: [200, 200, 9, 9], resolution: [240, 180]}}
  cam1: {{camera_type: frame, camera_matrix: [1000, 1000, 9, 9], resolution: [1440, 1080]}}
  cam3: {{camera_type: event, is_rectified: false,
    camera_matrix: [300, 300, 9, 9], resolution: [240, 180]}}
"""
MATRICES = f"""<camera_matrix type_id="opencv-matrix"><rows>3</rows>
<data>{" ".join(map(str, K))}</data></camera_matrix>
<distortion_coefficients><data>-3.68e-01 0.151
 -0.0003 -0.0008 0.</data></distortion_coefficients>
<image_width>240</image_width><image_height>180</image_height>"""
DV = f"""<?xml version="1.0"?>
<opencv_storage><DAVIS240_1>{MATRICES}</DAVIS240_1>
<use_fisheye_model>0</use_fisheye_model></opencv_storage>"""
FORMS = {
    "calib.txt": f"{CALIB}\n240 180",
    "size first": f"240 180\n{CALIB}\n",
    "one a line": "\n".join([*CALIB.split(), "240 180"]),
    "labelled": "fx=199.1\nfy 198.8\ncx: 132,2\ncy: 110,7\nk1 -0.368\nk2 0.151\np1 -3e-4\np2 -8e-4\n240x180",
    "ROS": ROS,
    "OpenCV": "%YAML:1.0\n---\n" + ROS.replace("coefficients:", "coefficients: !!opencv-matrix"),
    "topic echo": f"height: 180\nwidth: 240\ndistortion_model: plumb_bob\nd: {D}\nk: {K}\n---\n",
    "JSON": json.dumps({"width": 240, "height": 180, "K": [K[0:3], K[3:6], K[6:9]], "D": D}),
    "Kalibr": KALIBR,
    "DSEC": DSEC,
    "DV": DV,
    "older DV": f"<opencv_storage>{MATRICES}</opencv_storage>",
}


@pytest.fixture
def load(tmp_path):
    def write_and_read(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "calibration").write_bytes(text.encode(encoding))
        return read_calibration(tmp_path / "calibration", *arguments, **options)

    return write_and_read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_camera(form, load):
    assert load(FORMS[form]) == CAMERA
    assert load(FORMS[form].replace("\n", "\r\n"), (240, 180), encoding="utf-16") == CAMERA
    with pytest.raises(CmaxError, match="240x180.*346x260"):
        load(FORMS[form], (346, 260))


def test_calib_txt_needs_a_size_from_somewhere(load):
    assert load(CALIB, (346, 260)) == replace(CAMERA, width=346, height=260)
    assert load("199.1 198.8 132.2 110.7 240 180") == replace(CAMERA, distortion=())
    with pytest.raises(CmaxError, match="no image size"):
        load(CALIB)


def test_choosing_among_cameras(load, caplog):
    for name in ("cam1", "1", "right"):
        assert (load(KALIBR, camera=name).fx, load(KALIBR, camera=name).model) == (300, "equidistant")
    focal_lengths = {"right": 300, "3": 300, "cam3": 300, "left": 199.1, "camRect0": 200, "cam1": 1000}
    assert {name: load(DSEC, camera=name).fx for name in focal_lengths} == focal_lengths
    assert not caplog.records
    load(KALIBR)
    assert "using cam0" in caplog.text
    with pytest.raises(CmaxError, match="cam0, cam1"):
        load(KALIBR, camera="7")


def test_fisheye_spellings(load):
    expected = replace(CAMERA, model="equidistant")
    assert load(DV.replace("model>0", "model>1")) == load(ROS.replace("plumb_bob", "fisheye")) == expected


@pytest.mark.parametrize(
    "text",
    [
        ROS.replace("plumb_bob", "double_sphere"),
        KALIBR.replace("radtan", "fov"),
        KALIBR.replace("pinhole", "scaramuzza"),
    ],
)
def test_an_unknown_model_is_refused_with_the_supported_ones(text, load):
    with pytest.raises(CmaxError, match="plumb_bob.*rational_polynomial.*equidistant"):
        load(text)


BAD = {
    "": "no calibration",
    "hello": "no calibration",
    "1 2 3 4 5": "5 numbers",
    f"{CALIB}\n{CALIB}": "2 rows",
    CALIB.replace("0.151", "abc"): "k2 is 'abc'",
    CALIB.replace(" ", ",").replace("0.151", ""): "k2 is ''",
    CALIB.replace("-0.368", "#REF!"): "k1 is '#REF!'",
    "0 0 0 0 0 0 0 0 0": "uncalibrated",
    CALIB.replace("0.151", "nan"): "NaN",
    ROS.replace("240", "99999"): "99999x180",
    ROS.replace("199.1", "focal"): "no number",
    ROS.replace("image_height", "other"): "missing",
    ROS[: ROS.index("distortion_coefficients")]: "no distortion coefficients",
    ROS[:70]: "not valid YAML",
    DV[:200]: "not valid XML",
    "<a><b>1</b></a>": "no camera_matrix",
    "camera_matrix: " + "[\n" * 50000: "nested",
    "<a>" * 5000: "nested",
    "camera_matrix: &a [*a]": "nested",
    "k: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30)): "values",
    '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>': "entities",
    "camera_matrix: !!python/object/apply:builtins.len [[1]]": "1 numbers",
    "# padding\n" * 200_000: "more than 1048576 bytes",
}


@pytest.mark.parametrize("text", BAD, ids=BAD.values())
def test_a_bad_file_gets_one_line_with_its_name(text, load):
    with pytest.raises(CmaxError, match=BAD[text]) as caught:
        load(text, (240, 180))
    assert "\n" not in str(caught.value) and "/calibration" in str(caught.value)


def test_a_missing_file(tmp_path):
    with pytest.raises(CmaxError, match="does not exist"):
        read_calibration(tmp_path / "none.yaml")


def test_camera_info_of_both_ros_versions(caplog):
    shared = {"width": 240, "height": 180, "distortion_model": "plumb_bob"}
    assert checked_info(SimpleNamespace(k=K, d=D, **shared)).camera(None) == CAMERA
    assert checked_info(SimpleNamespace(K=K, D=D, **shared)).camera(None) == CAMERA
    with pytest.raises(CmaxError, match="uncalibrated"):
        checked_info(SimpleNamespace(k=[0] * 9, d=[], **shared)).camera(None)
    assert not caplog.records
    checked_info(SimpleNamespace(k=[240, 0, 120, 0, 240, 90, 0, 0, 1], d=[], **shared)).camera(None)
    assert "dv-ros2" in caplog.text
