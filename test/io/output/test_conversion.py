import io
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from encoders import (
    HOST,
    PACKET,
    SIZE,
    assert_same,
    event_packets,
    pose_messages,
    random_events,
    write_bag,
    write_text,
)
from format_samples import CALIB, CAMERA, assert_equal_fields, random_imu, random_poses, read, run_command

from cmax_ros.cli import convert, info
from cmax_ros.cli.reading import with_progress
from cmax_ros.core.camera import MODELS, Camera
from cmax_ros.core.errors import CmaxError
from cmax_ros.core.events import NS, Events
from cmax_ros.io.output.writers import write_recording
from cmax_ros.io.recording import open_recording

pytest.importorskip("rosbags")

EVENTS = random_events(3000)
WHOLE = {"a.npz": (), "bag": (), "folder": ("--to", "folder")}


def awkward_recording(seed):
    """Any clock and size, nanosecond times out of order, and pixels off the sensor."""
    rng = np.random.default_rng(seed)
    start = (0, HOST, -3 * NS, 10**14)[seed % 4]
    count, size = (1, 2, 700, 70000, 300, 5000)[seed], tuple(rng.integers(2, 2000, 2).tolist())
    events = random_events(count, seed, size, start, rate=10 ** rng.uniform(5, 7))
    events.t[:] += rng.integers(0, 1000, count) * (seed > 0)
    events.t[50::97] += rng.integers(-NS, NS, len(events.t[50::97]))
    events.x[70::211] = 65534
    model = list(MODELS)[seed % 3]
    camera = Camera(*size, *rng.uniform(1, 999, 4).tolist(), model, tuple(rng.normal(size=MODELS[model])))
    poses = random_poses((1, 30)[seed % 2], seed, start + 1, ("world", "map")[seed % 2])
    return events, size, camera, poses, random_imu((30, 1)[seed % 2], seed, start)


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_of_conversions_loses_nothing(seed, tmp_path):
    events, size, camera, poses, imu = awkward_recording(seed)
    path = tmp_path / "0" / "start.npz"
    write_recording(path, [events[:1], events[1:1], events[1:]], size, camera, poses, imu)
    for step, name in enumerate(np.random.default_rng(seed).permutation(list(WHOLE)), 1):
        source, path = path, tmp_path / str(step) / name
        run_command(convert, source, path, *WHOLE[name])
        recording = open_recording(path)
        assert_same(read(path), events)
        assert (recording.size, recording.camera()) == (size, camera)
        assert_equal_fields(recording.poses(), poses)
        assert_equal_fields(recording.imu(), imu)
        assert {chunk.offset for chunk in recording.events()} == {0}


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.tsv", "a.txt.gz"])
def test_a_text_file_keeps_events_and_size_and_says_what_it_drops(name, tmp_path, caplog):
    for seed in (0, 1, 2, 4):
        events, size, camera, _, _ = awkward_recording(seed)
        write_recording(tmp_path / name, [events], size, camera)
        assert_same(read(tmp_path / name), events)
        assert open_recording(tmp_path / name).size == size
    assert "--to folder also keeps the calibration" in caplog.text


def test_the_written_layouts_are_fixed(tmp_path):
    events = Events(np.array([1_500_000_001, 2 * NS]), [3, 4], [5, 6], [1, 0])
    poses, imu = random_poses(2), random_imu(2)
    for name, kind in (("a.txt", None), ("a.csv", None), ("a.npz", None), ("folder", "folder")):
        write_recording(tmp_path / name, [events], SIZE, CAMERA, poses, imu, kind)
    rows = "1.500000001 3 5 1\n2.000000000 4 6 0\n"
    assert (tmp_path / "a.txt").read_text() == f"# t[s] x y p\n# size 240x180\n{rows}"
    assert (tmp_path / "a.csv").read_text() == "t,x,y,p\n# size 240x180\n" + rows.replace(" ", ",")
    assert (tmp_path / "folder/events.txt").read_text() == rows
    assert (tmp_path / "folder/calib.txt").read_text() == f"{CALIB}\n240 180\n"
    assert (np.loadtxt(tmp_path / "folder/imu.txt")[:, 4:] == imu.omega).all()
    assert (np.loadtxt(tmp_path / "folder/groundtruth.txt")[:, 4:] == poses.quaternion).all()
    with np.load(tmp_path / "a.npz") as arrays:
        assert (arrays["t"].tolist(), arrays["t_extra_ns"].tolist()) == ([1_500_000, 2_000_000], [1, 0])
        assert " ".join(arrays) == (
            "t x y p t_extra_ns size intrinsics distortion_model distortion pose_t_ns pose_position "
            "pose_quaternion pose_frame imu_t_ns imu_omega imu_acceleration"
        )


