"""Small files of every kind that users keep, and summaries of what they hold."""

import hashlib
import json
import shutil

import numpy as np
from interface import ROOT, ply_properties, run, simulate

from cmax_ros import open_recording

CONVERTED = {
    "events.txt": "text",
    "events.csv": "text",
    "events.tsv": "text",
    "events.txt.gz": "text",
    "events.npz": "npz",
    "bag": "bag",
    "folder": "folder",
}


def _digest(*arrays):
    return hashlib.sha256(b"".join(np.ascontiguousarray(a).tobytes() for a in arrays)).hexdigest()[:16]


def _samples(t, *columns):
    return {"count": len(t), "times": _digest(t), "sums": [round(float(c.sum()), 6) for c in columns]}


def recording_contents(path):
    recording = open_recording(path)
    chunks, camera, poses, imu = (
        list(recording.events()),
        recording.camera(),
        recording.poses(),
        recording.imu(),
    )
    lens = camera and [camera.fx, camera.fy, camera.cx, camera.cy, camera.model, *camera.distortion]
    return {
        "size": list(recording.size),
        "events": sum(map(len, chunks)),
        "digest": _digest(*(np.concatenate([getattr(c, name) for c in chunks]) for name in "txyp")),
        "camera": lens,
        "poses": poses and _samples(poses.t, poses.position, poses.quaternion),
        "imu": imu and _samples(imu.t, imu.omega, imu.acceleration),
    }


def read_ply(path):
    fields = [(name, {"float": "<f4"}[kind]) for kind, name in ply_properties(path)]
    return np.frombuffer(path.read_bytes().split(b"end_header\n", 1)[1], fields)


def write_results(folder, scratch):
    folder.mkdir(parents=True)
    for model, scene in (("rotation", "rotation"), ("homography", "planar")):
        run("simulate", scene, scratch / scene, "--duration", "0.4")
        run(model, scratch / scene, "--out", folder / f"{model}.csv")
    recording = simulate(scratch / "slide")
    run("depth", recording, "--out", folder / "map.ply")
    run("flow", recording, "--out", folder / "flow", "--start", "1", "--end", "1.2")
    (folder / "flow/flow_000000.npz").rename(folder / "flow.npz")
    shutil.rmtree(folder / "flow")


def write_all(folder, scratch):
    write_results(folder / "results", scratch)
    shutil.copy(ROOT / "config/cmax.yaml", folder / "parameters.yaml")
    run("simulate", "rotation", scratch / "short", "--size", "48x36", "--duration", "0.03")
    (folder / "converted").mkdir()
    for name, kind in CONVERTED.items():
        run("convert", scratch / "short", folder / "converted" / name, "--to", kind)
    contents = {name: recording_contents(folder / "converted" / name) for name in CONVERTED}
    (folder / "converted.json").write_text(json.dumps(contents, indent=1) + "\n")
