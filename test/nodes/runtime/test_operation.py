import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import encoders
import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, motion, shifted, short_clip

import cmax_ros
from cmax_ros.core.estimators import make_estimator
from cmax_ros.core.pipeline import estimate_stream
from cmax_ros.core.settings import SPECS
from cmax_ros.io.output.writers import write_recording
from cmax_ros.io.ros.messages import stamp_of
from cmax_ros.sim.scores import omega_rms


def test_parameters_are_described_and_change_while_running(rig, tools):
    from rcl_interfaces.srv import DescribeParameters

    events = short_clip()[1][:60_000]
    rig.start()
    descriptors = rig.call("cmax_node/describe_parameters", DescribeParameters, names=list(SPECS)).descriptors
    for descriptor, spec in zip(descriptors, SPECS.values(), strict=True):
        ranges = [*descriptor.integer_range, *descriptor.floating_point_range]
        assert (descriptor.description, [r.to_value for r in ranges]) == (
            spec.help,
            [spec.high] * bool(spec.high),
        )
    for refused in (
        {"model": "affine"},
        {"min_depth": 9.0, "max_depth": 5.0},
        {"stride": -1},
        {"calib": "/no/such/file"},
        {"max_gap": "x"},
    ):
        result = rig.set(window=5000, **refused)
        assert not result.successful and result.reason
    assert rig.get("window")[0].integer_value == 0
    assert rig.set(window=20_000, polarity=True, min_depth=1).successful
    twists = rig.listen("twist")
    rig.calibrate()
    rig.send(outlet := rig.outlet(), events)
    tools.assert_same_motion(rig.expect(twists, 3), motion(events, window=20_000, polarity=True))
    assert rig.set(model="flow").successful
    flows = rig.listen("flow")
    tools.until(lambda: rig.send(outlet, events) or flows, "flow")


def test_a_reset_forgets_the_warm_start_and_the_waiting_events(rig, tools):
    events = short_clip()[1]
    rig.start(window=30_000)
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, events[:60_000])
    rig.expect(twists, 2)
    assert rig.call("cmax_node/reset").success
    rig.send(outlet, events[70_000:130_000])
    tools.assert_same_motion(rig.expect(twists, 4)[2:], motion(events[70_000:130_000], window=30_000))


@pytest.mark.parametrize("nodes", [["cmax_node"], ["cmax_windows", "cmax_estimator"]])
def test_overload_sheds_work_counts_it_and_recovers(rig, tools, nodes):
    events = clip()[1]
    rig.start(*nodes, max_latency=0.2, model="flow", stride=300, window=10_000)
    flows, outlet = rig.listen("camera_info"), rig.outlet()
    rig.send(outlet, events, pause=0.01)
    rig.counts("estimator", "dropped_windows", 100)
    rig.counts(*(("windows", "thinned_events") if len(nodes) == 1 else ("estimator", "thinned_windows")), 1)
    assert flows and "overloaded" in rig.log
    tools.until(lambda: rig.value("estimator", "windows_per_second") == 0, "the queues to drain")
    calm = shifted(events[:10_000], 100)
    expected = motion(calm, SIZE, model="flow", window=10_000)[0].t
    rig.send(outlet, calm)
    tools.until(lambda: stamp_of(flows[-1]) == expected, "a whole window after the overload")


def test_what_is_left_of_an_overload_still_gives_the_motion(rig, tools):
    from cmax_ros.nodes.stages.window_stage import WindowStage

    (scene, events), deliveries = clip(), []
    settings = cmax_ros.Settings(queue_megabytes=2, max_latency=600, max_gap=1)
    stage = WindowStage(rig, settings, [deliveries.append], None)
    stage.downstream_pressure = lambda: 1.0
    raws, handled = encoders.event_arrays(events[:400_000], 10_000, size=SIZE), stage.health.counts
    stage.worker.thread.start()
    time.sleep(0.1)  # The effort falls only once the queue has stood for a while.
    for start, stop in ((0, 10), (10, 40)):  # The second lot is more than the queue holds.
        stage.worker.order((gate := threading.Event()).wait)
        for raw in raws[start:stop]:
            stage.worker.put((raw, encoders.ARRAY, time.monotonic()), len(raw))
        gate.set()
        tools.until(lambda n=stop: handled["messages"] + handled["dropped_messages"] >= n)
    tools.until(
        lambda: deliveries and deliveries[-1].window.events.t[-1] > events.t[399_000], "the last window"
    )
    stage.worker.stop()
    assert handled["dropped_messages"] > 10 and handled["reduced_events"] > 0.5 * handled["events"]
    windows = [delivery.window for delivery in deliveries]
    assert max(np.diff(window.events.t).max() for window in windows) < 1_000_000
    estimates = list(estimate_stream(make_estimator(settings, SIZE, CAMERA), windows))
    assert all(estimate.valid for estimate in estimates) and omega_rms(scene, estimates) < 3


