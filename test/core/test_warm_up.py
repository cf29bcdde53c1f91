import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from samples import *
from cmax_ros.core.render import Renderer
from cmax_ros.core.warm_up import warm_estimator, warm_windows

def compiled():
    return {(k.__name__, str(s)) for k in gc.get_objects() if isinstance(k, Dispatcher) for s in k.signatures}

clips = [clip("walk", duration=0.4), clip("passer", duration=0.6), clip("pan", stops=(1.5, 0.9), duration=1.5)]
settings = Settings(model=sys.argv[1])
warm_windows(), warm_estimator(settings)
before = compiled()
for _, events in clips:
    estimator = make_estimator(settings, SIZE, CAMERA)
    for _ in estimate_stream(estimator, Windower(SIZE, settings).cut(events)):
        Renderer(estimator, CAMERA).picture(corrected=True)
print(sorted(compiled() - before))
"""


@pytest.mark.parametrize("model", ["egomotion", "homography", "flow"])
def test_no_kernel_compiles_in_the_middle_of_a_stream(model):
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, model],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert done.stdout.strip() == "[]", done.stdout + done.stderr
