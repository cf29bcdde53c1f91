"""A camera with its IMU, in the layout of Kalibr's camchain-imucam."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...core.calibration.imu import ImuCalibration
from ...core.camera import Camera


def write_camchain(path: Path, camera: Camera, found: ImuCalibration) -> None:
    matrix, short = np.eye(4), camera.model == "plumb_bob" and not camera.distortion[4]
    matrix[:3, :3] = found.rotation
    node: dict[str, Any] = {
        "camera_model": "pinhole",
        "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
        "distortion_model": "radtan" if camera.model == "plumb_bob" else camera.model,
        "distortion_coeffs": list(camera.distortion[: 4 if short else None]),
        "resolution": list(camera.size),
        "T_cam_imu": matrix.tolist(),
        "timeshift_cam_imu": found.time_shift,
        "gyro_bias": found.gyro_bias.tolist(),
        "rotation_sigma": found.rotation_sigma.tolist(),
        "timeshift_sigma": found.time_shift_sigma,
        "gyro_bias_sigma": found.gyro_bias_sigma.tolist(),
    }
    if (found.gyro_scale != 1).any():
        node["gyro_scale"] = found.gyro_scale.tolist()
    notes = [
        "The translation in T_cam_imu is not estimated: it is left at zero.",
        "t_imu = t_cam + timeshift_cam_imu. gyro_bias is in rad/s, in the IMU's axes.",
        *(f"Warning: {problem}." for problem in found.problems),
    ]
    text = yaml.safe_dump({"cam0": node}, sort_keys=False, default_flow_style=None, width=200)
    path.write_text("".join(f"# {note}\n" for note in notes) + text, encoding="utf-8")
