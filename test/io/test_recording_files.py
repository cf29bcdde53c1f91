import subprocess
import sys
import tracemalloc
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from encoders import (
    FILES,
    HOST,
    SIZE,
    assert_same,
    random_events,
    write_aedat2,
    write_dat,
    write_dsec,
    write_file,
    write_m3ed,
    write_mvsec,
    write_npz,
    write_raw,
    write_text,
)
from format_samples import CALIB, CAMERA, assert_equal_fields, random_imu, random_poses, read

from cmax_ros.core.errors import CmaxError
from cmax_ros.core.events import NS, OUTSIDE, Events
from cmax_ros.io.base.intrinsics import Intrinsics
from cmax_ros.io.base.sensor_size import infer_size
from cmax_ros.io.chunking import rechunk
from cmax_ros.io.recording import ReadOptions, open_recording

EVENTS = random_events(20000)
LONG = random_events(150_000)
STORED_BY_COLUMN = ("events.npz", "compressed.npz", "dsec.h5", "m3ed.h5")


def largest_file(path):
    return max(path.iterdir(), key=lambda file: file.stat().st_size) if path.is_dir() else path


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_events(name, tmp_path, caplog):
    recording = open_recording(write_file(tmp_path, name, LONG))
    assert recording.size == SIZE and largest_file(recording.path) in recording.inputs
    for _ in range(2):
        chunks, progress = zip(*((chunk, recording.progress) for chunk in recording.events()), strict=True)
        assert_same(Events.concatenate(chunks), LONG)
        assert 2 <= len(chunks) <= 5 and 0 < progress[0] <= progress[-1] <= recording.progress == 1
        assert progress[0] < 1 or name.endswith(".zip")
    assert (recording.camera(), recording.poses(), recording.imu()) == (None, None, None)
    assert not caplog.records


@pytest.mark.parametrize("name", [name for name in FILES if name not in STORED_BY_COLUMN])
def test_a_cut_file_gives_what_precedes_the_cut(name, tmp_path, caplog):
    path = write_file(tmp_path, name, EVENTS)
    file = largest_file(path)
    data = file.read_bytes()
    for share in (0.85, 0.6):
        cut = int(share * len(data))
        if file.suffix in (".txt", ".csv"):
            cut = data.index(b"\n", cut) + 4
        elif file.suffix in (".raw", ".dat", ".aedat"):
            cut -= (cut - len(data) + 1) % 8
        file.write_bytes(data[:cut])
        caplog.clear()
        found = read(path)
        assert (share - 0.15) * len(EVENTS) < len(found) < len(EVENTS)
        assert_same(found, EVENTS[: len(found)])
        assert len(caplog.records) == 1 and "cut short" in caplog.text


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_in_its_header_gets_one_line(name, tmp_path):
    path = write_file(tmp_path, name, EVENTS[:50])
    file = largest_file(path)
    data = file.read_bytes()
    for length in (0, 3, 17):
        file.write_bytes(data[:length])
        with pytest.raises(CmaxError, match=r"^[^\n]*$") as caught:
            read(path)
        assert name in str(caught.value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no known format"),
        (b"Dear reader,\nthis is a letter.\n", "no events"),
        (b"t,x,y,p\n", "no events"),
        (b"#!AER-DAT3.0\r\n\0\0", "only raw 3.1"),
        (b"% format EVT4;height=720;width=1280\n\0\0", "EVT 4.0"),
        (b"% evt 3.0\n% geometry 100000x100000\n\0\0", "100000x100000"),
        (b"% Version 2\n\x0e\x08" + bytes(8), "no DAT file of pixel events"),
        (b"100000 100000\n0.1 1 1 1\n", "100000x100000"),
        (b"#!AER-DAT2.0\r\n" + (b"#" * 999 + b"\n") * 5000, "header of over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_refused(data, cause, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(CmaxError, match=cause):
        read(tmp_path / "file")


def test_wrong_paths_are_refused(tmp_path):
    with pytest.raises(CmaxError, match="does not exist"):
        read(tmp_path / "none")
    with pytest.raises(CmaxError, match="neither a bag nor"):
        read(tmp_path)
    with pytest.raises(CmaxError, match="--calib"):
        read(write_dat(tmp_path / "a.dat", EVENTS), calib=tmp_path / "none")
    write_dat(tmp_path / "b.dat", EVENTS)
    with pytest.raises(CmaxError, match="a.dat, b.dat"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("dsec.h5", "h5py", "hdf5"),
        ("events.aedat4", "aedat", "aedat"),
        ("evt3.bag", "rosbags.rosbag1", "bags"),
    ],
)
def test_an_absent_library_names_its_extra(name, module, extra, tmp_path, monkeypatch):
    path = write_file(tmp_path, name, EVENTS[:50])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CmaxError, match=rf"pip install .*\[{extra}\]"):
        read(path)


