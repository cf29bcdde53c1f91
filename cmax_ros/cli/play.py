"""cmax play."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import sys
from typing import TYPE_CHECKING

from ..core.errors import CmaxError, printable
from .reading import add_recording_arguments, open_from_arguments, with_progress

if TYPE_CHECKING:
    from ..io.recording import Recording
    from ..io.ros.bag_frames import BagFrames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add = parser.add_argument
    add("--rate", metavar="X", type=float, default=1.0, help="speed, where 1 is real time")
    add("--loop", action="store_true", help="start again at the end, as a looping bag does")
    add("--now", action="store_true", help="move the stamps to the present time")
    add(
        "--wait",
        metavar="S",
        type=float,
        default=120.0,
        help="longest wait for a subscriber (default: 120 s)",
    )
    add("--best-effort", action="store_true", help="publish the events best effort, as most drivers do")
    add("--no-tf", dest="tf", action="store_false", help="leave out a bag's /tf and /tf_static")
    add(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="the rest goes to ROS, such as -r events:=/dvs/events",
    )


def run(args: argparse.Namespace) -> None:
    if not 0 < args.rate < math.inf:
        raise CmaxError(f"--rate is {args.rate}: give a number above 0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        from ..nodes.runtime.ros import ros_session

        recording = open_from_arguments(args)
        camera, poses, imu = recording.camera(), recording.poses(), recording.imu()
        if poses and args.world_frame:
            poses = poses.cleaned().of_camera(poses.mounting, 0.0)
        elif poses and poses.body:
            print(
                printable(f"the poses are those of {poses.body}: give the node base_frame:={poses.body}"),
                file=sys.stderr,
            )
        frames = _frames(recording) if args.tf else None
        in_tree = frames and frames.tree().knows(recording.frame_id.removeprefix("/"))
        frame_id = recording.frame_id if in_tree else args.frame_id or "camera"
        with ros_session(["--ros-args", *args.ros_args]):
            from ..nodes.player import Player
            from ..nodes.tf_player import TfPlayer

            player = Player(recording.size, camera, frame_id, reliable=not args.best_effort)
            player.tf = TfPlayer(player, frames) if frames else None
            player.advertise(poses is not None, imu is not None)
            print(f"waiting for a subscriber on {player.resolve_topic_name('events')}", file=sys.stderr)
            if not player.wait_for_subscriber(args.wait):
                print("nobody has subscribed: playing all the same", file=sys.stderr)
            while True:
                player.play(with_progress(recording), poses and poses.cleaned(), imu, args.rate, args.now)
                if not args.loop:
                    break
            player.drain()


def _frames(recording: Recording) -> BagFrames | None:
    """None if there is no TF, or if it can't be told which tree is the camera's."""
    frames = recording.frames()
    try:
        return frames if frames and frames.topics else None
    except CmaxError as error:
        print(f"TF is not played, as {error}", file=sys.stderr)
        return None
