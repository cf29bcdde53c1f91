import os
import subprocess
import sys
from pathlib import Path


def test_damaged_input_never_overruns_an_array_or_crashes(tmp_path):
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, Path(__file__).with_name("fuzz_decoders.py"), tmp_path, "100"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    read, refused = map(int, result.stdout.split())
    assert min(read, refused) > 500
