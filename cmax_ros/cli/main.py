"""The entry point. A command's module is imported only when it is run."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from .. import __version__
from ..core.errors import CmaxError, printable
from ..core.kernels.memory import keep_freed_memory
from ..dependencies import explain

COMMANDS = {
    "demo": ("demo", "simulate a camera, run everything, and score it against the truth"),
    "rotation": ("motion", "angular velocity, as CSV"),
    "egomotion": ("motion", "angular velocity and direction of travel (heading), as CSV"),
    "orientation": ("motion", "angular velocity, and orientation without drift from a panorama, as CSV"),
    "homography": ("motion", "angular velocity, velocity and normal before a plane, as CSV"),
    "flow": ("motion", "dense optical flow, as one .npz per window"),
    "depth": ("depth", "semi-dense depth from events and poses, as PLY"),
    "calibrate": ("calibrate", "the lens, from a recording of turning the camera; it needs no target"),
    "calibrate-imu": ("calibrate_imu", "the rotation and delay between the camera and an IMU, and its bias"),
    "info": ("info", "what a recording holds"),
    "play": ("play", "publish a recording as a live camera would"),
    "convert": ("convert", "write a recording as text, .npz or a ROS 2 bag"),
    "simulate": ("simulate", "write a recording with exact ground truth"),
    "compile": ("compile", "compile every kernel now, as when building an image"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


class _Warning(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"cmax: warning: {printable(record.getMessage())}"


def make_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(prog="cmax", description="Contrast maximization for event cameras.")
    parser.add_argument("--version", action="version", version=f"cmax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, text) in COMMANDS.items():
        # Abbreviated flags would break as soon as a release added a similar one.
        command = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        command.set_defaults(command=name)
        if name == chosen:
            implementation = import_module(f".{module}", __package__)
            implementation.add_arguments(command)
            command.set_defaults(run=implementation.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are tiny; its idle threads only spin.
    arguments = sys.argv[1:] if arguments is None else arguments
    handler, library = logging.StreamHandler(), logging.getLogger("cmax_ros")
    handler.setFormatter(_Warning())
    library.addHandler(handler)
    try:
        args = make_parser(arguments[0] if arguments else None).parse_args(arguments)
        args.run(args)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except (CmaxError, OSError, MemoryError) as error:
        print(f"cmax: {printable(str(error)) or 'out of memory'}", file=sys.stderr)
        return 1
    except Exception as error:
        if not (known := explain(error)):
            raise
        print(f"cmax: {known}", file=sys.stderr)
        return 1
    finally:
        library.removeHandler(handler)
    return 0


def script() -> int:
    """`main` as a process. Collecting among Numba's objects, on import and at exit, would only cost time."""
    gc.set_threshold(200_000)
    keep_freed_memory()
    code = main()
    gc.freeze()
    return code


if __name__ == "__main__":
    sys.exit(script())
