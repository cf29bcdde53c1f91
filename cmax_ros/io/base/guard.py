"""Turning the failures of other people's parsers into one clear line."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...core.errors import CmaxError

EXTRAS = {"bags": "rosbags", "hdf5": "h5py hdf5plugin", "aedat": "aedat"}
"""As in setup.py, which can't import this before the package is installed. A test holds the two together."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CmaxError(
            f"this format needs the package {module.partition('.')[0]}: "
            f"pip install {EXTRAS[extra]} (the extra [{extra}] of cmax_ros)"
        ) from error


def refuse_lfs_pointer(path: object) -> None:
    with suppress(OSError):
        small = isinstance(path, Path) and path.is_file() and path.stat().st_size < 1024
        if small and Path(str(path)).read_bytes().startswith(b"version https://git-lfs"):
            raise CmaxError(f"{path} is a Git LFS pointer, not the data: run git lfs pull in its repository")


def one_line(error: BaseException) -> str:
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    return text[:200].rstrip(".") or type(error).__name__


@contextmanager
def reading(name: object, kind: str) -> Iterator[None]:
    """Libraries meet damaged input with exceptions of every type; all of them mean the same to a user."""
    try:
        yield
    except CmaxError:
        raise
    except Exception as error:
        refuse_lfs_pointer(name)
        raise CmaxError(
            f"can't read {name} as {kind} ({one_line(error)}): check that the file is whole and readable"
        ) from error
