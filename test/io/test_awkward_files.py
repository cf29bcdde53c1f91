"""Files that look odd, and are right all the same; and files whose text must not reach a terminal."""

import encoders
import numpy as np
import pytest
from samples import clip, noise

from cmax_ros import CmaxError, Events, ReadOptions, open_recording
from cmax_ros.cli.main import main
from cmax_ros.core.errors import printable
from cmax_ros.io.mask import read_mask

POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:" + "0" * 64 + "\nsize 12345\n"


def read(path):
    return Events.concatenate(list(open_recording(path).events()))


@pytest.mark.parametrize(
    ("events", "warns"),
    [(lambda: clip()[1][np.arange(120_000) // 4], False), (lambda: noise(2000, 60.0), True)],
    ids=["four at each instant", "sparse"],
)
def test_seconds_in_an_npz_are_never_refused(tmp_path, events, warns, caplog):
    events = events()
    np.savez(tmp_path / "a.npz", t=events.t / 1e9, x=events.x, y=events.y, p=events.p)
    assert (
        np.abs(read(tmp_path / "a.npz").t - events.t).max() <= 1 and ("--time-unit" in caplog.text) == warns
    )


@pytest.mark.parametrize("comment", ["# recording time 3 s", "% x is mirrored here", "# swap x and y"])
def test_a_comment_with_a_columns_word_is_no_header(tmp_path, comment):
    events = clip()[1][:2000]
    (tmp_path / "a.txt").write_text("\n".join([comment, *encoders.text_lines(events)]))
    found = read(tmp_path / "a.txt")
    assert all(np.array_equal(getattr(found, name), getattr(events, name)) for name in "txyp")


def test_an_imu_sample_that_m3ed_dropped_costs_only_itself(tmp_path, caplog):
    import h5py

    t, omega = 1000.0 * np.arange(50), np.ones((50, 3))
    t[7] = omega[7] = omega[20, 1] = np.nan
    with h5py.File(encoders.write_m3ed(tmp_path / "a.h5", encoders.random_events(500)), "a") as file:
        file["ovc/imu/ts"], file["ovc/imu/omega"], file["ovc/imu/accel"] = t, omega, omega
    imu = open_recording(tmp_path / "a.h5").imu()
    assert (
        imu.t.tolist() == [k * 10**6 for k in range(50) if k not in (7, 20)]
        and "2 IMU samples" in caplog.text
    )


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.bag", "bag/a.db3", "events.txt"])
def test_a_git_lfs_pointer_is_named(tmp_path, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text(POINTER)
    good = encoders.write_file(tmp_path, "events.npz", encoders.random_events(500))
    for use in (
        lambda: open_recording(path.parent if "/" in name else path),
        lambda: open_recording(good, ReadOptions(calib=path)).camera(),
        lambda: read_mask(str(path)),
    ):
        with pytest.raises(CmaxError, match="git lfs pull"):
            use()


def test_text_from_a_file_is_escaped_and_cut_short(tmp_path, capsys):
    topics = {f"/a\x1b[2J\n{'b' * 5000}": ("sensor_msgs/msg/Imu", [b"\0"])}
    assert main(["info", str(encoders.write_bag(tmp_path / "bag", topics))]) == 1
    said = capsys.readouterr().err
    assert said[:-1].isprintable() and len(said) < 1000 and r"/a\x1b[2J\n" in said
    assert len(printable("a word " * 10_000 + "the cure")) < 3100 and printable("σ of 5 °/s") == "σ of 5 °/s"
