import csv
import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from samples import CAMERA, SIZE, clip, merged, motion, noise, propeller, short_clip

from cmax_ros.cli.main import COMMANDS, main
from cmax_ros.core.events import NS
from cmax_ros.io.output.writers import write_recording
from cmax_ros.sim.scores import depth_errors


def cmax(*arguments):
    return main([str(argument) for argument in arguments])


def rows(path):
    with open(path) as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def recording(folder, scene, events, name="clip.npz"):
    write_recording(folder / name, [events], SIZE, scene.camera, scene.poses(), scene.imu())
    return folder / name


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_rotation_writes_the_estimates(tmp_path):
    scene, events = short_clip()
    assert (
        cmax(
            "rotation",
            recording(tmp_path, scene, events),
            "--out",
            tmp_path / "w.csv",
            "--stride",
            20_000,
            "--polarity",
        )
        == 0
    )
    assert (tmp_path / "w.csv").read_text().startswith("t,wx,wy,wz,sx,sy,sz,valid,")
    for row, estimate in zip(
        rows(tmp_path / "w.csv"), motion(events, stride=20_000, polarity=True), strict=True
    ):
        expected = [estimate.t / NS, *estimate.omega, *estimate.covariance.diagonal() ** 0.5, 1]
        assert list(row.values())[:8] == pytest.approx(expected, rel=1e-6)
        assert row["qw"] == pytest.approx(estimate.orientation[3])


@pytest.mark.parametrize(
    ("command", "figures"), [("rotation", 5), ("homography", 6), ("flow", 4), ("depth", 4)]
)
def test_pictures_and_a_self_contained_report(tmp_path, command, figures):
    scene, events = clip({"homography": "planar", "depth": "depth"}.get(command, "planar"))
    path = recording(tmp_path, scene, events[: None if command == "depth" else 420_000], '<script>&"x".npz')
    (tmp_path / "png").mkdir()
    for name in ("corrected_999999.png", "notes.txt"):
        (tmp_path / "png" / name).touch()
    assert cmax(command, path, "--images", tmp_path / "png", "--report", tmp_path / "r.html") == 0
    report = Report(tmp_path / "r.html")
    assert "script" not in report.tags and path.name in report.text
    assert len(report.sources) == figures and all(
        s.startswith("data:image/png;base64,") for s in report.sources
    )
    pictures = sorted((tmp_path / "png").glob("*_000000.png"))
    assert len(pictures) == 2 + (command != "depth")
    assert all(
        np.asarray(Image.open(p)).shape[:2] == (180, 240) and np.std(Image.open(p)) > 5 for p in pictures
    )
    assert (tmp_path / "png/notes.txt").exists() and not (tmp_path / "png/corrected_999999.png").exists()


@pytest.mark.parametrize("command", ["rotation", "homography", "flow"])
@pytest.mark.parametrize("count", [1, 10, 40_000])
def test_hopeless_input_is_explained_and_still_reported(tmp_path, capsys, command, count):
    write_recording(tmp_path / "noise.npz", [noise(count, 0.05)], SIZE, CAMERA)
    outputs = ["--out", tmp_path / "out", "--report", tmp_path / "r.html", "--images", tmp_path / "png"]
    assert cmax(command, tmp_path / "noise.npz", *outputs) == 0
    assert re.search("windows are not valid: .*\n0 of", capsys.readouterr().err)
    assert command == "flow" or not any(row["valid"] or not row["reason"] for row in rows(tmp_path / "out"))


def test_each_row_gets_an_outlier_mask(tmp_path):
    scene, events = short_clip()
    blades, folder = propeller(scene.duration), tmp_path / "masks"
    path = recording(tmp_path, scene, merged(events, blades))
    assert cmax("rotation", path, "--out", tmp_path / "w.csv", "--outliers", folder) == 0
    table, files = rows(tmp_path / "w.csv"), [np.load(file) for file in sorted(folder.glob("outliers_*.npz"))]
    assert [file[key] for file in files for key in ("t", "duration")] == pytest.approx(
        [row[key] for row in table for key in ("t", "duration")]
    )
    mask = files[-5]["mask"]
    assert mask.shape == SIZE[::-1] and mask[blades.y, blades.x].mean() > 0.7 and mask.mean() < 0.25


def test_simulated_truth_matches_homography_and_flow(tmp_path, capsys):
    folder = tmp_path / "floor"
    assert cmax("simulate", "planar", folder, "--duration", 0.3) == 0
    assert cmax("info", folder, "--json") == 0
    assert json.loads(capsys.readouterr().out)["width"] == 240
    assert cmax("homography", folder, "--out", tmp_path / "h.csv") == 0
    row, truth = rows(tmp_path / "h.csv")[2], rows(folder / "plane.csv")
    nearest = min(truth, key=lambda other: abs(other["t"] - row["t"]))
    assert [row[key] for key in nearest] == pytest.approx(list(nearest.values()), abs=0.03)
    (folder / "calib.txt").unlink()
    assert cmax("flow", folder, "--out", tmp_path / "flow", "--stride", 10_000) == 0
    with np.load(folder / "flow.npz") as truths:
        result = min(map(np.load, (tmp_path / "flow").iterdir()), key=lambda r: abs(r["t"] - truths["t"][1]))
        assert (
            np.nanmedian(np.linalg.norm(result["flow"] - truths["flow"][1], axis=2))
            < 0.05 * np.abs(truths["flow"][1]).max()
        )


