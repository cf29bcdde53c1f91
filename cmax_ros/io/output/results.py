"""Estimates as rows of a CSV file, or as one .npz each."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ...core.estimators import Estimate, Estimator
from ...core.events import NS
from ...core.reasons import CODES
from ..text.tables import seconds

_UNKNOWN = [math.nan] * 9
_LAST_COLUMNS = {
    "orientation": ",sqx,sqy,sqz,held",
    "egomotion": ",hx,hy,hz,sh",
    "homography": ",a11,a12,a13,a21,a22,a23,a31,a32,a33",
}


def csv_header(model: str) -> str:
    plane = "vx,vy,vz,nx,ny,nz,svx,svy,svz," * (model == "homography")
    return f"t,wx,wy,wz,sx,sy,sz,valid,{plane}qx,qy,qz,qw,events,duration,lost,reason{_LAST_COLUMNS.get(model, '')}\n"


def csv_row(estimate: Estimate, model: str) -> str:
    def cells(values: np.ndarray | None, count: int = 3) -> list[float]:
        return _UNKNOWN[:count] if values is None else values.ravel().tolist()

    covariance = estimate.covariance
    sigma = [math.inf] * 6 if covariance is None else [abs(v) ** 0.5 for v in covariance.diagonal().tolist()]
    row = [*cells(estimate.omega), *sigma[:3], estimate.valid]
    if model == "homography":
        row += [*cells(estimate.velocity), *cells(estimate.normal), *sigma[3:]]
    row += [
        *cells(estimate.orientation, 4),
        estimate.events,
        estimate.duration,
        estimate.lost,
        CODES[estimate.reason],
    ]
    if model == "egomotion":
        row += [
            *cells(estimate.heading),
            math.nan if estimate.heading_sigma is None else estimate.heading_sigma,
        ]
    elif model == "orientation":
        spread = estimate.orientation_covariance
        row += [
            *cells(None if spread is None else spread.diagonal() ** 0.5),
            estimate.valid and estimate.orientation_state == "held",
        ]
    elif model == "homography":
        row += cells(estimate.matrix, 9)
    numbers = (",%.8g" * len(row)) % tuple(row)
    return f"{seconds(estimate.t)}{numbers}\n"


def tum_row(estimate: Estimate) -> str:
    """t x y z qx qy qz qw, at the origin; nothing for an estimate that is not valid."""
    if not estimate.valid or estimate.orientation is None:
        return ""
    return f"{seconds(estimate.t)} 0 0 0 {' '.join(f'{q:.9f}' for q in estimate.orientation)}\n"


def write_outliers(path: Path, estimate: Estimate, estimator: Estimator) -> None:
    mask = np.asarray(estimator.outliers(), np.uint8)
    np.savez_compressed(path, t=estimate.t / NS, duration=estimate.duration, mask=mask)


def write_flow(path: Path, estimate: Estimate, size: tuple[int, int]) -> None:
    flow = np.full((size[1], size[0], 2), np.nan, np.float32) if estimate.flow is None else estimate.flow
    sigma = flow[..., 0] * np.nan if estimate.flow_sigma is None else estimate.flow_sigma
    np.savez(
        path,
        t=estimate.t / NS,
        flow=flow,
        sigma=sigma,
        duration=estimate.duration,
        reason=CODES[estimate.reason],
    )
