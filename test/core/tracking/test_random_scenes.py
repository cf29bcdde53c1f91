"""The gyroscope on scenes that are drawn at random."""

import numpy as np
from samples import motion, rms

from cmax_ros import Events
from cmax_ros.sim.random_scenes import CARRIERS, LENSES, PLACES, describe, random_scene
from cmax_ros.sim.scores import averaged_rms, mean_errors
from cmax_ros.sim.sensor import simulate

SEEDS = [0, 1, 2, 3, 16, 17, 18, 19, 32, 33, 34, 35]


def test_the_seeds_hold_every_carrier_place_and_lens():
    assert [set(kind) for kind in zip(*map(describe, SEEDS), strict=True)] == [
        set(CARRIERS),
        set(PLACES),
        set(LENSES),
    ]


def test_most_scenes_are_right_and_the_nees_is_that_of_an_honest_covariance(record_property):
    nees, right, honest = [], 0, 0
    for seed in SEEDS:
        scene = random_scene(seed)
        estimates = motion(Events.concatenate(list(simulate(scene, seed=seed))), scene.camera)
        valid, errors = [e for e in estimates if e.valid], mean_errors(scene, estimates)
        covariances = np.reshape([e.covariance for e in valid], (-1, 3, 3))
        nees += list(np.sum(errors * np.linalg.solve(covariances, errors[..., None])[..., 0], axis=1))
        speed = np.degrees(rms(scene.omega(np.linspace(0, scene.duration, 300))))
        covered = sum(e.duration for e in valid) > 0.75 * scene.duration
        right += covered and averaged_rms(scene, estimates) < 1.5 + 0.02 * speed
        honest += np.mean((errors**2 > 9 * covariances.diagonal(axis1=1, axis2=2)).any(axis=1)) <= 0.1
    record_property(
        "figure", f"of {len(SEEDS)}, {right} right and {honest} honest; median NEES {np.median(nees):.1f}"
    )
    assert right >= 9 and honest >= 10
    assert 0.4 < np.median(nees) < 3  # That of a χ² with three degrees of freedom is 2.4.
