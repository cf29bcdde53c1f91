"""Draw random worlds from our simulator, score the gyroscope and the mapper, and print the table of figures.md."""

import argparse
import logging
import os
import shlex
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from offline import timed

from cmax_ros import Events, Settings, estimate_depth, estimate_motion
from cmax_ros.core.events import NS
from cmax_ros.io.output.writers import write_recording
from cmax_ros.sim import scores
from cmax_ros.sim.random_scenes import CARRIERS, TROUBLES, describe, random_world, trouble_of
from cmax_ros.sim.world import Scene

FIRST_SEED = 1000
"""The tests use only seeds below 100."""
PEER_HELP = """also run another program on each world, on one core. In COMMAND, {rec} is a folder of text files
and {out} the CSV (t,wx,wy,wz) to write. A line 'seconds S' in its output is taken instead of the wall time"""
_START = 0.3
"""Seconds at the start in which silence costs nothing."""
_GOOD_MAP = 1500, 0.85
"""At least this many points, with this share of them within 3 % of a surface."""


@dataclass(frozen=True)
class Result:
    seed: int
    valid: float
    error: float
    """°/s RMS over 100 ms; NaN with no valid estimate."""
    beyond: float
    cores: float
    map_share: float | None
    """Of the points within 3 %; zero for a map with too few, and None if the camera does not travel."""
    peer: tuple[float, float] | None
    """Its error and its cores."""


def score(seed: int, seconds: float, peer: str | None) -> Result:
    logging.disable(logging.WARNING)
    scene, events = random_world(seed, seconds)
    list(estimate_motion(events[:100_000], scene.camera))  # Loads the kernels.
    start = time.process_time()
    estimates = list(estimate_motion(events, scene.camera, Settings(threads=1)))
    cores = (time.process_time() - start) / seconds
    valid, errors = [e for e in estimates if e.valid], scores.mean_errors(scene, estimates)
    sigmas = np.sqrt([e.covariance.diagonal() for e in valid]).reshape(-1, 3)
    covered = sum(np.clip(e.t / NS + e.duration / 2 - _START, 0, e.duration) for e in valid)
    map_share = None
    if describe(seed)[0] != "tripod":
        points = estimate_depth(events, scene.camera, scene.poses(), Settings(threads=1)).points
        enough = len(points) >= _GOOD_MAP[0]
        map_share = float(np.mean(scores.range_errors(scene, points) < 3)) if enough else 0.0
    return Result(
        seed,
        min(covered / (seconds - _START), 1.0),
        scores.averaged_rms(scene, estimates) if valid else np.nan,
        float((np.abs(errors) > 3 * sigmas).any(axis=1).mean()) if valid else 0.0,
        cores,
        map_share,
        _score_peer(peer, scene, events) if peer else None,
    )


def _score_peer(command: str, scene: Scene, events: Events) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch, "world"), Path(scratch, "peer.csv")
        write_recording(folder, [events], scene.camera.size, scene.camera, None, None, "folder")
        seconds = timed(shlex.split(command.format(rec=folder, out=out)), cores=1).own_seconds
        rows = np.genfromtxt(out, delimiter=",", names=True)
    rows = rows[rows["t"] > _START]
    stamps = np.round(rows["t"] * NS).astype(np.int64)
    errors = scores.omega_errors(scene, stamps, np.column_stack([rows[f"w{axis}"] for axis in "xyz"]))
    return float(np.sqrt(np.mean(scores.averaged(stamps, errors, 0.1) ** 2))), seconds / scene.duration


def _cell(values: Sequence[float], worst: Callable[[Sequence[float]], float], form: str) -> str:
    return f"{np.nanmedian(values):{form}}, {worst(values):{form}}".replace("%", " %")


def row(name: str, results: Sequence[Result]) -> str:
    maps = [r.map_share for r in results if r.map_share is not None]
    cells = [
        name,
        str(len(results)),
        _cell([r.valid for r in results], min, ".0%"),
        _cell([r.error for r in results], np.nanmax, ".2f"),
        _cell([r.beyond for r in results], max, ".0%"),
        f"{sum(share >= _GOOD_MAP[1] for share in maps)} of {len(maps)}" if maps else "",
        _cell([r.cores for r in results], max, ".2f"),
    ]
    if results[0].peer:
        cells += [_cell([r.peer[column] for r in results], max, ".2f") for column in (0, 1)]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument(
        "--count", type=int, default=40, help="any 20 in a row pair each carrier with each trouble"
    )
    parser.add_argument("--seconds", type=float, default=3.0)
    parser.add_argument(
        "--jobs", type=int, default=1, help="worlds at once; more than one spoils the timings"
    )
    parser.add_argument("--peer", metavar="COMMAND", help=PEER_HELP)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    with ProcessPoolExecutor(args.jobs) as pool:
        results = list(pool.map(score, seeds, [args.seconds] * args.count, [args.peer] * args.count))
    head = ["Worlds", "Count", "Time valid", "Error (°/s)", "Beyond 3σ", "Good maps", "Cores"]
    head += ["Peer's error", "Peer's cores"] * bool(args.peer)
    print(f"Each pair is the median and the worst.\n\n| {' | '.join(head)} |\n{'|---' * len(head)}|")
    groups = {"All": results}
    groups |= {f"Carrier: {name}": [r for r in results if describe(r.seed)[0] == name] for name in CARRIERS}
    groups |= {f"Trouble: {name}": [r for r in results if trouble_of(r.seed) == name] for name in TROUBLES}
    print("\n".join(row(name.replace("_", " "), group) for name, group in groups.items() if group))
    print("\nThe largest errors:\n")
    for r in sorted(results, key=lambda r: -np.nan_to_num(r.error, nan=np.inf))[:5]:
        kind = ", ".join([*describe(r.seed), trouble_of(r.seed)])
        print(f"- Seed {r.seed} ({kind}): {r.error:.1f} °/s, {r.valid:.0%} valid, {r.beyond:.0%} beyond 3σ")


if __name__ == "__main__":
    main()