def test_an_npz_needs_no_optional_library(tmp_path):
    (tmp_path / "calib.txt").write_text(CALIB)
    code = (
        "import sys; from cmax_ros.io.recording import open_recording;"
        "r = open_recording(sys.argv[1]); r.require_camera(); list(r.events());"
        "print(*{'rosbags', 'h5py', 'aedat', 'tqdm', 'rclpy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, write_npz(tmp_path / "events.npz", EVENTS)]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == ""


@pytest.mark.parametrize("name", ["events.npz", "compressed.npz", "evt3.raw", "dvs_msgs.bag"])
def test_memory_does_not_grow_with_the_file(name, tmp_path):
    recording = open_recording(write_file(tmp_path, name, random_events(1_200_000)))
    next(recording.events())
    tracemalloc.start()
    count = sum(map(len, recording.events()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1_200_000 and peak < 13 * count / 3


@pytest.mark.parametrize(
    ("t", "xy", "p"),
    [("f8", "f8", "f8"), ("u4", "u1", "?"), (">i8", ">i2", "i1"), ("u8", "i8", "i8"), ("f8", "f2", "i2")],
)
def test_npz_arrays_of_any_type(t, xy, p, tmp_path):
    times = EVENTS.t / NS if t == "f8" else EVENTS.t // 1000
    polarity = EVENTS.p if p == "?" else 2 * EVENTS.p.astype(int) - 1
    np.savez(
        tmp_path / "a.npz",
        t=times.astype(t),
        x=EVENTS.x.astype(xy),
        y=EVENTS.y.astype(xy),
        p=polarity.astype(p),
    )
    assert_same(read(tmp_path / "a.npz"), EVENTS)


def test_npz_dates_and_wild_coordinates(tmp_path):
    x = np.array([-1, 65536 + 5, np.nan, 4.6])
    np.savez(
        tmp_path / "a.npz", t=1.7e9 + np.arange(4) / 1024, x=x, y=[-1, 2**32 + 5, 65534, 7], p=[0, 1, -1, 1]
    )
    events = read(tmp_path / "a.npz")
    assert (events.t - HOST).tolist() == [0, 976563, 1953125, 2929688]
    assert (events.x.tolist(), events.y.tolist()) == ([OUTSIDE] * 3 + [5], [OUTSIDE, OUTSIDE, 65534, 7])
    np.savez(tmp_path / "a.npz", t=[HOST + 1], x=[1], y=[1], p=[1])
    assert read(tmp_path / "a.npz").t[0] == HOST + 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"t": np.array([{}, {}], object)}, "never loaded"),
        ({"t": [0.1, np.nan]}, "NaN"),
        ({"t": [2**62, 2**62]}, "too large"),
        ({"x": [1]}, "one length"),
        ({"p": None}, "needs the arrays"),
        ({name: np.empty(0) for name in "txyp"}, "no events"),
        ({"size": [9999, 9999]}, "9999x9999"),
    ],
)
def test_a_bad_npz_is_refused(change, cause, tmp_path):
    arrays = {name: [0, 1] for name in "txyp"} | change
    np.savez(tmp_path / "a.npz", **{name: values for name, values in arrays.items() if values is not None})
    with pytest.raises(CmaxError, match=cause):
        read(tmp_path / "a.npz")


def test_an_npz_that_claims_more_than_it_holds(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in "txyp":
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(
                    member, {"descr": "<i8", "fortran_order": False, "shape": (2**50,)}
                )
    with pytest.raises(CmaxError, match="shorter than its header"):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "bits"),
    [("evt3.raw", 24), ("evt2.raw", 34), ("events.dat", 32), ("events.aedat", 31), ("events.aedat", 32)],
)
def test_files_run_on_across_the_wrap_of_their_counter(name, bits, tmp_path):
    events = replace(LONG, t=LONG.t - LONG.t[100_000] + (1000 << bits))
    assert_same(read(write_file(tmp_path, name, events)), events)


