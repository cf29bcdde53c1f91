"""Settings as flags, and the outputs that the estimating commands share."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import CmaxError
from ..core.settings import DEFAULTS, SPECS, Settings, names_in
from ..dependencies import load
from ..io.output.atomic import atomic, atomic_files

if TYPE_CHECKING:
    from ..core.stream.windows import Windower

_PICTURES = r"(corrected|uncorrected|flow|nearness|outliers|depth|contrast|cloud)(_\d{6,})?\.png"
_FLOW_FILES, _OUTLIER_FILES = r"flow_\d{6,}\.npz", r"outliers_\d{6,}\.npz"
_DROPPED = {"outside_sensor": "events outside the sensor", "stray_time": "events with stray times"}


def add_setting_flags(parser: argparse.ArgumentParser, *groups: str) -> None:
    group = parser.add_argument_group("settings")
    for name in names_in(*groups):
        default = DEFAULTS[name]
        kind: dict[str, Any] = {"type": type(default), "metavar": "N" if isinstance(default, int) else "X"}
        if isinstance(default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        elif isinstance(default, tuple):
            kind = {"type": float, "nargs": len(default), "metavar": "X"}
        elif name == "mask":
            kind = {"metavar": "F.png"}
        text = (SPECS[name].help + f" Default: {default}." * (default != "")).replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", default=None, help=text, **kind)


def settings_from(args: argparse.Namespace, **fixed: Any) -> Settings:
    given = {
        name: getattr(args, name, None)
        for name in names_in("windows", "estimator", "camera_motion", "mapper")
    }
    return Settings(**{name: value for name, value in given.items() if value is not None}, **fixed)


def add_output_flags(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("--out", metavar=metavar, type=Path, help=text)
    parser.add_argument("--images", metavar="DIR", type=Path, help="write PNG pictures here")
    parser.add_argument(
        "--report", metavar="F.html", type=Path, help="write one self-contained page of plots"
    )


@dataclass(frozen=True)
class Outputs:
    """Scratch paths for what was asked for."""

    out: Path | None
    images: Path | None
    outliers: Path | None
    report: Path | None
    panorama: Path | None
    trajectory: Path | None


@contextmanager
def open_outputs(args: argparse.Namespace, inputs: Sequence[Path], folder: bool = False) -> Iterator[Outputs]:
    """All outputs are checked before the work starts, and appear only when it has succeeded."""
    if mask := getattr(args, "mask", None):
        inputs = [*inputs, Path(mask).expanduser()]
    more = [getattr(args, name, None) for name in ("panorama", "trajectory")]
    outliers = getattr(args, "outliers", None)
    if not (args.out or args.images or outliers or args.report or any(more)):
        raise CmaxError("nothing to write: give --out, --images or --report")
    if args.report:  # Before the work, which a library that does not import would waste.
        for module in ("scipy.ndimage", "matplotlib.figure"):
            load(module)
    files = [path.resolve() for path in (None if folder else args.out, args.report, *more) if path]
    folders = [path.resolve() for path in (args.out if folder else None, args.images, outliers) if path]
    for path in files:
        if path.is_dir() or path in folders or files.count(path) > 1:
            raise CmaxError(f"{path} is a folder or is named twice: give each output a file name of its own")
    with ExitStack() as stack:
        out = args.out and (
            atomic_files(args.out, _FLOW_FILES, inputs) if folder else atomic(args.out, inputs)
        )
        images = args.images and atomic_files(args.images, _PICTURES, inputs)
        masks = outliers and atomic_files(outliers, _OUTLIER_FILES, inputs)
        report = args.report and atomic(args.report, inputs)
        yield Outputs(
            *(
                stack.enter_context(target) if target else None
                for target in (out, images, masks, report, *(path and atomic(path, inputs) for path in more))
            )
        )


def describe_losses(windower: Windower) -> str:
    """Warn of events that should not have been there, and say what the filters took."""
    log = logging.getLogger(__name__)
    for reason, what in _DROPPED.items():
        if count := windower.dropped[reason]:
            size = " of {}x{} pixels; --size sets it".format(*windower.size) * (reason == "outside_sensor")
            log.warning(f"dropped {count:,} {what}{size}")
    if windower.restarts:
        log.warning(f"time went back {windower.restarts} times, and each started afresh: is the file sorted?")
    filtered = [
        f"{n:,} ({name.replace('_', ' ')})"
        for name, n in windower.dropped.items()
        if n and name not in _DROPPED
    ]
    return f"; events filtered out: {', '.join(filtered)}" if filtered else ""
