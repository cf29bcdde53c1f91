import json

import pytest

from cmax_ros import Camera, CmaxError
from cmax_ros.io.base.text_file import TextFile
from cmax_ros.io.calibration.files import read_calibration
from cmax_ros.io.text.tables import read_poses

K, D = [200, 0, 121, 0, 201, 89, 0, 0, 1], [-0.3, 0.1, 0.001, 0.002]
PLAIN = Camera(240, 180, 200, 201, 121, 89, "plumb_bob", tuple(D))
FISHEYE = Camera(240, 180, 200, 201, 121, 89, "equidistant", tuple(D))
NAMED = {"fx": 200, "fy": 201, "cx": 121, "cy": 89}
KB4 = {"camera_type": "kb4", "intrinsics": NAMED | dict(zip(("k1", "k2", "k3", "k4"), D, strict=True))}
DV = {"focalLength": [200, 201], "principalPoint": [121, 89], "distortionCoefficients": D}


def matrix(values):
    return {"type_id": "opencv-matrix", "rows": 1, "cols": len(values), "dt": "d", "data": values}


def rig(lens):
    camera = {
        "type": "pinhole",
        "intrinsics": matrix([200, 201, 121, 89]),
        "distortion": {"type": lens, "parameters": matrix(D)},
    }
    return {"label": "rig", "cameras": [{"camera": camera | {"label": "dvs"}}]}


def read(tmp_path, tree, camera=None):
    (tmp_path / "calib").write_text(tree if isinstance(tree, str) else json.dumps(tree, indent=1))
    return read_calibration(tmp_path / "calib", (240, 180), camera)


@pytest.mark.parametrize(
    "key", ["distCoeffs", "Distortion_Coefficients", "dist", "D", "DIST-COEFS", "distortion", "kc"]
)
@pytest.mark.parametrize("name", ["K", "cameraMatrix", "Camera_Matrix", "mtx"])
def test_spelling_and_case_do_not_matter(tmp_path, name, key):
    assert read(tmp_path, {name: matrix(K), key: matrix(D)}) == PLAIN


@pytest.mark.parametrize(
    ("tree", "camera", "expected"),
    [
        ({"camera_matrix": K, "camera_model": "plumb_bob", "distortion_coefficients": D}, None, PLAIN),
        ({"camera_matrix": K, "fisheye_model": 1, "distortion_coefficients": D}, None, FISHEYE),
        ({"camera_matrix": K, "k1": -0.3, "k2": 0.1, "p1": 0.001, "p2": 0.002}, None, PLAIN),
        ({"M1": matrix([1, 1, 120, 90]), "D1": [0], "M2": matrix(K), "D2": matrix(D)}, "1", PLAIN),
        ({"cameras": {"C0": DV | {"distortionModel": "equidistant"}}}, None, FISHEYE),
        (
            {"value0": {"intrinsics": [{"camera_type": "ds"}, KB4], "resolution": [[9, 9], [240, 180]]}},
            "1",
            FISHEYE,
        ),
        (rig("radial-tangential"), None, PLAIN),
        (rig("equidistant"), None, FISHEYE),
        (
            "%YAML:1.0\nsensor_type: camera\nresolution: [240, 180]\ncamera_model: pinhole\n"
            f"intrinsics: [200, 201, 121, 89] #fu, fv\ndistortion_model: radial-tangential\n"
            f"distortion_coefficients: {D}",
            None,
            PLAIN,
        ),
        (
            "[image]\nwidth\n240\nheight\n180\n[a]\ncamera matrix\n200 0 121\n0 201 89\n0 0 1\n"
            "distortion\n-0.3 0.1 0.001 0.002 0\nrectification\n1 0 0",
            None,
            PLAIN,
        ),
    ],
)
def test_each_tools_layout(tmp_path, tree, camera, expected):
    assert read(tmp_path, tree, camera) == expected


@pytest.mark.parametrize(
    ("tree", "named"),
    [
        ({"K": K, "radial_distortion": [-0.3, 0.1]}, "radialdistortion"),
        ({"K": K, "lens_dist_k": {"a": -0.3}}, "lensdistk"),
        ("fx = 200\nfy = 201\ncx = 121\ncy = 89\ndist = [-0.3, 0.1]", "dist"),
        (rig("fisheye"), "'fov'"),
        ({"value0": {"intrinsics": [{"camera_type": "eucm", "intrinsics": NAMED}]}}, "'eucm'"),
    ],
)
def test_a_lens_that_is_not_understood_is_named(tmp_path, tree, named):
    with pytest.raises(CmaxError, match=named):
        read(tmp_path, tree)


POSE = ",".join(
    f"pose.{part}.{axis}" for part, axes in (("position", "xyz"), ("orientation", "xyzw")) for axis in axes
)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("%time,field.header.stamp", "1700000001030000000,1700000001{:09}"),
        ("header.stamp.sec,header.stamp.nanosec", "1700000001,{}"),
    ],
)
def test_a_poses_time_is_its_headers_stamp(tmp_path, head, row):
    (tmp_path / "p.csv").write_text(
        "\n".join([f"{head},{POSE}", *(f"{row.format(k * 5000)},1,2,3,0,0,0,1" for k in range(3))])
    )
    assert read_poses(TextFile(tmp_path / "p.csv")).t.tolist() == [
        1700000001 * 10**9 + k * 5000 for k in range(3)
    ]


@pytest.mark.parametrize("time", ["nan", "inf"])
def test_a_pose_without_a_time_is_named(tmp_path, time):
    (tmp_path / "p.txt").write_text(f"0.1 0 0 0 0 0 0 1\n{time} 0 0 0 0 0 0 1\n0.2 0 0 0 0 0 0 1\n")
    with pytest.raises(CmaxError, match="line 2: the time is NaN or infinite"):
        read_poses(TextFile(tmp_path / "p.txt"))
