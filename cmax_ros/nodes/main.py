"""The executables. Nothing heavy is imported until Ctrl-C is handled."""

import os
import signal
import sys
import threading

from ..core.errors import CmaxError
from ..core.kernels.memory import keep_freed_memory
from ..dependencies import explain, load

STAGES = {
    "cmax_node": ("windows", "estimator", "mapper"),
    "cmax_windows": ("windows",),
    "cmax_estimator": ("estimator",),
    "cmax_mapper": ("mapper",),
}


def _run(name: str) -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(f"usage: {name} [--ros-args -p NAME:=VALUE -r TOPIC:=OTHER ...]; see docs/topics.md")
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are tiny; its idle threads only spin.
    keep_freed_memory()
    stop, started = threading.Event(), threading.Event()

    def interrupt(*_: object) -> None:
        if not started.is_set():  # There is nothing to tidy yet, and the compiler swallows exceptions.
            os._exit(0)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    # Workers want the GIL back after every kernel; the default would make them wait 5 ms for it.
    sys.setswitchinterval(0.0005)
    try:
        load("numba")
        from .runtime.ros import ros_session, spin

        with ros_session(sys.argv):
            from .host import Host

            host = Host(name, STAGES[name])
            try:
                host.compile()
                started.set()
                host.start()
                spin(host, stop.is_set)
            finally:
                host.close()
    except Exception as error:
        if not (known := error if isinstance(error, CmaxError) else explain(error)):
            raise
        print(f"{name}: {known}", file=sys.stderr)
        return 1
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0


def combined() -> int:
    return _run("cmax_node")


def windows() -> int:
    return _run("cmax_windows")


def estimator() -> int:
    return _run("cmax_estimator")


def mapper() -> int:
    return _run("cmax_mapper")


if __name__ == "__main__":
    sys.exit(combined())