def test_depth_writes_binary_ply(tmp_path):
    scene, events = clip("depth")
    assert cmax("depth", recording(tmp_path, scene, events), "--out", tmp_path / "d.ply", "--t-ref", 1) == 0
    header, data = (tmp_path / "d.ply").read_bytes().split(b"end_header\n")
    points = np.frombuffer(data, "<f4").reshape(-1, 5)
    assert header.endswith(b"contrast\nproperty float sigma\n") and (points[:, 4] > 0).all()
    assert f"binary_little_endian 1.0\nelement vertex {len(points)}\nproperty float x".encode() in header
    assert np.median(depth_errors(scene, points, 1.0)) < 0.4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rotation bare.npz --out o", "--calib"),
        ("rotation clip.npz --calib none.txt --out o", "none.txt does not exist"),
        ("rotation clip.npz --calib zeros.txt --out o", "uncalibrated"),
        ("rotation clip.npz --calib vga.txt --out o", "about 640x480, not 240x180"),
        ("rotation bare.txt --calib vga.txt --out o", "about 640x480, not 240x180"),
        ("rotation clip.npz --mask small.png --out o", "20x10 pixels, but the sensor is 240x180"),
        ("depth clip.npz --mask black.png --out o", "all black"),
        ("flow clip.npz --mask good.txt --out o", "not an image"),
        ("rotation clip.npz --mask none.png --out o", "can't read the mask"),
        ("rotation clip.npz --mask white.png --out white.png", "overwrite the input"),
        ("rotation clip.npz --window -3 --out o", "window is -3"),
        ("rotation clip.npz --out clip.npz", "overwrite the input"),
        ("rotation clip.npz --out o --report o", "named twice"),
        ("rotation clip.npz", "--out"),
        ("rotation bad.txt --calib good.txt --out o", "line 3"),
        ("rotation none.txt --out o", "none.txt"),
        ("depth clip.npz --out o", "too little baseline"),
        ("depth clip.npz --min-depth 3 --max-depth 2 --out o", "less than max_depth"),
        ("depth clip.npz --t-ref 99 --out o", "outside the poses"),
        ("depth bare.npz --calib good.txt --out o", "no poses"),
        ("simulate rotation o --duration -1", "--duration"),
        ("play clip.npz --rate 0", "--rate"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_output(tmp_path, monkeypatch, capsys, arguments, cause):
    scene, events = short_clip()
    monkeypatch.chdir(tmp_path)
    recording(tmp_path, scene, events[:40_000])
    write_recording(tmp_path / "bare.npz", [events[:1000]], SIZE)
    texts = {
        "zeros": "0 0 0 0 0 0 0 0 0",
        "bare": "".join(f"{0.1 + i / 1e5:.5f} {i % 240} {i % 180} 1\n" for i in range(3000)),
        "vga": "500 500 320 240 0 0 0 0 0",
        "good": "200 200 120 90 0 0 0 0 0",
        "bad": "0.1 1 1 1\n0.2 2 2 0\n0.3 x 2 0\n0.4 1 1 1\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.txt").write_text(text)
    for name, size, grey in (("small", (20, 10), 255), ("black", SIZE, 0), ("white", SIZE, 255)):
        Image.new("L", size, grey).save(tmp_path / f"{name}.png")
    before = sorted(tmp_path.iterdir())
    assert cmax(*arguments.split()) == 1
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1
    assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        cmax(command, "--help")
    assert stop.value.code == 0 and f"usage: cmax {command}" in capsys.readouterr().out


def test_without_ros_the_demo_runs_offline_and_says_why(tmp_path):
    (tmp_path / "rclpy.py").write_text("raise ImportError('no rclpy here')")
    env = dict(os.environ, PYTHONPATH=f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}")
    command = [sys.executable, "-m", "cmax_ros.cli.main", "demo", "--out", tmp_path / "out"]
    output = subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout
    assert "offline only" in output and "no rclpy here" in output
    assert float(re.search(r"rotation +([\d.]+) deg/s", output)[1]) < 1
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} >= {
        "rotation",
        "outliers",
        "homography",
        "flow",
        "depth",
    }


def test_calibrate_writes_a_file_that_calib_reads(tmp_path, capsys):
    scene, events = clip(duration=1.6)
    write_recording(bare := tmp_path / "bare.npz", [events], SIZE, None, None, None)
    assert (
        cmax("rotation", bare, "--out", tmp_path / "w.csv") == 1
        and "cmax calibrate" in capsys.readouterr().err
    )
    assert cmax("calibrate", bare, "--out", lens := tmp_path / "c.yaml", "--report", tmp_path / "r.html") == 0
    assert "plumb_bob" in capsys.readouterr().out and len(Report(tmp_path / "r.html").sources) == 2
    assert cmax("rotation", bare, "--calib", f"file://{lens}", "--end", 0.3, "--out", tmp_path / "w.csv") == 0
    row = rows(tmp_path / "w.csv")[15]
    np.testing.assert_allclose(
        [row[f"w{axis}"] for axis in "xyz"], scene.omega(np.array([row["t"]]))[0], atol=0.05
    )


def test_a_refused_calibration_leaves_only_its_report(tmp_path, capsys):
    path = recording(tmp_path, *clip("planar"))
    assert cmax("calibrate", path, "--out", tmp_path / "c.yaml", "--report", tmp_path / "r.html") == 1
    assert "on the spot" in capsys.readouterr().err and not (tmp_path / "c.yaml").exists()
    assert "Refused" in Report(tmp_path / "r.html").text