@pytest.mark.parametrize("seconds", [10, 3600])
@pytest.mark.parametrize("name", ["evt3.raw", "evt2.raw", "events.dat", "events.aedat"])
def test_one_damaged_time_is_not_taken_for_a_wrap(name, seconds, tmp_path):
    events = replace(EVENTS, t=EVENTS.t.copy())
    events.t[5000] += seconds * NS
    others = np.arange(len(events)) != 5000
    assert_same(read(write_file(tmp_path, name, events))[others], EVENTS[others])


def test_raw_data_may_start_like_a_header_line(tmp_path):
    path = write_raw(tmp_path / "a.raw", EVENTS)
    path.write_bytes(path.read_bytes().replace(b"% end\n", b"% \0\0"))
    assert_same(read(path), EVENTS)


def test_aedat2_imu_other_records_and_mirroring(tmp_path, caplog):
    counts = [0, 8192, -8192, 99, 655, 1310, -655]
    sample = [
        (0x80000C00 | code << 28 | (value & 0xFFFF) << 12, 2_000_000) for code, value in enumerate(counts)
    ]
    frame_and_input = [(0x80000123, 2_000_000), (0x400, 2_000_000)]
    header = [" GyroFullScaleDegPerSec500", " ImuAccelScaleG4"]
    path = write_aedat2(
        tmp_path / "a.aedat", EVENTS, SIZE, header, sample[3:] + frame_and_input + sample + sample[:4]
    )
    assert_same(read(path), EVENTS)
    assert "taking 240x180" in caplog.text
    assert_same(read(path, flip_x=True), replace(EVENTS, x=239 - EVENTS.x))
    imu = open_recording(path).imu()
    assert imu.t.tolist() == [2 * NS]
    np.testing.assert_allclose(np.degrees(imu.omega), [[-10, 20, 10]])
    np.testing.assert_allclose(imu.acceleration, [[0, 9.80665, 9.80665]])


def test_aedat2_of_a_dvs128(tmp_path):
    records = [(5 << 8 | 3 << 1, 10), (0x8000, 11), (1, 12)]
    events = read(write_aedat2(tmp_path / "a.aedat", EVENTS[:0], SIZE, [" AEChip: retina.DVS128"], records))
    assert_same(events, Events(np.array([10000, 12000]), [124, 127], [122, 127], [1, 0]))


def test_aedat4_with_a_damaged_header(tmp_path):
    path = write_file(tmp_path, "events.aedat4", EVENTS)
    path.write_bytes(path.read_bytes().replace(b"sizeX", b"size\xc3"))
    with pytest.raises(CmaxError, match="as AEDAT 4"):
        read(path)


def test_hdf5_of_mvsec_with_its_ground_truth(tmp_path):
    import h5py

    from cmax_ros.core.so3 import quaternion_matrices

    other, poses, imu = random_events(500, 1), random_poses(), random_imu()
    path = write_mvsec(write_mvsec(tmp_path / "a_data.hdf5", EVENTS), other, side="right")
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = quaternion_matrices(poses.quaternion), poses.position
    with h5py.File(path, "a") as data, h5py.File(tmp_path / "a_gt.hdf5", "w") as truth:
        data["davis/left/imu"], data["davis/left/imu_ts"] = (
            np.hstack([imu.acceleration, imu.omega]),
            imu.t / NS,
        )
        truth["davis/left/pose"], truth["davis/left/pose_ts"] = matrices, poses.t / NS
    assert_same(read(path, camera="right"), other)
    assert open_recording(path, ReadOptions(camera="right")).poses() is None
    recording = open_recording(path)
    assert_equal_fields(recording.imu(), imu)
    found = recording.poses()
    assert (found.t == poses.t).all() and (found.position == poses.position).all()
    np.testing.assert_allclose(np.abs(np.sum(found.quaternion * poses.quaternion, axis=1)), 1)
    assert tmp_path / "a_gt.hdf5" in recording.inputs


def test_hdf5_of_m3ed_and_dsec(tmp_path):
    import h5py

    assert open_recording(write_m3ed(tmp_path / "a.h5", EVENTS, camera=CAMERA)).camera() == CAMERA
    with pytest.raises(CmaxError, match="no camera 'right'"):
        read(tmp_path / "a.h5", camera="right")
    dated = random_events(100, start=HOST)
    assert_same(read(write_dsec(tmp_path / "b.h5", dated)), dated)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["rectify_map"] = [1]
    with pytest.raises(CmaxError, match="holds rectify_map: expected"):
        read(tmp_path / "c.h5")


