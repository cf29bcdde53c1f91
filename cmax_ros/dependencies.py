"""Turn a dependency that does not import into one line with the cure."""

import importlib
import io
import traceback
from contextlib import redirect_stderr
from pathlib import Path

from .core.errors import CmaxError

CURE = (
    "pip install \"numpy==$(python3 -c 'import numpy; print(numpy.__version__[0])').*\" "
    "'numba>=0.59' 'coverage>=7.6.1' 'scipy>=1.11.4'"
)
"""For a ROS 2 from a distribution's packages. docs/robot.md says why; scripts/try_install.sh tries it."""
_PACKAGES = {"numpy", "numba", "llvmlite", "coverage", "scipy", "matplotlib", "PIL", "yaml", "tqdm"}


def explain(error: BaseException) -> CmaxError | None:
    """None unless the error arose while a dependency was imported."""
    frames = traceback.extract_tb(error.__traceback__)
    imported = [set(Path(frame.filename).parts) & _PACKAGES for frame in frames if frame.name == "<module>"]
    missing = (
        {str(getattr(error, "name", "")).partition(".")[0]} & _PACKAGES
        if isinstance(error, ImportError)
        else set()
    )
    if not (names := next(filter(None, [*imported, missing]), None)):
        return None
    name, cause = min(names), " ".join(str(error).split())[:160]
    cure = CURE + {
        "PIL": " pillow",
        "yaml": " PyYAML",
        "tqdm": " tqdm",
        "matplotlib": " 'matplotlib>=3.6'",
    }.get(name, "")
    return CmaxError(f"{name} does not import ({cause}): {cure}")


def load(module: str) -> None:
    """Import it, without the pages that NumPy prints for a library that was built for another version."""
    try:
        with redirect_stderr(io.StringIO()):
            importlib.import_module(module)
    except Exception as error:
        raise explain(error) or error from None
