"""Run with NUMBA_BOUNDSCHECK=1: odd sensors, lenses, times and poses through every core kernel."""

import numpy as np

from cmax_ros import Camera, Events, Poses, Settings, estimate_depth
from cmax_ros.core.contrast.view import View
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.render import Renderer, flow_colours
from cmax_ros.core.stream.windows import Windower
from cmax_ros.core.tracking.span import Span
from cmax_ros.core.tracking.trajectory import Optics
from cmax_ros.core.warm_up import rehearse, warm_mapper

random, windows = np.random.default_rng(0), 0
warm_mapper()
for trial, (width, height) in enumerate(
    [(1, 1), (2, 50), (50, 3), (17, 31), (64, 48), (129, 97), (240, 180)] * 3
):
    focal = max(width, height, 4) * (0.15, 1, 30)[trial // 7]
    camera = Camera(
        width,
        height,
        focal,
        focal,
        width / 2 - 0.5,
        height / 2 - 0.5,
        "equidistant" if trial % 2 else "plumb_bob",
    )
    count = 6000
    t = np.cumsum(random.choice([0, 1000, 30_000], count)) * (trial % 5 > 0)
    t[random.integers(0, count, 5)] = random.integers(-(2**63), 2**63 - 1, 5)
    events = Events(t, *(random.integers(-1, side + 2, count) for side in (width, height, 1)))
    for model in ("rotation", "homography", "flow"):
        extra = trial % 4 == 0
        settings = Settings(
            model=model,
            window=1500,
            stride=int(random.integers(700, 2500)),
            noise_filter=extra,
            refractory_filter=extra,
        )
        estimator = make_estimator(settings, camera.size, camera)
        for estimate in estimate_stream(
            estimator, Windower(camera.size, settings).cut([events[:100], events[100:]])
        ):
            windows += 1
            assert (
                not estimate.valid or np.isfinite(estimate.covariance if estimate.flow is None else 0).all()
            )
            if estimate.flow is not None:
                flow_colours(estimate.flow, 0.0)
            Renderer(estimator, camera).picture(corrected=True)
    for model in (
        "egomotion",
        "homography",
        "flow",
    ):  # Noise is never searched, so these hold dots that move.
        estimator = make_estimator(Settings(model=model), camera.size, camera)
        for _ in rehearse(estimator, 0.15, 3):
            windows += 1
            Renderer(estimator, camera).picture(corrected=True)
    for wild in (1e9, np.nan):
        estimator.flow.theta = np.full(estimator.flow.warp.shape, wild)
        estimator.flow.solver.measure(
            estimator.flow.warp, estimator.flow.placed, estimator.flow.theta, level=-1
        )
        optics = Optics(camera, View.of_camera(camera))
        span = Span(optics.grid, optics.rays, 0)
        for part in range(4):
            span.append(estimator.shown()[part::4])
        span.poses[:], span.inverse_depths[:] = random.normal(size=(4, 6)) * wild, wild
        margins = optics.grid.margins(optics.grid.seen_from(span.poses, span.inverse_depths))
        span.measure(optics.coarse, span.fields(margins), np.arange(5), 2)
    poses = Poses(np.arange(20) * 10**7, random.normal(0, 0.1, (20, 3)), random.normal(size=(20, 4)))
    estimate_depth(events, camera, poses, Settings(window=1500), t_ref=None if trial % 2 else 10**7)
print(windows)
