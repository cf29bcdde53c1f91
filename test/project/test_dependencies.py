import os
import subprocess
import sys
from pathlib import Path

import pytest

from cmax_ros.dependencies import CURE

ROOT = Path(__file__).parents[2]


def test_the_manual_gives_the_same_line_as_the_errors():
    assert f"\n{CURE}\n" in (ROOT / "docs/robot.md").read_text()


@pytest.mark.parametrize("entry", ["cmax_ros.cli.main", "cmax_ros.nodes.main"])
def test_a_dependency_that_does_not_import_is_one_line_with_the_cure(tmp_path, entry):
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba/__init__.py").write_text("raise AttributeError('coverage.types has no Tracer')")
    command = [sys.executable, "-m", entry, "rotation", tmp_path, "--out", tmp_path / "out.csv"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "numba does not import (coverage.types" in line and line.endswith(CURE)
