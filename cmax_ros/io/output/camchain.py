"""A camera with its IMU, in the layout of Kalibr's camchain-imucam."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...core.calibration.imu import ImuCalibration
from ...core.calibration.lens.conversion import converted
from ...core.camera import Camera

_CLOSE = 0.1
"""Another lens model may stand in if it is within these pixels, RMS."""


def write_camchain(path: Path, camera: Camera, found: ImuCalibration, topic: str | None) -> None:
    matrix, (camera, remark) = np.eye(4), _for_kalibr(camera)
    matrix[:3, :3] = found.rotation
    node: dict[str, Any] = {
        "camera_model": "pinhole",
        "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
        "distortion_model": "radtan" if camera.model == "plumb_bob" else camera.model,
        "distortion_coeffs": list(camera.distortion[: 4 if _kalibr_reads(camera) else None]),
        "rostopic": topic or "/events",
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
        *remark,
        *(f"Warning: {problem}." for problem in found.problems),
    ]
    text = yaml.safe_dump({"cam0": node}, sort_keys=False, default_flow_style=None, width=200)
    path.write_text("".join(f"# {note}\n" for note in notes) + text, encoding="utf-8")


def _kalibr_reads(camera: Camera) -> bool:
    return camera.model != "rational_polynomial" and not any(camera.distortion[4:])


def _for_kalibr(camera: Camera) -> tuple[Camera, list[str]]:
    """Kalibr's lenses have four coefficients. Returns the lens to write, and what to say of it."""
    if _kalibr_reads(camera):
        return camera, []
    nearest, error = min(
        (converted(camera, model, 4) for model in ("plumb_bob", "equidistant")), key=lambda fit: fit[1]
    )
    if error < _CLOSE:
        return nearest, [
            f"The lens is refitted with the four coefficients that Kalibr takes, to {error:.2f} px."
        ]
    remark = (
        f"Kalibr can't read this lens: it takes four coefficients, and the best four are {error:.1f} px off. "
        "For Kalibr, calibrate as pinhole-radtan or pinhole-equi"
    )
    logging.getLogger(__name__).warning(remark)
    return camera, [f"{remark}."]
