"""cmax simulate."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import CmaxError
from .reading import parse_size

if TYPE_CHECKING:
    from ..sim.world import Scene


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ..sim.scenes import SCENES

    add = parser.add_argument
    add("scene", metavar="SCENE", choices=SCENES, help=", ".join(SCENES))
    add("folder", metavar="DIR", type=Path, help="a new or empty folder")
    add("--size", metavar="WxH", type=parse_size, default=(240, 180), help="of the sensor (default: 240x180)")
    add("--duration", metavar="S", type=float, help="seconds (default: the scene's own, 0.8 to 8)")
    add("--speed", metavar="X", type=float, default=1.0, help="multiplies the speed of the motion")
    add(
        "--noise",
        metavar="HZ",
        type=float,
        default=0.1,
        help="noise events per pixel and second (default: 0.1)",
    )
    add("--seed", metavar="N", type=int, default=0, help="of the texture, the thresholds and the noise")
    add("--ros-args", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)  # Launch files append it.


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from ..core.events import NS
    from ..io.output.atomic import atomic
    from ..io.output.writers import write_recording
    from ..sim.scenes import SCENES, lens
    from ..sim.sensor import simulate

    scene = SCENES[args.scene](lens(args.size))
    scene = replace(
        scene, speed=args.speed, duration=scene.duration if args.duration is None else args.duration
    )
    if not (
        0 < scene.duration <= 3600 and 0 <= scene.speed <= 100 and 0 <= args.noise <= 1e3 and args.seed >= 0
    ):
        raise CmaxError(
            "give a --duration up to 3600 s, a --speed from 0 to 100, --noise up to 1000 and a --seed from 0"
        )
    shape = "simulating {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with (
        atomic(args.folder) as folder,
        tqdm(total=scene.duration, bar_format=shape, disable=None, leave=False) as bar,
    ):
        chunks = (
            (events, bar.update(min(events.t[-1] / NS, scene.duration) - bar.n))[0]
            for events in simulate(scene, args.noise, args.seed)
            if len(events)
        )
        write_recording(folder, chunks, scene.camera.size, scene.camera, scene.poses(), scene.imu(), "folder")
        _write_truth(folder, scene, planar=len(scene.walls) == 1)
    print(f"wrote {args.folder}", file=sys.stderr)


def _write_truth(folder: Path, scene: Scene, planar: bool) -> None:
    import numpy as np

    def table(name: str, header: str, rows: np.ndarray) -> None:
        np.savetxt(folder / name, rows, "%.9f", ",", header=header, comments="")

    walls = np.array([[*w.centre, *w.across, *w.down, *w.normal, *w.half_size] for w in scene.walls])
    table("walls.csv", "cx,cy,cz,ax,ay,az,bx,by,bz,nx,ny,nz,half_a,half_b", walls)
    if planar:
        t = np.arange(0, scene.duration, 0.002)
        table("plane.csv", "t,vx,vy,vz,nx,ny,nz", np.column_stack([t, *scene.plane(t)]))
    t = scene.duration * np.array([0.25, 0.5, 0.75])
    np.savez_compressed(folder / "flow.npz", t=t, flow=np.array([scene.flow(at) for at in t], np.float32))
