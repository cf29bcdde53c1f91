"""cmax calibrate-imu."""

from __future__ import annotations

import argparse
import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import CmaxError, printable
from .flags import add_setting_flags, open_outputs, settings_from
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..core.calibration.imu import ImuCalibration
    from ..io.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--out", metavar="F.yaml", type=Path, help="write the calibration here, in Kalibr's layout"
    )
    parser.add_argument(
        "--report", metavar="F.html", type=Path, help="write one self-contained page of plots"
    )
    parser.set_defaults(images=None)
    add_setting_flags(parser, "windows", "estimator", "camera_motion")


def run(args: argparse.Namespace) -> None:
    from ..api import estimate_motion
    from ..core.calibration.imu import calibrate_imu
    from ..io.output.camchain import write_camchain

    recording = open_from_arguments(args)
    camera, imu = recording.require_camera(), recording.imu()
    if imu is None:
        recording.warn_undecided()
        raise CmaxError(
            f"{recording.path} has no IMU readings: give --imu-topic, "
            "or put imu.txt (t ax ay az gx gy gz) beside the events"
        )
    with open_outputs(args, recording.inputs) as outputs:
        estimates = list(estimate_motion(with_progress(recording), camera, settings_from(args)))
        found = calibrate_imu(estimates, imu)
        lines = [*_describe(found), *_transform(found, recording)]
        if outputs.out:
            write_camchain(outputs.out, camera, found, recording.topic)
        if outputs.report:
            from .report.imu import write_imu_report

            write_imu_report(outputs.report, str(recording.path), lines, estimates, imu, found)
    for problem in found.problems:
        logging.getLogger(__name__).warning(problem)
    print("\n".join(map(printable, lines)))


def _describe(found: ImuCalibration) -> list[str]:
    import numpy as np
    from scipy.spatial.transform import Rotation

    def degrees(values: np.ndarray) -> str:
        return " ".join(f"{value:.3f}" for value in np.degrees(values))

    turn = Rotation.from_matrix(found.rotation)
    return [
        f"rotation   {degrees(turn.as_rotvec())} ± {degrees(found.rotation_sigma)} deg, "
        "from the IMU's axes to the camera's",
        f"delay      {1e3 * found.time_shift:.2f} ± {1e3 * found.time_shift_sigma:.2f} ms (t_imu = t_cam + delay)",
        f"gyro bias  {degrees(found.gyro_bias)} ± {degrees(found.gyro_bias_sigma)} deg/s",
    ]


def _transform(found: ImuCalibration, recording: Recording) -> list[str]:
    """A frame has one parent in TF, so only one that has none may become the other's child."""
    from scipy.spatial.transform import Rotation

    camera, imu = recording.frame_id or "camera", str(recording.details.get("imu_frame") or "imu")
    imu = "imu" if imu == camera else imu  # A camera's own IMU may be sent in the camera's frame.
    mounted, turn = set(), Rotation.from_matrix(found.rotation)
    with suppress(CmaxError):
        if frames := recording.frames():
            mounted = set(filter(frames.tree().has_parent, (camera, imu)))
    if len(mounted) == 2:
        return [
            f"TF places both {camera} and {imu} already: correct the rotation between them in the robot's URDF"
        ]
    lines = []
    for parent, child, rotation in ((imu, camera, turn.inv()), (camera, imu, turn)):
        if child not in mounted:
            flags = " ".join(
                f"--q{axis} {value:.6f}" for axis, value in zip("xyzw", rotation.as_quat(), strict=True)
            )
            frames_named = f"--frame-id {shlex.quote(parent)} --child-frame-id {shlex.quote(child)}"
            lines += [
                f"only if {child} has no parent in TF yet:",
                f"ros2 run tf2_ros static_transform_publisher {frames_named} {flags}",
            ]
    return lines
