"""Simulated recordings that can be repeated without a seam, to make long ones."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmax_ros import Events, Poses
from cmax_ros.core.events import NS, Size
from cmax_ros.io.output.writers import write_recording
from cmax_ros.sim.scenes import SCENES, lens
from cmax_ros.sim.sensor import simulate
from cmax_ros.sim.world import Scene, Wave


def periodic_scene(name: str, size: Size) -> Scene:
    """A stock scene with a closed path. Larger sensors move less, so that the image moves as many pixels."""
    scene, gain = SCENES["rotation" if name == "shake" else name](lens(size)), 240 / size[0]

    def wave(amplitude: tuple[float, ...], hertz: float, phase: tuple[float, float, float]) -> Wave:
        x, y, z = (gain * a for a in amplitude)
        return Wave(amplitude=(x, y, z), hertz=(hertz, hertz, hertz), phase=phase)

    if name == "rotation":
        return replace(scene, duration=0.8, turn=wave((0.25, 0.3, 0.4), 1.25, (0.3, 1.6, 2.6)))
    if name == "shake":
        turn = replace(wave((0.3, 0.25, 0.45), 1, (0.3, 1.6, 2.8)), hertz=(1.25, 2.5, 2.5))
        return replace(scene, duration=0.8, turn=turn)
    if name == "walk":
        turn = Wave(amplitude=(0.03, 0.22, 0.02), hertz=(1.0, 0.25, 1.5), phase=(0.4, -0.5, 2.0))
        travel = Wave(amplitude=(0.5, 0.06, 0.5), hertz=(0.25, 1.0, 0.25), phase=(-0.6, 1, 1.0))
        return replace(scene, duration=4.0, turn=turn, travel=travel)
    if name == "drive":  # Forwards, and back again in reverse.
        turn = Wave(amplitude=(0.004, 0.08, 0.004), hertz=(1.5, 0.25, 2.0), phase=(1.0, 0.5, 0.0))
        return replace(
            scene,
            duration=4.0,
            turn=turn,
            travel=Wave(amplitude=(0.6, 0, 5), hertz=(0.25,) * 3, phase=(1.6, 0, 0)),
        )
    if name == "planar":
        turn, travel = wave((0.1, 0.12, 0.2), 0.5, (0.5, 0, 1)), wave((0.35, 0.3, 0.12), 0.5, (1.6, 0, 0.7))
        return replace(scene, duration=2.0, turn=turn, travel=travel)
    turn, travel = wave((0.02, 0.03, 0.04), 0.25, (1, 0.4, 0)), wave((0.5, 0.15, 0.03), 0.25, (0, 1.6, 0.5))
    return replace(scene, duration=4.0, turn=turn, travel=travel)


def one_period(name: str, size: Size, cache: Path) -> tuple[Scene, Events]:
    scene, path = periodic_scene(name, size), cache / f"{name}_{size[0]}x{size[1]}.npz"
    if not path.exists():
        lead = scene.duration / 20  # Pixels settle first, so that the end joins the start.
        events = Events.concatenate(list(simulate(replace(scene, duration=scene.duration + lead))))
        period, cut = round(scene.duration * NS), round(lead * NS)
        events = Events.concatenate(
            [events[events.t >= period], events[(events.t >= cut) & (events.t < period)]]
        )
        t = events.t % period
        order = np.argsort(t, kind="stable")
        np.savez(path, t=t[order], x=events.x[order], y=events.y[order], p=events.p[order])
    with np.load(path) as arrays:
        return scene, Events(*(arrays[key] for key in "txyp"))


def repeated(scene: Scene, events: Events, count: int, chunk: int = 2**18) -> Iterator[Events]:
    """The first `count` events of the period played over and over."""
    done = 0
    while done < count:
        turn, start = divmod(done, len(events))
        part = events[start : start + min(chunk, count - done)]
        done += len(part)
        yield replace(part, t=part.t + turn * round(scene.duration * NS))


def long_poses(scene: Scene, events: Events, count: int) -> Poses:
    return replace(scene, duration=scene.duration * (count // len(events) + 1)).poses()


def write_long(path: Path, scene: Scene, events: Events, count: int, kind: str = "npz") -> Path:
    chunks, poses = repeated(scene, events, count), long_poses(scene, events, count)
    write_recording(path, chunks, scene.camera.size, scene.camera, poses, None, kind)
    return path
