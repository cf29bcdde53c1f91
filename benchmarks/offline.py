"""Whole commands on long recordings, beside the NumPy reference and any peer."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import clips
import numpy as np
import reference
from unit import splat_seconds

from cmax_ros import Events, Settings, estimate_depth, estimate_motion
from cmax_ros.core.events import NS, Size
from cmax_ros.core.warps import homography, rotation
from cmax_ros.sim import scores
from cmax_ros.sim.world import Scene

JOBS = {
    "rotation": ("rotation", "shake", 60),
    "windows": ("rotation --window 30000", "shake", 40),
    "panorama": ("orientation", "shake", 40),
    "walk": ("rotation", "walk", 20),
    "drive": ("rotation", "drive", 20),
    "homography": ("homography", "planar", 30),
    "planar_windows": ("homography --window 50000", "planar", 30),
    "flow": ("flow", "walk", 15),
    "depth": ("depth", "depth", 30),
}
"""Each job's command, its scene, and the millions of events in its long recording at 240×180.

Larger sensors get more."""
HEADER = (
    "| Job | Sensor | Run by | M events/s | Splats | Splats, less start-up | Peak MB (short, long) | Error |\n"
    + "|---" * 8
    + "|"
)
_REPEATS = 2
# A child's own peak: the figure that wait4 gives would include this process's memory at the fork.
_COMMAND = (
    "import sys; from cmax_ros.cli.main import script; code = script(); "
    "print(open('/proc/self/status').read()); sys.exit(code)"
)


@dataclass(frozen=True)
class Run:
    seconds: float
    output: str

    @property
    def own_seconds(self) -> float:
        """As the program reports them, or else the wall time."""
        reported = re.findall(r"^seconds (\S+)$", self.output, re.MULTILINE)
        return float(reported[-1]) if reported else self.seconds

    @property
    def megabytes(self) -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", self.output)[0]) / 1024


def timed(command: Sequence[str | Path], cores: int) -> Run:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    done = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    if done.returncode:
        sys.exit(f"{shlex.join(map(str, command))} failed: {done.stderr}")
    return Run(time.perf_counter() - start, done.stdout)


def cmax(job: str, recording: Path, out: Path, cores: int) -> Run:
    """The fastest of a few runs, as for the splat."""
    runs = []
    for _ in range(_REPEATS):
        if out.is_dir():
            shutil.rmtree(out)
        runs.append(
            timed([sys.executable, "-c", _COMMAND, *JOBS[job][0].split(), recording, "--out", out], cores)
        )
    return min(runs, key=lambda run: run.seconds)


def error_of(job: str, scene: Scene, events: Events, out: Path) -> str:
    """Score a result file of ours or of a peer's."""
    if job == "depth":
        header, data = out.read_bytes().split(b"end_header\n", 1)
        return _depth_error(scene, np.frombuffer(data, "<f4").reshape(-1, header.count(b"property")))
    if job == "flow":
        length, errors = Settings().window_for(scene.camera.size), []
        for index, path in list(enumerate(sorted(out.iterdir())))[1 : len(events) // length : 4]:
            with np.load(path) as result:
                window = events[index * length : (index + 1) * length]
                errors.append(scores.flow_median(scene, int(result["t"] * NS), result["flow"], window))
        return f"median {np.median(errors):.1f} %"
    rows = np.genfromtxt(out, delimiter=",", names=True)
    rows = rows[rows["valid"] == 1] if "valid" in rows.dtype.names else rows
    text = _omega_error(scene, rows["t"], np.column_stack([rows[f"w{axis}"] for axis in "xyz"]))
    if "vx" in rows.dtype.names:
        truth = scene.plane(rows["t"])[0]
        miss = np.column_stack([rows[f"v{axis}"] for axis in "xyz"]) - truth
        text += f", v/d {100 * np.median(np.linalg.norm(miss, axis=1) / np.linalg.norm(truth, axis=1)):.1f} %"
    elif "qw" in rows.dtype.names:
        span, last = rows["t"][[0, -1]], np.array([rows[f"q{axis}"][-1] for axis in "xyzw"])
        text += f", drift {scores.drift(scene.quaternions(span), last):.2f}° in {span[1] - span[0]:.0f} s"
    return text


def _omega_error(scene: Scene, t: np.ndarray, omega: np.ndarray) -> str:
    errors = np.degrees(omega - scene.omega(t))
    slow = scores.averaged(np.round(t * NS).astype(np.int64), errors, 0.1)
    return f"{np.sqrt(np.mean(slow**2)):.2f} °/s over 100 ms, {np.sqrt(np.mean(errors**2)):.2f} in a row"


def _depth_error(scene: Scene, points: np.ndarray) -> str:
    errors = scores.surface_errors(scene, points)
    return f"median {np.median(errors):.2f} %, {100 * np.mean(errors > 3):.0f} % beyond 3 %"


def run_reference(job: str, scene: Scene, events: Events) -> tuple[int, float, str]:
    """Events done, seconds and error, on a few windows. Rotation and homography start warm, from the truth."""
    camera, length = (
        scene.camera,
        Settings(model="homography" if job == "homography" else "flow").window_for(scene.camera.size),
    )
    windows = [events[i * length : (i + 1) * length] for i in range(max(1, 400_000 // length))]
    t, start = np.array([window.t.mean() / NS for window in windows]), time.perf_counter()
    if job == "depth":
        part = Events.concatenate(windows)
        points = reference.depth(part, camera, scene.poses(), int(t.mean() * NS), (0.5, 5.0))
        return len(part), time.perf_counter() - start, _depth_error(scene, points)
    if job == "flow":
        flows = [reference.dense_flow(window, camera.size) for window in windows]
        seconds = time.perf_counter() - start
        errors = [
            scores.flow_median(scene, int(at * NS), f, w) for at, f, w in zip(t, flows, windows, strict=True)
        ]
        return len(windows) * length, seconds, f"median {np.median(errors):.1f} %"
    planar = job == "homography"
    model, omegas = reference.Projective(camera, (homography if planar else rotation).GENERATORS), []
    for window, (velocity, normal) in zip(windows, zip(*scene.plane(t), strict=True), strict=True):
        before = scene.omega(np.array([1.5 * window.t[0] - 0.5 * window.t[-1]]) / NS)[0]
        by_velocity = reference.by_velocity(normal)
        theta = model.fit(window, np.r_[before, np.zeros(5)] + by_velocity @ velocity if planar else before)
        if planar:  # The reference is told which of the two solutions is right.
            by_velocity = reference.by_velocity(max(reference.normals(theta), key=lambda n: n @ normal))
            theta = theta[:3] - by_velocity[:3] @ np.linalg.lstsq(by_velocity[3:], theta[3:], rcond=None)[0]
        omegas.append(theta)
    return len(windows) * length, time.perf_counter() - start, _omega_error(scene, t, np.array(omegas))


def run_peer(job: str, command: str, scene: Scene, events: Events, work: Path) -> None:
    """A peer, and our Python API, on the same events. Neither time includes start-up or reading, if the peer
    reports its own."""
    folder, out = work / "peer_input", work / ("peer.ply" if job == "depth" else "peer.csv")
    events = events[: len(events) // 5] if job == "depth" else events
    t_ref, size, settings = int(events.t[len(events) // 2]), scene.camera.size, Settings(threads=1)
    shutil.rmtree(folder, ignore_errors=True)
    clips.write_long(folder, scene, events, len(events), "folder")
    filled = command.format(rec=folder, out=out, t_ref=t_ref / NS, width=size[0], height=size[1])
    seconds = min(timed(shlex.split(filled), cores=1).own_seconds for _ in range(_REPEATS))
    print_row(job, size, "peer", len(events), seconds, error_of(job, scene, events, out))
    times = []
    for _ in range(1 + _REPEATS):  # The first pass loads the kernels.
        start = time.perf_counter()
        if job == "depth":
            points = estimate_depth(events, scene.camera, scene.poses(), settings, t_ref).points
        else:
            estimates = list(estimate_motion(events, scene.camera, settings))
        times.append(time.perf_counter() - start)
    if job == "depth":
        error = _depth_error(scene, points)
    else:
        valid = [estimate for estimate in estimates if estimate.valid]
        error = _omega_error(scene, np.array([e.t for e in valid]) / NS, np.array([e.omega for e in valid]))
    print_row(job, size, "API, the peer's events", len(events), min(times), error)


def print_row(
    job: str, size: Size, who: str, count: int, seconds: float, error: str, more: str = " | "
) -> None:
    speed = f"{count / seconds / 1e6:.3g} | {seconds / count / splat_seconds():,.1f}"
    print(f"| {job} | {size[0]}×{size[1]} | {who} | {speed} | {more} | {error} |", flush=True)


def measure(job: str, size: Size, work: Path, share: float, peer: str | None) -> None:
    scene, events = clips.one_period(JOBS[job][1], size, work)
    count = int(JOBS[job][2] * 1e6 * share * (size[0] / 240) ** 0.5)
    long = clips.write_long(work / "long.npz", scene, events, count)
    short = clips.write_long(work / "short.npz", scene, events, count // 10)
    out = work / {"flow": "flow", "depth": "map.ply"}.get(job, "result.csv")
    for cores in (1, 2)[: len(os.sched_getaffinity(0))]:
        few, many = cmax(job, short, out, cores), cmax(job, long, out, cores)
        marginal = (many.seconds - few.seconds) / (count - count // 10) / splat_seconds()
        more, error = (
            f"{marginal:.1f} | {few.megabytes:.0f}, {many.megabytes:.0f}",
            error_of(job, scene, events, out),
        )
        print_row(job, size, ("1 core", "2 cores")[cores - 1], count, many.seconds, error, more)
    if size == (240, 180):
        if job == JOBS[job][0]:
            print_row(job, size, "NumPy reference", *run_reference(job, scene, events))
        if peer:
            run_peer(job, peer, scene, events, work)
    long.unlink()
