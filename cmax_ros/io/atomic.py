"""Outputs that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import CmaxError


def check_output(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse a target that is one of `inputs` under any name, or a folder that holds one."""
    for source in inputs:
        if target.exists() and any(target.samefile(p) for p in (source, *source.resolve().parents)):
            raise CmaxError(f"writing {target} would overwrite the input {source}: choose another output")


@contextmanager
def atomic(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path of the same name, for a file or a folder; move it to `target` on success."""
    check_output(target, inputs)
    if target.is_dir() and any(target.iterdir()):
        raise CmaxError(f"{target} is a folder with files in it: remove it or choose another output")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".cmax-", dir=target.parent))
    except OSError as error:
        raise CmaxError(f"can't write {target} ({error.strerror}): choose another output") from error
    try:
        yield scratch / target.name
        if target.exists() and not (target.is_file() or target.is_dir()):
            # A device or a pipe, such as /dev/null, is written to and never replaced.
            with open(scratch / target.name, "rb") as source, open(target, "wb") as sink:
                shutil.copyfileobj(source, sink)
        else:
            os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
