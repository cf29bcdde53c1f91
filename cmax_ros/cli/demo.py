"""cmax demo."""

from __future__ import annotations

import argparse
import os
import random
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ..api import estimate_motion
from ..core.depth.mapper import Mapper
from ..core.errors import CmaxError
from ..core.estimators import Estimate, Estimator, make_estimator
from ..core.events import NS, Events
from ..core.pipeline import collect_map, estimate_stream, map_stream
from ..core.render import Renderer, fast_speed, flow_colours, tinted
from ..core.settings import Settings
from ..core.stream.windows import Windower
from ..io.output.atomic import atomic_files
from ..io.output.ply import write_ply
from ..sim import scores
from ..sim.scenes import SCENES, lens
from ..sim.sensor import simulate
from ..sim.world import Scene, Wave
from .pictures import nearness_picture, write_keyframe, write_png
from .report.gyroscope import draw_gyroscope

Clip = tuple[Scene, Events]
_SCENES = {"rotation": "rotation", "egomotion": "walk", "homography": "planar", "flow": "depth"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("cmax_demo"),
        help="where the pictures go (default: cmax_demo)",
    )
    parser.add_argument("--offline", action="store_true", help="leave out the run through ROS 2")


def run(args: argparse.Namespace) -> None:
    with atomic_files(
        args.out,
        r"(gyroscope|rotation|egomotion|outliers|panorama|homography|flow|depth|contrast)\.png|map\.ply",
    ) as folder:
        print("Simulating a 240x180 event camera. The first run also compiles the kernels.", file=sys.stderr)
        scenes = {name: SCENES[name](lens()) for name in _SCENES.values()}
        clips = {name: (scene, Events.concatenate(list(simulate(scene)))) for name, scene in scenes.items()}
        print("Errors against the simulator's truth")
        _say("gyroscope", _gyroscope(folder))
        for model, name in _SCENES.items():
            _say(model, _motion(model, clips[name], folder))
        _say("outliers", _outliers(folder))
        _say("orientation", _orientation(folder))
        _say("depth", _depth(clips["depth"], folder))
    try:
        if args.offline:
            raise _NoRos("--offline was given")
        _live(clips)
    except _NoRos as error:
        print(f"The demo ran offline only: {error}")
    print(f"Pictures are in {args.out}")


class _NoRos(CmaxError):
    pass


def _say(job: str, text: str) -> None:
    print(f"  {job:<11} {text}", flush=True)


def _estimating(
    scene: Scene, events: Iterable[Events], model: str = "rotation"
) -> tuple[Estimator, Iterator[Estimate]]:
    """The estimator, from which pictures are drawn, and its estimates."""
    settings = Settings(model=model)
    estimator = make_estimator(settings, scene.camera.size, scene.camera)
    return estimator, estimate_stream(estimator, Windower(scene.camera.size, settings).cut(events))


def _motion(model: str, clip: Clip, folder: Path) -> str:
    scene, events = clip
    estimator, stream = _estimating(scene, [events], model)
    estimates, flow_errors, panels = [], [], dict[str, np.ndarray]()
    for estimate in stream:
        estimates.append(estimate)
        if estimate.flow is not None:
            flow_errors.append(scores.flow_median(scene, estimate.t, estimate.flow, estimator.shown()))
        if estimate.valid and not panels and estimate.t > np.mean(events.t[[0, -1]]):
            renderer = Renderer(estimator, scene.camera)
            after = renderer.picture(corrected=True)
            panels = {"events as they came": renderer.picture(corrected=False), "motion-corrected": after}
            if estimate.flow is not None:
                panels["flow"] = flow_colours(estimate.flow, fast_speed(estimate.flow))
            if estimate.nearness is not None:
                panels["nearness"] = nearness_picture(estimate, scene.camera.size)
            _side_by_side(panels).save(folder / f"{model}.png")
    valid = f"{sum(estimate.valid for estimate in estimates)} of {len(estimates)} estimates valid"
    if model == "rotation":
        return f"{_omega_error(scene, estimates)}; {valid}"
    if model == "egomotion":
        heading = np.median(scores.heading_errors(scene, estimates))
        return f"{_omega_error(scene, estimates)} while walking; heading {heading:.1f} deg; {valid}"
    if model == "homography":
        omega, velocity, normal = scores.plane_medians(scene, estimates)
        return f"median {omega:.2f} deg/s, v/d {velocity:.1f} %, normal {normal:.2f} deg; {valid}"
    return f"median {np.median(flow_errors):.1f} % of the true speed; {valid}"


def _omega_error(scene: Scene, estimates: list[Estimate]) -> str:
    slow, each = scores.averaged_rms(scene, estimates, 0.1), scores.omega_rms(scene, estimates)
    return f"{slow:.2f} deg/s RMS over 100 ms and {each:.2f} in one estimate"


