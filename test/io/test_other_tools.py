"""The same events in the layouts of other tools."""

import re
import zipfile
from dataclasses import replace

import encoders
import h5py
import numpy as np
import pytest
from format_samples import read
from samples import CAMERA, SIZE, clip, short_clip

from cmax_ros import CmaxError, ReadOptions, Settings, estimate_depth, estimate_motion, open_recording
from cmax_ros.cli.main import main
from cmax_ros.io.ros.messages import EventDecoder


def some():
    return short_clip()[1][20_000:50_000]


def columns(events, per_second=10**6, kind="i8"):
    t = events.t * (per_second / 1e9)
    return {
        "t": (t if kind == "f8" else np.round(t)).astype(kind),
        "x": events.x,
        "y": events.y,
        "p": events.p,
    }


def save(path, arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".txt":
        np.savetxt(path, np.column_stack(list(arrays.values())), "%.15g")
    else:
        np.savez_compressed(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.txt"])
@pytest.mark.parametrize(
    ("per_second", "kind"),
    [(1, "f8"), (1e3, "f8"), (1e6, "f8"), (1e9, "f8"), (1e3, "i8"), (1e6, "i8"), (1e9, "i8")],
)
@pytest.mark.parametrize("scene", ["rotation", "walk", "stars"])
def test_the_unit_of_time_is_the_one_that_a_sensor_could_have(
    tmp_path, name, per_second, kind, scene, caplog
):
    events = clip(scene)[1][:40_000]
    events = replace(
        events, t=events.t + np.arange(len(events)) * 37 % 1000
    )  # As a simulator's, in no round steps.
    try:
        found = read(save(tmp_path / name, columns(events, per_second, kind)))
    except CmaxError as error:
        assert (
            "--time-unit" in str(error)
            and (per_second, kind) not in ((1, "f8"), (1e6, "i8"))
            and scene != "rotation"
        )
    else:
        doubted = scene == "stars" and re.search("if the times are (ms|not s), give --time-unit", caplog.text)
        assert np.abs(found.t - events.t).max() <= 1e9 / per_second or doubted


def table(events, order="txyp", kind="f8"):
    return np.column_stack([columns(events)[role] for role in order]).astype(kind)


LAYOUTS = {
    "records": lambda e: {"events": encoders.records(e)},
    "rows": lambda e: {"events": table(e, "xytp", "i4")},
    "rows in column order": lambda e: {"events": np.asfortranarray(table(e))},
    "columns": lambda e: {"events": table(e, "xypt").T.copy()},
    "labelled": lambda e: {"events": np.column_stack([table(e), np.ones(len(e))]), "frame_ts": np.arange(5)},
    "other names": lambda e: dict(
        zip(("event_timestamps", "xs", "ys", "polarities"), columns(e).values(), strict=True)
    ),
    "pairs": lambda e: {"t_us": e.t[:, None] // 1000, "xy": np.column_stack([e.x, e.y]), "pol": e.p > 0},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("container", ["npz", "h5", "nested h5", "npy", "zip"])
def test_columns_are_found_in_any_container(tmp_path, layout, container):
    arrays, path = LAYOUTS[layout](some()), tmp_path / f"a.{container.split()[-1]}"
    if container == "npy":
        for name, array in arrays.items():
            np.save(tmp_path / name, array)
        path = tmp_path
    elif container == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(save(tmp_path / "inner.h5", arrays), "run/inner.h5")
    else:
        save(path, {f"run/dvs/{k}": v for k, v in arrays.items()} if "nested" in container else arrays)
    encoders.assert_same(read(path), some())


@pytest.mark.parametrize(
    "name", ["evt3.raw", "events.aedat", "events.aedat4", "dvs_msgs.bag", "events.npz", "evt3_mcap"]
)
def test_any_format_is_read_inside_a_zip(tmp_path, name):
    written = encoders.write_file(tmp_path, name, events := encoders.random_events(500))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in written.iterdir() if written.is_dir() else [written]:
            archive.write(file, f"../{file.name}")
    encoders.assert_same(read(tmp_path / "all.zip"), events)


def test_metavisions_own_compression_names_the_cure(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        options = {"chunks": (16,), "compression": 0x8ECF, "allow_unknown_filter": True}
        file.create_dataset("CD/events", (16,), encoders.records(some()).dtype, **options)
    with pytest.raises(CmaxError, match="ECF codec: set HDF5_PLUGIN_PATH"):
        open_recording(tmp_path / "a.hdf5")


@pytest.mark.parametrize(
    ("head", "order", "per_second"),
    [
        ("", "txyp", 1),
        (
            "# Format is time (float s), x, y, polarity (0=off, 1=on), signal/noise (1/0)\n# User name: a\n",
            "txyp",
            1,
        ),
        ("# each row holds y, x, sign, and the time in ms\n", "yxpt", 1e3),
    ],
)
def test_text_may_have_a_label_and_describe_its_columns(tmp_path, head, order, per_second):
    events, path = some(), tmp_path / "a.txt"
    rows = [columns(events, per_second, "f8")[role] for role in order]
    np.savetxt(path, np.column_stack([*rows, events.x % 2]), "%.12g", header=head, comments="")
    encoders.assert_same(read(path), events)


def test_aedat_2_of_a_vga_sensor_is_told_by_its_addresses(tmp_path):
    events = some()
    address = (479 - events.y.astype("u4")) << 11 | (639 - events.x.astype("u4")) << 1 | events.p
    (tmp_path / "a.aedat").write_bytes(
        b"#!AER-DAT2.0\r\n" + np.column_stack([address, events.t // 1000]).astype(">u4").tobytes()
    )
    assert open_recording(tmp_path / "a.aedat").size == (640, 480)
    encoders.assert_same(read(tmp_path / "a.aedat"), events)


@pytest.mark.parametrize("legacy", [False, True])
def test_evt_21_needs_no_word_on_its_order(tmp_path, legacy):
    events, decoder = some(), EventDecoder(encoders.PACKET)
    encoders.assert_same(
        read(encoders.write_evt21(tmp_path / "a.raw", events, order="unstated legacy" * legacy)), events
    )
    encoders.assert_same(
        decoder.decode(encoders.event_packet(encoders.evt21_words(events, legacy), "evt21")), events
    )


def test_padding_in_evt3_is_no_bad_word():
    events, decoder = encoders.random_events(300), EventDecoder(encoders.PACKET)
    padding = np.array([0xE014, 0xFFFF, 0x7000, 0xD000, 0x1000, 0x2001], "<u2").tobytes()
    encoders.assert_same(
        decoder.decode(
            encoders.event_packet(
                np.asarray(encoders.evt3_words(events)[0], "<u2").tobytes() + padding, "evt3"
            )
        ),
        events,
    )
    assert decoder.bad_words == 0


@pytest.mark.parametrize("native", [False, True])
def test_carlas_clouds_are_events_and_a_lidars_are_not(tmp_path, native):
    kind, cloud = "sensor_msgs/msg/PointCloud2", encoders.carla_cloud(some(), native)
    bag = encoders.write_bag(
        tmp_path / "bag", {"/dvs/events": (kind, [cloud]), "/lidar": (kind, [cloud.replace(b"pol", b"rgb")])}
    )
    encoders.assert_same(read(bag), some())


def test_a_split_recording_is_read_in_the_order_of_its_numbers(tmp_path, caplog):
    events = encoders.random_events(1200)
    for k in range(12):
        encoders.write_array_bag(
            tmp_path / f"run_2024-01-01-10-00-{k:02}_{k}.bag", events[100 * k : 100 * k + 100], storage="ros1"
        )
    encoders.assert_same(read(tmp_path), events)
    assert len(read(tmp_path / "run_2024-01-01-10-00-00_0.bag")) == 100 and "one of 12 files" in caplog.text
    (tmp_path / "run_2024-01-01-10-00-00_0.bag").rename(tmp_path / "other_0.bag")
    with pytest.raises(CmaxError, match="several recordings"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("rostopics", "topic", "focal"),
    [
        (("/a/left/image", "/a/right/image"), "/a/right/events", 2),
        (("/left/raw", "/right/raw"), "/dvs_left/events", 1),
        (("/a/image", "/b/image"), "/c/events", None),
    ],
)
def test_a_rigs_camera_is_matched_by_its_topic(tmp_path, rostopics, topic, focal):
    chain = [
        f"cam{k}: {{intrinsics: [{k + 1}, 1, 120, 90], rostopic: {name}}}" for k, name in enumerate(rostopics)
    ]
    (tmp_path / "chain.yaml").write_text("\n".join(chain))
    bag = encoders.write_bag(
        tmp_path / "bag", {topic: (encoders.ARRAY, encoders.event_arrays(some(), size=SIZE))}
    )
    recording = open_recording(bag, ReadOptions(calib=tmp_path / "chain.yaml"))
    if focal:
        assert recording.camera().fx == focal and f"matches {topic}" in recording.camera_origin
    else:
        with pytest.raises(CmaxError, match="give --camera with one of cam0"):
            recording.camera()


def test_info_says_what_was_chosen_and_why(tmp_path, capsys):
    (tmp_path / "calib.txt").write_text(f"{CAMERA.fx} {CAMERA.fy} {CAMERA.cx} {CAMERA.cy}")
    assert main(["info", str(save(tmp_path / "a.npz", columns(some(), 1e3)))]) == 0
    said = capsys.readouterr().out
    assert all(
        text in said for text in ("no sensor sends such events in us", "t,x,y,p, by name", "calib.txt")
    )


def reported_cases():
    events = "milliseconds.npz metavision.hdf5 evt21.raw structured.npy aedat31.aedat table.npy evimo2 zipped_h5.zip"
    calibrations = "esim_rig.yaml dv_processing.json opencv_distCoeffs.yaml opencv_cameraMatrix.yaml ost.yaml"
    yield from (
        (f"events/{name}", "calib.txt", None) for name in f"{events} nanoseconds.h5 v2e.txt v2e.h5".split()
    )
    yield from (("events.txt", f"calibration/{name}", None) for name in calibrations.split())
    yield from (("bags/split", "calib.txt", None), ("v2e_vga/events.aedat", "v2e_vga/calib.txt", None))
    yield "bags/stereo.bag", "bags/chain.yaml", "/davis/right/events"


@pytest.mark.parametrize(("name", "calib", "topic"), list(reported_cases()))
def test_each_reported_file_gives_the_right_omega(shared, name, calib, topic):
    recording = open_recording(
        shared / "reported" / name, ReadOptions(calib=shared / "reported" / calib, topic=topic)
    )
    (estimate,) = estimate_motion(recording.events(), recording.require_camera())
    miss = np.linalg.norm(estimate.omega - [-1.669, -2.816, 0.355]) / 3.3
    # The VGA file's events cover few tiles, and ω moves by 0.7 % with where their borders fall.
    assert estimate.valid and miss < (0.04 if "milli" in name else 0.02 if "vga" in name else 0.01)


def test_v2es_vga_layout_is_decoded_exactly(shared):
    recording = open_recording(shared / "reported/v2e_vga/events.aedat")
    assert sum(int(events.x.sum(dtype=np.int64)) for events in recording.events()) == 10_207_226


@pytest.mark.parametrize("name", ["m3ed_pose_gt.h5", "rostopic.csv"])
def test_each_reported_pose_file_gives_the_map(shared, name):
    plain, other = (
        open_recording(shared / "simulated/shelf", ReadOptions(poses=p))
        for p in (None, shared / "reported/poses" / name)
    )
    np.testing.assert_array_equal(other.poses().t, plain.poses().t)
    maps = [estimate_depth(r.events(), r.camera(), r.poses(), Settings()).points for r in (plain, other)]
    assert len(maps[1]) == pytest.approx(len(maps[0]), rel=0.05)