def test_files_beside_the_events_are_found_and_read_late(tmp_path):
    path = write_text(tmp_path / "events.txt.gz", EVENTS)
    for require, flag in (("require_camera", "--calib"), ("require_poses", "--poses")):
        with pytest.raises(CmaxError, match=flag):
            getattr(open_recording(tmp_path), require)()
    (tmp_path / "Calib.TXT").write_text(CALIB)
    (tmp_path / "groundtruth.txt").write_text("broken")
    (tmp_path / "other.txt").write_text("1.5 1 2 3 0 0 0 1\n")
    for named in (tmp_path, path):
        recording = open_recording(named)
        assert recording.require_camera() == CAMERA and len(recording.inputs) == 3
        with pytest.raises(CmaxError, match="groundtruth.txt"):
            recording.poses()
    assert open_recording(path, ReadOptions(poses=tmp_path / "other.txt")).poses().t.tolist() == [
        1_500_000_000
    ]


@pytest.mark.parametrize("name", ["events.dat", "events.npz"])
def test_a_calibration_of_another_size_is_refused(name, tmp_path):
    (tmp_path / "calib.txt").write_text(f"{CALIB}\n346 260")
    with pytest.raises(CmaxError, match="346x260.*240x180"):
        open_recording(write_file(tmp_path, name, EVENTS)).camera()


def with_strays(events, width, height):
    strays = Events(np.zeros(60, int), [65534, width, 5] * 20, [5, 5, height] * 20, np.zeros(60))
    return Events.concatenate([events, strays])


@pytest.mark.parametrize(
    ("filled", "centre", "expected"),
    [
        ((240, 180), None, (240, 180)),
        ((231, 170), None, (240, 180)),
        ((100, 100), (132.2, 110.7), (240, 180)),
        ((240, 180), (119, 89), (240, 180)),
        ((346, 260), None, (346, 260)),
        ((250, 180), None, (304, 240)),
        ((200, 150), (99.5, 74.5), (200, 150)),
        ((64, 48), (32, 24), (64, 48)),
        ((1280, 720), None, (1280, 720)),
        ((1500, 1000), None, (1500, 1000)),
    ],
)
def test_the_size_is_inferred(filled, centre, expected):
    events = random_events(20000, size=filled)
    intrinsics = centre and Intrinsics((200, 200, *centre))
    assert infer_size(events, intrinsics) == expected
    if filled != (1500, 1000):
        assert infer_size(with_strays(events, *expected), intrinsics) == expected


def test_a_size_that_later_events_contradict_draws_a_warning(tmp_path, caplog):
    path = write_npz(tmp_path / "a.npz", Events.concatenate([LONG, random_events(5000, size=(640, 480))]))
    read(path, size=(640, 480))
    assert not caplog.records
    read(path)
    assert "inferred size of 240x180" in caplog.text


@pytest.mark.parametrize(
    ("first", "start", "end"),
    [(NS, 1.02, 1.11), (NS, "+0.02", "+.11"), (HOST, 0.02, "0.11"), (HOST, "1700000000.02", "+0.11")],
)
def test_start_and_end(first, start, end, tmp_path):
    events = replace(LONG, t=LONG.t - NS + first)
    expected = events[(events.t >= first + 20_000_000) & (events.t < first + 110_000_000)]
    assert_same(read(write_npz(tmp_path / "a.npz", events), start=start, end=end), expected)


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ({"start": 5}, r"from 1\.000000 to 1\.1"),
        ({"end": 0.5}, r"from 1\.0"),
        ({"start": 2, "end": 1}, "after"),
        ({"end": "nan"}, "not a time"),
    ],
)
def test_an_empty_selection_is_an_error(span, cause, tmp_path):
    with pytest.raises(CmaxError, match=cause):
        read(write_npz(tmp_path / "a.npz", LONG), **span)


def test_a_chunk_ends_where_packets_are_lost_or_the_clock_jumps():
    runs = [
        EVENTS[:5],
        EVENTS[5:9],
        replace(EVENTS[:0], lost=2),
        replace(EVENTS[9:12], lost=1),
        EVENTS[12:14],
    ]
    chunks = list(rechunk([*runs, replace(EVENTS[14:20], offset=NS), replace(LONG, lost=4, offset=NS)]))
    assert [(len(chunk), chunk.lost, chunk.offset) for chunk in chunks] == [
        (9, 0, 0), (5, 3, 0), (6, 0, NS), (65536, 4, NS), (65536, 0, NS), (18928, 0, NS)
    ]  # fmt: skip
