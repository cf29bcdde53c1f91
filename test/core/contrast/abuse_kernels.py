"""Run with NUMBA_BOUNDSCHECK=1: odd sensors, lenses, times and poses through every core kernel."""

import numpy as np

from cmax_ros import Camera, Events, Poses, Settings, estimate_depth
from cmax_ros.core.motion.estimators import make_estimator
from cmax_ros.core.render import Renderer, flow_colours
from cmax_ros.core.stream.windows import Windower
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
        for window in Windower(camera.size, settings).cut([events[:100], events[100:]]):
            estimate, windows = estimator.estimate(window), windows + 1
            assert (
                not estimate.valid or np.isfinite(estimate.covariance if estimate.flow is None else 0).all()
            )
            if estimate.flow is not None:
                flow_colours(estimate.flow, 0.0)
            for wild in (1e9, np.nan) if estimator.theta is not None else ():
                estimator.theta = np.full_like(estimator.theta, wild)
                estimator.solver.move(estimator.warp, estimator.placed, estimator.theta)
                estimator.solver.levels[-1].measure(
                    estimator.solver.x, estimator.solver.y, estimator.placed, 1.0
                )
                Renderer(estimator, camera).picture(corrected=True)
    estimator = make_estimator(Settings(model="egomotion"), camera.size, camera)
    for number in range(3):  # Noise is never searched, so these hold dots that move.
        rehearse(estimator, 0.15, number)
        journey = estimator._travel.fit(estimator.placed, None)
        estimator._travel.warp.carried(journey.fit.theta * 1e6, journey.evidence, 1.0)
        for wild in (1e9, np.nan):
            estimator.solver.move(
                estimator._travel.warp, estimator.placed, np.full_like(journey.fit.theta, wild)
            )
    for model in ("homography", "flow"):
        estimator = make_estimator(Settings(model=model), camera.size, camera)
        windows += len([rehearse(estimator, 0.15, number) for number in range(2)])
    poses = Poses(np.arange(20) * 10**7, random.normal(0, 0.1, (20, 3)), random.normal(size=(20, 4)))
    estimate_depth(events, camera, poses, Settings(window=1500), t_ref=None if trial % 2 else 10**7)
print(windows)
