"""Feed damaged messages and files to the readers. Anything but events or a one-line CmaxError fails.

Usage: fuzz_decoders.py FOLDER ROUNDS [FILE NAME...], with NUMBA_BOUNDSCHECK=1. scripts/fuzz makes a long run.
"""

import logging
import resource
import signal
import sys
import traceback
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import encoders
import numpy as np

from cmax_ros.core.errors import CmaxError
from cmax_ros.io.base.text_file import TextFile
from cmax_ros.io.calibration.files import read_calibration
from cmax_ros.io.recording import open_recording
from cmax_ros.io.ros.messages import EventDecoder
from cmax_ros.io.ros.tf import transforms_in
from cmax_ros.io.text.tables import read_poses

OWN_FORMATS = (
    "events.txt",
    "metavision.csv",
    "events.npz",
    "evt2.raw",
    "evt21.raw",
    "legacy.raw",
    "aedat3.aedat",
    "records.npy",
    "dvs_msgs.bag",
    "evt3_mcap",
    "evt3.raw",
    "events.dat",
    "events.aedat",
)
TOKENS = (
    b"\xff" * 8,
    bytes(4),
    b"\n",
    b'"',
    b"e999",
    b"-",
    b",",
    b";",
    b"/",
    b"#",
    b"9" * 25,
    b".",
    b"nan",
    b"\r",
)
TABLES = (
    b"fx,fy,cx,cy,k1,k2,p1,p2,k3\n199.1,198.8,132.2,110.7,-0.3,0.1,0,0,0\n240 180\n",
    b"cam0:\n  intrinsics: [1, 2, 3, 4]\n  resolution: [240, 180]\n  distortion_coeffs: {data: [0.1, 0]}\n",
    b"<a><camera_matrix><data>1 0 2 0 1 2 0 0 1</data></camera_matrix><image_width>4</image_width>"
    b"<image_height>4</image_height></a>",
    b'{"value0": {"intrinsics": [{"camera_type": "kb4", "intrinsics": {"fx": 1, "fy": 1, "cx": 120, "cy": 90, '
    b'"k1": 0.1}}], "resolution": [[240, 180]]}}',
    b"cameras:\n- camera:\n    intrinsics: {data: [1, 1, 120, 90]}\n    distortion:\n      type: equidistant\n"
    b"      parameters: {data: [0, 0, 0, 0]}\n    T_cam_imu: [1,0,0,0, 0,1,0,0, 0,0,1,0, 0,0,0,1]\n",
    b"M1: !!m {data: [1, 1, 120, 90]}\nD1: [0.1]\nM2: !!m {data: [1, 1, 120, 90]}\nD2: [0.1]\n",
    b"width\n240\nheight\n180\ncamera matrix\n1 0 2 0 1 2 0 0 1\ndistortion\n0 0 0 0 0\nrectification\n",
    b"t;x;y;z;qx;qy;qz;qw\n" + b"0,5;1;2;3;0;0;0;1\n" * 4,
)
_PATIENCE, _MEMORY = 120, 2**30
"""Seconds for one input, which may have to compile a kernel; and bytes beyond those in use at the start."""
outcomes = Counter()


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at, how = int(len(data) * rng.random() ** 2), rng.integers(10)
        if how < 4:
            data[at : at + 1] = rng.bytes(1)
        elif how < 7:
            token = TOKENS[rng.integers(len(TOKENS))]
            data[at : at + len(token) * rng.integers(2)] = token
        elif how == 7:
            del data[at : at + rng.integers(1, 9)]
        else:
            data[at:] = rng.bytes(len(data) - at) if how == 8 else b""
    return bytes(data)


def _is_our_allocation(error):
    """rosbags reserves whatever length a damaged record claims, but never touches that memory."""
    return (
        isinstance(error, MemoryError)
        and "rosbags" not in traceback.extract_tb(error.__traceback__)[-1].filename
    )


@contextmanager
def attempt():
    signal.alarm(_PATIENCE)
    try:
        yield
        outcomes["read"] += 1
    except CmaxError as error:
        # Readers report whatever goes wrong inside them as a bad file, and that must not hide an overrun.
        if "\n" in str(error) or "out of bounds" in str(error) or _is_our_allocation(error.__cause__):
            raise
        outcomes["refused"] += 1


def main(folder, rounds, names):
    logging.disable(logging.WARNING)
    rng, events = np.random.default_rng(rounds), encoders.random_events(150)
    (
        encoders.typestore(),
        encoders.typestore(True),
        EventDecoder(encoders.ARRAY).decode(encoders.event_array(events)),
    )
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + _MEMORY,) * 2)
    cloud, tf = encoders.carla_cloud(events), encoders.tf_message([(1, "a", "b", (0, 0, 0, 0, 0, 0, 1))] * 3)
    vectors = encoders.event_packet(encoders.evt21_words(events), "evt21")
    for _ in range(5 * rounds):
        for type_name, message in (("sensor_msgs/msg/PointCloud2", cloud), (encoders.PACKET, vectors)):
            with attempt():
                EventDecoder(type_name).decode(damage(message, rng))
        with attempt():
            list(transforms_in(damage(tf, rng)))
    for ros1 in (False, True):
        streams = [
            (encoders.PACKET, encoders.event_packets(events, e, 50, ros1=ros1)) for e in encoders.ENCODINGS
        ]
        for type_name, messages in [*streams, (encoders.ARRAY, encoders.event_arrays(events, 50, ros1=ros1))]:
            decoder = EventDecoder(type_name, ros1)
            for index in range(5 * rounds):
                with attempt():
                    decoder.decode(damage(messages[index % 3], rng))
    for name in names:
        if name.endswith(".npy"):
            np.save(path := folder / name, encoders.records(events))
        else:
            path = encoders.write_file(folder, name, events)
        path = max(path.iterdir(), key=lambda file: file.stat().st_size) if path.is_dir() else path
        data = path.read_bytes()
        for _ in range(rounds):
            path.write_bytes(damage(data, rng))
            with attempt():
                recording = open_recording(path)
                list(recording.events()), recording.camera(), recording.poses(), recording.imu()
    path = folder / "table"
    for data in TABLES * rounds:
        path.write_bytes(damage(data, rng))
        with attempt():
            read_poses(TextFile(path)) if data is TABLES[-1] else read_calibration(path, (240, 180))
    print(outcomes["read"], outcomes["refused"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:] or OWN_FORMATS)
