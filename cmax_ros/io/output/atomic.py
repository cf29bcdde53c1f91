"""Outputs that appear whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.errors import CmaxError


def check_output(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse a target that is one of `inputs` under any name, or a folder that holds one."""
    for source in inputs:
        if target.exists() and any(target.samefile(p) for p in (source, *source.resolve().parents)):
            raise CmaxError(f"writing {target} would overwrite the input {source}: choose another output")


@contextmanager
def _scratch(target: Path, parent: Path | None) -> Iterator[Path]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".cmax-", dir=parent))
    except OSError as error:
        raise CmaxError(f"can't write {target} ({error.strerror}): choose another output") from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _is_special(path: Path) -> bool:
    """A device or a pipe, such as /dev/null: it is written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def atomic_files(folder: Path, pattern: str, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder. On success its files replace those in `folder` whose names match `pattern`."""
    if folder.exists() and not folder.is_dir():
        raise CmaxError(f"{folder} is not a folder: choose another output")
    stale = [path for path in folder.glob("*") if re.fullmatch(pattern, path.name)]
    sources = list(inputs)
    for path in stale:
        check_output(path, sources)
    with _scratch(folder, folder if folder.is_dir() else folder.parent) as scratch:
        yield scratch
        folder.mkdir(exist_ok=True)
        for path in stale:
            path.unlink()
        for path in scratch.iterdir():
            os.replace(path, folder / path.name)


@contextmanager
def atomic(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path of the same name, for a file or a folder; move it to `target` on success."""
    check_output(target, inputs)
    if target.is_dir() and any(target.iterdir()):
        raise CmaxError(f"{target} is a folder with files in it: remove it or choose another output")
    with _scratch(target, None if _is_special(target) else target.parent) as scratch:
        yield scratch / target.name
        if _is_special(target):
            with open(scratch / target.name, "rb") as source, open(target, "wb") as sink:
                shutil.copyfileobj(source, sink)
        else:
            os.replace(scratch / target.name, target)