def test_a_queue_is_capped_in_bytes_and_a_fault_is_never_silent(rig, tools):
    from cmax_ros.nodes.runtime.health import ERROR, Health
    from cmax_ros.nodes.runtime.worker import Worker

    health, handled = Health("test", rig.get_logger(), ()), []
    worker = Worker(health, lambda item, _: handled.append(1 / item), lambda _: None, "items")
    worker.max_bytes = 30
    for item in (5, 4, 0, 2, 1):
        worker.put(item, 10)
    worker.thread.start()
    tools.until(lambda: len(handled) == 2)
    worker.stop()
    status = health.status([], {})
    assert (handled, health.counts["dropped_items"]) == ([0.5, 1.0], 2)
    assert status.level == ERROR and "ZeroDivisionError" in status.message


def test_a_dead_thread_is_an_error_in_the_diagnostics(rig):
    from cmax_ros.nodes.runtime.health import ERROR
    from cmax_ros.nodes.stages.window_stage import WindowStage

    stage = WindowStage(rig, cmax_ros.Settings(), [], None)
    stage.worker.thread.start()
    assert "dead" not in stage.status(threading.current_thread()).message
    stage.worker.stop()
    status = stage.status(threading.current_thread())
    assert status.level == ERROR and "worker thread is dead" in status.message


@pytest.mark.parametrize(("flag", "cause"), [("window:=-5", "from 0 to"), ("model:=affine", "rotation")])
def test_a_bad_parameter_at_start_is_one_line(tools, flag, cause):
    done = subprocess.run(
        [*tools.executable("cmax_node"), "--ros-args", "-p", flag],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr


def test_a_missing_message_package_is_named(rig, tmp_path):
    (tmp_path / "event_camera_msgs.py").write_text("raise ImportError")
    rig.start(
        "cmax_windows", env=dict(os.environ, PYTHONPATH=f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}")
    )
    rig.outlet(kind="event_camera_msgs/msg/EventPacket", wait=False)
    rig.says("windows", "-event-camera-msgs")


def test_with_nowhere_to_write_a_node_compiles_before_it_subscribes(rig, tools, tmp_path):
    # Files in the place of folders stop even root from writing.
    package = shutil.copytree(
        Path(cmax_ros.__file__).parent, tmp_path / "cmax_ros", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = {
        k: v
        for k, v in os.environ.items()
        if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "ROS_HOME", "ROS_LOG_DIR")
    }
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": f"{tmp_path}:{env.get('PYTHONPATH', '')}"}
    outlet = rig.outlet(wait=False)
    rig.start("cmax_windows", env=env)
    windows = rig.listen("windows")
    tools.until(outlet.get_subscription_count)
    time.sleep(0.3)
    rig.send(outlet, short_clip()[1][:30_000])
    rig.expect(windows, 1)
    assert rig.log.count("NUMBA_CACHE_DIR") == 1
    assert (
        rig.log.index("compiling kernels") < rig.log.index("ready") < rig.log.index("dvs_msgs/msg/EventArray")
    )


def test_play_feeds_a_node_and_may_be_swapped_for_a_driver_of_another_type(rig, tools, tmp_path):
    scene, events = short_clip()
    write_recording(tmp_path / "clip.npz", [events], SIZE, CAMERA, scene.poses())
    rig.start()
    twists, offline = rig.listen("twist"), motion(events)
    command = [sys.executable, "-m", "cmax_ros.cli.main", "play", tmp_path / "clip.npz"]
    command += ["--ros-args", "-r", f"__ns:={rig.get_namespace()}"]
    env = dict(os.environ, PYTHONPATH=f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}")
    for turn in (1, 2):
        subprocess.run(command, check=True, env=env)
        tools.assert_same_motion(rig.expect(twists, turn * len(offline)), offline * turn)
        assert ("EventPacket" in rig.log) == (turn == 2)
        (tmp_path / "dvs_msgs.py").write_text("raise ImportError")  # Without dvs_msgs, it plays packets.
    assert rig.counts("mapper", "poses", len(scene.poses()))
