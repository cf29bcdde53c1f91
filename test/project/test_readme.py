"""Run the examples in the README and on the Python API's page."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
README = (ROOT / "README.md").read_text()


def run(line, folder):
    command = [sys.executable, "-m", "cmax_ros.cli.main", *shlex.split(line, comments=True)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the README's offline commands have run, in their order."""
    path = tmp_path_factory.mktemp("readme")
    for line in re.findall(r"^scripts/env cmax (?!demo)(.*)", README, re.MULTILINE):
        run(line, path)
    return path


def test_the_first_command_scores_the_real_node(ros, tmp_path):
    first = re.search(r"^scripts/env cmax (.*)", README, re.MULTILINE)[1]
    live = run(first, tmp_path).split("live over DDS")[1]
    error, twists, images = map(
        float, re.search(r"([\d.]+) deg/s .* (\d+) twists and (\d+) images", live).groups()
    )
    assert error < 5 and twists > 10 and images >= 3  # A busy computer gets fewer pictures.
    assert int(re.search(r"(\d+) % within", live)[1]) > 90


def test_the_offline_commands_and_the_python_examples(folder):
    outputs = re.findall(r"--(?:out|report) (\S+)", " ".join(re.findall(r"(?m)^scripts/env .*", README)))
    assert len(outputs) >= 3 and all((folder / name).stat().st_size > 500 for name in outputs)
    for page in (README, (ROOT / "docs/api.md").read_text()):
        code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
        done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0 and done.stdout, done.stderr