def _gyroscope(folder: Path) -> str:
    scene = SCENES["legs"](lens())
    estimator, stream = _estimating(scene, simulate(scene))
    renderer, estimates, panels = Renderer(estimator, scene.camera), [], dict[str, np.ndarray]()
    for estimate in stream:
        estimates.append(estimate)
        if estimate.valid and not panels and estimate.t > 0.6 * scene.duration * NS:
            after = renderer.picture(corrected=True)
            panels = {"Events as they came": renderer.picture(corrected=False), "Motion-corrected": after}
    draw_gyroscope(folder / "gyroscope.png", scene, estimates, panels)
    return f"{_omega_error(scene, estimates)} on a legged robot"


def _outliers(folder: Path) -> str:
    scene = replace(SCENES["passer"](lens()), duration=0.6)
    estimator, stream = _estimating(scene, simulate(scene))
    renderer, estimates, most = Renderer(estimator, scene.camera), [], -1.0
    for estimate in stream:
        estimates.append(estimate)
        if estimate.valid and (outliers := renderer.outliers()) is not None and outliers.mean() > most:
            most, after = outliers.mean(), renderer.picture(corrected=True)
            panels = {"motion-corrected": after, "outliers": tinted(after, outliers)}
    _side_by_side(panels).save(folder / "outliers.png")
    return f"{_omega_error(scene, estimates)} while an object passes"


def _orientation(folder: Path) -> str:
    turn = Wave(amplitude=(0.2, 1.5, 0.1), hertz=(0.6, 0.25, 0.45))
    scene = replace(SCENES["rotation"](lens()), duration=3.2, turn=turn)
    valid = [e for e in estimate_motion(simulate(scene), scene.camera, Settings(panorama=True)) if e.valid]
    if panorama := valid[-1].panorama:
        picture = panorama.picture()
        rows, columns = (np.flatnonzero(picture.any(axis=axis)) for axis in (1, 0))
        write_png(folder / "panorama.png", picture[rows[0] : rows[-1], columns[0] : columns[-1]])
    misses = scores.orientation_errors(scene, valid)
    return f"{np.sqrt(np.mean(misses**2)):.2f} deg RMS, held to a panorama"


def _side_by_side(panels: dict[str, np.ndarray]) -> Image.Image:
    height, width = (2 * side for side in next(iter(panels.values())).shape[:2])
    sheet = Image.new("RGB", (len(panels) * (width + 8) - 8, height + 20), "white")
    for i, (title, pixels) in enumerate(panels.items()):
        sheet.paste(Image.fromarray(pixels).resize((width, height)), (i * (width + 8), 20))
        ImageDraw.Draw(sheet).text((i * (width + 8) + 2, 4), title, fill="black")
    return sheet


def _depth(clip: Clip, folder: Path) -> str:
    (scene, events), settings = clip, Settings()
    mapper, windows = Mapper(scene.camera, settings), Windower(scene.camera.size, settings).cut([events])
    keyframes = list(map_stream(mapper, windows, scene.poses(), None))
    write_keyframe(folder, "", keyframes[0])
    collect_map(mapper, keyframes, False, settings.camera_in_body)
    points = mapper.map.points()
    write_ply(folder / "map.ply", points)
    return _describe_map(scene, points)


def _describe_map(scene: Scene, points: np.ndarray) -> str:
    errors = scores.surface_errors(scene, points)
    median, near = np.median(errors), 100 * np.mean(errors < 3)
    return f"{len(points):,} points, median {median:.2f} % from a true surface, {near:.0f} % within 3 %"


def _live(clips: dict[str, Clip]) -> None:
    # The demo keeps to this computer and to a domain of its own, so that no robot hears it.
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(random.randint(60, 100)))
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    try:
        from ..nodes.player import event_class
        from ..nodes.runtime.ros import ros_session
        from ..nodes.trial import Trial

        event_class()
    except (CmaxError, ImportError) as error:
        raise _NoRos(str(error)) from error
    print("The same through cmax_node, live over DDS", flush=True)
    with ros_session(), Trial(clips["rotation"][0].camera) as trial:
        scene, events = clips["rotation"]
        trial.play(events, None)
        errors = scores.omega_errors(scene, trial.stamps, trial.omegas)
        rms = np.sqrt(np.mean(errors**2))
        _say(
            "rotation",
            f"{rms:.2f} deg/s RMS in one estimate; heard {len(errors)} twists and {trial.images} images",
        )
        scene, events = clips["depth"]
        poses = scene.poses()
        later = 10 * NS  # A node that lags must not find these poses for the first clip.
        trial.play(replace(events, t=events.t + later), replace(poses, t=poses.t + later))
        _say("depth", _describe_map(scene, trial.map))
