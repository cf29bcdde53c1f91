"""cmax play."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import sys

from ..core.errors import CmaxError
from .reading import add_recording_arguments, open_from_arguments, with_progress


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
                f"the poses are those of {poses.body}: give --world-frame for the camera's", file=sys.stderr
            )
        with ros_session(["--ros-args", *args.ros_args]):
            from ..nodes.player import Player

            player = Player(recording.size, camera, args.frame_id or "camera", reliable=not args.best_effort)
            player.advertise(poses is not None, imu is not None)
            print(f"waiting for a subscriber on {player.resolve_topic_name('events')}", file=sys.stderr)
            if not player.wait_for_subscriber(args.wait):
                print("nobody has subscribed: playing all the same", file=sys.stderr)
            while True:
                player.play(with_progress(recording), poses and poses.cleaned(), imu, args.rate, args.now)
                if not args.loop:
                    break
            player.drain()