def test_a_written_bag_is_read_by_an_ordinary_reader(tmp_path):
    from rosbags.highlevel import AnyReader

    events = random_events(600, rate=1e4)
    write_recording(tmp_path / "bag", [events], SIZE, CAMERA, random_poses(), random_imu())
    with AnyReader([tmp_path / "bag"]) as reader:
        messages = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    assert {topic for topic, _ in messages} == {"/events", "/camera_info", "/pose", "/imu"}
    arrays = [message for topic, message in messages if topic == "/events"]
    assert len(arrays) >= 6
    assert [e.ts.sec * NS + e.ts.nanosec for array in arrays for e in array.events] == events.t.tolist()


def test_conversion_moves_poses_to_the_sensor_clock(tmp_path, capsys):
    poses = random_poses()
    on_host = pose_messages(replace(poses, t=poses.t + HOST))
    topics = {
        "/events": (PACKET, event_packets(EVENTS, "evt3")),
        "/pose": ("geometry_msgs/msg/PoseStamped", on_host),
    }
    run_command(convert, write_bag(tmp_path / "bag", topics), tmp_path / "a.npz", "--start", "+0.001")
    assert_same(read(tmp_path / "a.npz"), EVENTS[EVENTS.t >= NS + 1_000_000])
    assert_equal_fields(open_recording(tmp_path / "a.npz").poses(), poses)
    run_command(info, tmp_path / "bag", "--json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["t_first"], facts["clock_offset"], facts["poses"]["count"]) == (1.0, 1.7e9, 20)


@pytest.mark.parametrize("kind", ["text", "npz", "bag", "folder"])
def test_a_failed_write_leaves_nothing(kind, tmp_path):
    def failing():
        yield EVENTS
        raise CmaxError("broken")

    with pytest.raises(CmaxError, match="broken"):
        write_recording(tmp_path / "out", failing(), SIZE, kind=kind)
    assert not list(tmp_path.iterdir())


def test_no_input_is_overwritten_and_no_kind_is_guessed(tmp_path):
    events = write_text(tmp_path / "events.txt", EVENTS)
    (tmp_path / "calib.txt").write_text(CALIB)
    for target in (events, tmp_path / "calib.txt", tmp_path):
        with pytest.raises(CmaxError, match="overwrite the input"):
            run_command(convert, tmp_path, target)
    with pytest.raises(CmaxError, match="--to"):
        run_command(convert, tmp_path, tmp_path / "a.h5")
    assert_same(read(events), EVENTS)


def test_info(tmp_path, capsys, caplog):
    (tmp_path / "events.txt").write_text("240 180\n0.5 3 4 1\n0.75 240 6 0\n1.25 7 8 1\n")
    (tmp_path / "calib.txt").write_text(CALIB)
    (tmp_path / "imu.txt").write_text("broken")
    run_command(info, tmp_path, "--json")
    facts = json.loads(capsys.readouterr().out)
    expected = {"events": 3, "on": 2, "off": 1, "t_first": 0.5, "t_last": 1.25, "width": 240, "height": 180}
    expected |= {"sum_x": 250, "sum_y": 18, "outside": 1, "poses": None, "imu": None}
    assert {name: facts[name] for name in expected} == expected
    assert facts["calibration"]["fx"] == 199.1 and "imu.txt" in caplog.text
    run_command(info, tmp_path, "--size", "346x260", "--end", "1")
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (lines["events"], lines["width"], lines["poses"]) == ("2", "346", "none")


def test_the_progress_bar_passes_every_event_on(tmp_path, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    recording = open_recording(write_text(tmp_path / "events.txt", EVENTS))
    assert_same(Events.concatenate(list(with_progress(recording))), EVENTS)
