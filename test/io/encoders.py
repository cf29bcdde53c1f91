"""Events in every encoding and file format, made from the formats' descriptions and not by cmax_ros.

Times are floored to what a format holds: microseconds for all but text, EventArray and mono.
"""

import gzip
import struct
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from cmax_ros.core.events import NS, Events

SIZE = (240, 180)
HOST = 1_700_000_000 * NS
"""The clock of the packets' headers when the sensor's reads zero."""
ARRAY = "dvs_msgs/msg/EventArray"
TF = "tf2_msgs/msg/TFMessage"
PACKET = "event_camera_msgs/msg/EventPacket"
ENCODINGS = ("evt3", "libcaer", "libcaer_cmp", "mono")


def random_events(count, seed=0, size=SIZE, start=NS, rate=1e6):
    """Events on whole microseconds. Some are runs along a row or a column, which encoders make vectors of."""
    rng = np.random.default_rng(seed)
    follows = rng.random(count) < 0.4
    follows[0] = False
    leader = np.maximum.accumulate(np.where(follows, 0, np.arange(count)))
    place, along_x = np.arange(count) - leader, (rng.random(count) < 0.5)[leader]
    x = np.minimum(rng.integers(0, size[0], count)[leader] + place * along_x, size[0] - 1)
    y = np.minimum(rng.integers(0, size[1], count)[leader] + place * ~along_x, size[1] - 1)
    micro = np.cumsum(rng.exponential(1e6 / rate, count)).astype(np.int64)
    return Events(start + 1000 * (micro - micro[0])[leader], x, y, rng.integers(0, 2, count)[leader])


def assert_same(found, expected):
    for name in "txyp":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)


def _fields(events):
    return events.t // 1000, events.x.astype(np.int64), events.y.astype(np.int64), events.p.astype(np.int64)


def _changed(values):
    return np.diff(values, prepend=values[:1] - 1) != 0


def _vectors(micro, across, along, p, width, cuts):
    """Group what one vector word can hold: each group's first event, its mask, and whether it is alone."""
    new = _changed(micro) | _changed(across) | _changed(p) | _changed(along // width)
    new[1:] |= np.diff(along) <= 0
    new[cuts] = True
    first = np.flatnonzero(new)
    masks = np.add.reduceat(1 << along % width, first)
    return first, masks, np.diff(first, append=len(micro)) == 1


def evt3_words(events, cuts=()):
    """One stream, as pieces that start at event 0 and at each of `cuts`. State runs on across the pieces."""
    micro, x, y, p = _fields(events)
    first, masks, alone = _vectors(micro, y, x, p, 12, list(cuts))
    micro, x, y, p = micro[first], x[first], y[first], p[first]
    address = np.where(alone, 0x2000 | x, 0x3000 | x - x % 12) | p << 11
    words = np.stack(
        [0x8000 | micro >> 12 & 0xFFF, 0x6000 | micro & 0xFFF, y, address, 0x4000 | masks], axis=1
    )
    # Like a sensor, repeat TIME_HIGH every 16 µs.
    sent = np.stack([_changed(micro >> 4), _changed(micro), _changed(y), np.ones_like(alone), ~alone], axis=1)
    ends = np.cumsum(sent.sum(axis=1))[np.searchsorted(first, cuts) - 1]
    return np.split(words[sent].astype("<u2"), ends)


def evt2_words(events):
    micro, x, y, p = _fields(events)
    words = np.stack([8 << 28 | micro >> 6 & 0xFFFFFFF, p << 28 | (micro & 63) << 22 | x << 11 | y], axis=1)
    return words[np.stack([_changed(micro >> 6), np.ones(len(x), bool)], axis=1)].astype("<u4")


def libcaer_payload(events):
    """The time base and the bytes."""
    micro, x, y, p = _fields(events)
    words = np.stack([x << 17 | y << 2 | p << 1 | 1, micro & 0x7FFFFFFF], axis=1)
    return 1000 * int(micro[0] >> 31 << 31), words.astype("<u4").tobytes()


def libcaer_cmp_payload(events):
    micro, x, y, p = _fields(events)
    first, masks, alone = _vectors(micro, x, y, p, 8, [])
    since, x, y, p = (micro - micro[0])[first], x[first], y[first], p[first]
    address = np.where(alone, 0x3000 | y, 0x4000 | y - y % 8) | p << 11
    words = np.stack([since >> 12, 0x1000 | since & 0xFFF, 0x2000 | x, address, 0x5000 | masks], axis=1)
    times = [np.diff(part, prepend=0) != 0 for part in (since >> 12, since & 0xFFF)]
    sent = np.stack([*times, _changed(x), np.ones_like(alone), ~alone], axis=1)
    return 1000 * int(micro[0]), words[sent].astype("<u2").tobytes()


def mono_payload(events):
    _, x, y, p = _fields(events)
    words = np.stack([events.t - events.t[0], p << 31 | y << 16 | x], axis=1)
    return int(events.t[0]), words.astype("<u4").tobytes()


class _Message:
    def __init__(self, ros1, stamp, frame_id, size):
        self.ros1, self.data = ros1, bytearray(b"\0\0\0\0" if ros1 else b"\0\1\0\0")
        self.add("i", stamp // NS).add("I", stamp % NS).string(frame_id).add("I", size[1]).add("I", size[0])

    def add(self, code, value):
        if not self.ros1:
            self.data += b"\xaa" * (-(len(self.data) - 4) % struct.calcsize(code))
        self.data += struct.pack(f"<{code}", value)
        return self

    def string(self, text):
        return self.blob(text.encode() + (b"" if self.ros1 else b"\0"))

    def blob(self, data):
        self.add("I", len(data)).data += data
        return self


def event_packet(
    payload,
    encoding,
    seq=0,
    stamp=HOST,
    time_base=0,
    size=SIZE,
    frame_id="camera",
    ros1=False,
    big_endian=False,
):
    """A serialised event_camera_msgs/EventPacket."""
    message = _Message(ros1, stamp, frame_id, size).add("Q", seq).add("Q", time_base).string(encoding)
    return bytes(message.add("B", big_endian).blob(bytes(payload)).data)


def event_packets(events, encoding, per_packet=1000, host=HOST, first_seq=0, **fields):
    """A stream of serialised EventPackets, each stamped `host` plus the time of its first event."""
    starts = range(0, len(events), per_packet)
    if encoding == "evt3":
        payloads = [(0, words.tobytes()) for words in evt3_words(events, starts[1:])]
    else:
        encode = {"libcaer": libcaer_payload, "libcaer_cmp": libcaer_cmp_payload, "mono": mono_payload}[
            encoding
        ]
        payloads = [encode(events[start : start + per_packet]) for start in starts]
    return [
        event_packet(data, encoding, first_seq + index, host + int(events.t[start]), base, **fields)
        for index, (start, (base, data)) in enumerate(zip(starts, payloads, strict=True))
    ]


def event_array(events, stamp=None, size=SIZE, frame_id="camera", ros1=False):
    """A serialised dvs_msgs/EventArray, by default stamped with its first event. Padding is not zero."""
    stamp = (int(events.t[0]) if len(events) else 0) if stamp is None else stamp
    head = bytes(_Message(ros1, stamp, frame_id, size).add("I", len(events)).data)
    offsets, itemsize = ([0, 2, 4, 8, 12], 13) if ros1 else ([0, 2, 6, 10, 14], 16)
    names, formats = ["x", "y", "sec", "nanosec", "p"], ["<u2", "<u2", "<i4", "<u4", "u1"]
    data = np.full(itemsize * len(events), 0xAA, np.uint8)
    records = data.view({"names": names, "formats": formats, "offsets": offsets, "itemsize": itemsize})
    for name, values in zip(
        names, (events.x, events.y, events.t // NS, events.t % NS, events.p), strict=True
    ):
        records[name] = values
    # In CDR the first event starts on a multiple of four, and the others two bytes before one.
    return head + (data.tobytes() if ros1 else data[:4].tobytes() + data[6:-1].tobytes())


def event_arrays(events, per_message=1000, **fields):
    return [event_array(events[i : i + per_message], **fields) for i in range(0, len(events), per_message)]


@cache
def typestore(ros1=False):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    head = "std_msgs/Header header\nuint32 height\nuint32 width\n"
    event = f"uint16 x\nuint16 y\n{'time' if ros1 else 'builtin_interfaces/Time'} ts\nbool polarity"
    packet = "uint64 seq\nuint64 time_base\nstring encoding\nbool is_bigendian\nuint8[] events"
    for package in ("dvs_msgs", "prophesee_event_msgs", "dv_ros2_msgs"):
        store.register(get_types_from_msg(event, f"{package}/msg/Event"))
        store.register(get_types_from_msg(f"{head}{package}/Event[] events", f"{package}/msg/EventArray"))
    store.register(get_types_from_msg(head + packet, PACKET))
    if ros1:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _serialised(type_name, ros1, stamp, frame_id, **fields):
    types = typestore(ros1).types
    time = types["builtin_interfaces/msg/Time"](*divmod(int(stamp), NS))
    header = types["std_msgs/msg/Header"](*([0] * ros1), time, frame_id)
    serialise = typestore(ros1).serialize_ros1 if ros1 else typestore(ros1).serialize_cdr
    return bytes(serialise(types[type_name](header=header, **fields), type_name))


def _geometry(ros1, name, *fields):
    return typestore(ros1).types[f"geometry_msgs/msg/{name}"](*fields)


def camera_info(camera, ros1=False, zero=False):
    """A serialised CameraInfo; with `zero`, as an uncalibrated driver sends it."""
    k = np.array([camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1.0]) * (not zero)
    matrices = {"d": np.array(camera.distortion), "k": k, "r": np.eye(3).ravel(), "p": np.zeros(12)}
    fields = {name.upper() if ros1 else name: value for name, value in matrices.items()}
    fields.update(width=camera.width, height=camera.height, distortion_model=camera.model)
    roi = typestore(ros1).types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    return _serialised(
        "sensor_msgs/msg/CameraInfo", ros1, 0, "camera", binning_x=0, binning_y=0, roi=roi, **fields
    )


def pose_messages(poses, type_name="geometry_msgs/msg/PoseStamped", ros1=False):
    def make(name, *fields):
        return _geometry(ros1, name, *fields)

    messages, zero = [], make("Vector3", 0.0, 0.0, 0.0)
    for t, position, quaternion in zip(poses.t, poses.position, poses.quaternion, strict=True):
        pose = make("Pose", make("Point", *position), make("Quaternion", *quaternion))
        uncertain = make("PoseWithCovariance", pose, np.zeros(36))
        twist = make("TwistWithCovariance", make("Twist", zero, zero), np.zeros(36))
        transform = make("Transform", make("Vector3", *position), pose.orientation)
        fields = {
            "PoseStamped": {"pose": pose},
            "PoseWithCovarianceStamped": {"pose": uncertain},
            "Odometry": {"child_frame_id": poses.body or "camera", "pose": uncertain, "twist": twist},
            "TransformStamped": {"child_frame_id": poses.body or "camera", "transform": transform},
        }[type_name.rpartition("/")[2]]
        messages.append(_serialised(type_name, ros1, t, poses.frame, **fields))
    return messages


def imu_messages(imu, ros1=False):
    names = ("orientation", "angular_velocity", "linear_acceleration")
    fixed = {f"{name}_covariance": np.zeros(9) for name in names}
    fixed["orientation"] = _geometry(ros1, "Quaternion", 0.0, 0.0, 0.0, 1.0)
    return [
        _serialised(
            "sensor_msgs/msg/Imu",
            ros1,
            t,
            "imu",
            angular_velocity=_geometry(ros1, "Vector3", *omega),
            linear_acceleration=_geometry(ros1, "Vector3", *acceleration),
            **fixed,
        )
        for t, omega, acceleration in zip(imu.t, imu.omega, imu.acceleration, strict=True)
    ]


def write_bag(path, topics, storage="sqlite3", compression=None):
    """`topics` maps each name to a type and its serialised messages; `storage` is ros1, sqlite3 or mcap.

    `compression` is BZ2 or LZ4 for ros1, and otherwise FILE, MESSAGE or STORAGE.
    """
    from rosbags import rosbag1, rosbag2

    if storage == "ros1":
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        writer.chunk_threshold = 1 << 16
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        records = []
        for topic, (type_name, messages) in topics.items():
            connection = writer.add_connection(topic, type_name, typestore=typestore(storage == "ros1"))
            records += [(HOST + i * NS // len(messages), connection, data) for i, data in enumerate(messages)]
        for time, connection, data in sorted(records, key=lambda record: record[0]):
            writer.write(connection, time, data)
    return path


def write_array_bag(path, events, size=SIZE, storage="sqlite3", type_name=ARRAY, compression=None):
    messages = event_arrays(events, size=size, ros1=storage == "ros1")
    return write_bag(path, {"/dvs/events": (type_name, messages)}, storage, compression)


def write_packet_bag(path, events, size=SIZE, storage="mcap", encoding="evt3"):
    messages = event_packets(events, encoding, size=size, ros1=storage == "ros1")
    return write_bag(path, {"/event_camera/events": (PACKET, messages)}, storage)


def text_lines(events):
    columns = (events.t.tolist(), events.x.tolist(), events.y.tolist(), events.p.tolist())
    return [f"{t // NS}.{t % NS:09d} {x} {y} {p}" for t, x, y, p in zip(*columns, strict=True)]


def write_text(path, events, size=None):
    """As the Event Camera Dataset or, with a size, as E2VID. The suffix may be .gz or .zip."""
    data = "\n".join(([f"{size[0]} {size[1]}"] if size else []) + text_lines(events) + [""]).encode()
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(f"{path.stem}.txt", data)
    else:
        path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    return path


def write_metavision_csv(path, events, size=SIZE):
    micro, x, y, p = (values.tolist() for values in _fields(events))
    rows = [f"{a},{b},{c},{t}\n" for t, a, b, c in zip(micro, x, y, p, strict=True)]
    path.write_text(f"%geometry:{size[0]},{size[1]}\n" + "".join(rows))
    return path


def write_npz(path, events, size=SIZE, compressed=False):
    save = np.savez_compressed if compressed else np.savez
    save(path, t=events.t // 1000, x=events.x, y=events.y, p=events.p)
    return path


def write_raw(path, events, size=SIZE, version=3):
    words = evt3_words(events)[0] if version == 3 else evt2_words(events)
    header = f"% evt {version}.0\n% format EVT{version};height={size[1]};width={size[0]}\n% end\n"
    path.write_bytes(header.encode() + words.tobytes())
    return path


def write_dat(path, events, size=SIZE):
    micro, x, y, p = _fields(events)
    header = (
        f"% Data file containing CD events.\n% Version 2\n% Width {size[0]}\n% Height {size[1]}\n\x0c\x08"
    )
    path.write_bytes(
        header.encode() + np.stack([micro, p << 28 | y << 14 | x], axis=1).astype("<u4").tobytes()
    )
    return path


def write_aedat2(path, events, size=SIZE, header=None, more=()):
    """`more` are records of (address, microseconds) to append."""
    micro, x, y, p = _fields(events)
    address = (size[1] - 1 - y) << 22 | (size[0] - 1 - x) << 12 | p << 11
    records = np.concatenate([np.stack([address, micro], axis=1), np.array(more, np.int64).reshape(-1, 2)])
    lines = [f" AEChip: eu.seebetter.ini.chips.davis.DAVIS{size[0]}"] if header is None else header
    text = "".join(f"#{line}\r\n" for line in ["!AER-DAT2.0", *lines])
    path.write_bytes(text.encode() + records.astype(">u4").tobytes())
    return path


def write_aedat4(path, events, size=SIZE, per_packet=1000):
    """Uncompressed, and without the closing table."""
    info = "".join(
        f'<attr key="size{k}" type="int">{side}</attr>' for k, side in zip("XY", size, strict=True)
    )
    xml = (
        '<dv version="2.0"><node name="outInfo" path="/outInfo/"><node name="0" path="/outInfo/0/">'
        '<attr key="typeIdentifier" type="string">EVTS</attr>'
        f'<node name="info" path="/outInfo/0/info/">{info}</node></node></node></dv>'
    ).encode()
    # FlatBuffers: the root's offset, an identifier, the fields' offsets, the fields, and the data.
    header = struct.pack("<I4s5H6xiiqII", 24, b"IOHE", 10, 20, 4, 8, 16, 16, 0, -1, 4, len(xml)) + xml + b"\0"
    records = np.zeros(
        len(events), {"names": list("txyp"), "formats": ["<i8", "<i2", "<i2", "u1"], "itemsize": 16}
    )
    for name, values in zip("txyp", _fields(events), strict=True):
        records[name] = values
    with open(path, "wb") as file:
        file.write(b"#!AER-DAT4.0\r\n" + struct.pack("<I", len(header)) + header)
        for start in range(0, len(events), per_packet):
            part = records[start : start + per_packet]
            body = struct.pack("<I4s3H2xiII", 16, b"EVTS", 6, 8, 4, 8, 4, len(part)) + part.tobytes()
            file.write(struct.pack("<III", 0, len(body) + 4, len(body)) + body)
    return path


def write_dsec(path, events, size=SIZE):
    import h5py
    import hdf5plugin

    micro = events.t // 1000
    columns = {"t": (micro - micro[0]).astype(np.uint32), "x": events.x, "y": events.y, "p": events.p}
    with h5py.File(path, "w") as file:
        for name, values in columns.items():
            chunks = (min(len(values), 40000),)
            file.create_dataset(f"events/{name}", data=values, chunks=chunks, **hdf5plugin.Blosc("zstd", 1))
        file["t_offset"] = micro[0]
    return path


def write_mvsec(path, events, size=SIZE, side="left"):
    import h5py

    with h5py.File(path, "a") as file:
        table = file.create_dataset(f"davis/{side}/events", (len(events), 4), np.float64)
        table[:] = np.stack([events.x, events.y, events.t / NS, 2.0 * events.p - 1], axis=1)
    return path


def write_m3ed(path, events, size=SIZE, side="left", camera=None):
    import h5py

    columns = {"t": events.t // 1000, "x": events.x, "y": events.y, "p": events.p.astype(np.int8)}
    with h5py.File(path, "a") as file:
        group = file.create_group(f"prophesee/{side}")
        for name, values in columns.items():
            group.create_dataset(name, data=values, compression="lzf")
        if camera is not None:
            group["calib/intrinsics"] = camera.fx, camera.fy, camera.cx, camera.cy
            group["calib/distortion_coeffs"] = camera.distortion[:4]
            group["calib/distortion_model"], group["calib/camera_model"] = "radtan", "pinhole"
            group["calib/resolution"] = size
    return path


def evt21_words(events, legacy=False):
    words, high = [], None
    for t, x, y, p in zip(
        *(a.tolist() for a in (events.t // 1000, events.x, events.y, events.p)), strict=True
    ):
        if t >> 6 != high:
            words.append([0, 8 << 28 | (high := t >> 6) & 0xFFFFFFF])
        head = p << 28 | (t & 63) << 22 | x // 32 * 32 << 11 | y
        if words[-1][1] == head and words[-1][0] < 1 << x % 32:
            words[-1][0] |= 1 << x % 32
        else:
            words.append([1 << x % 32, head])
    return np.array(words, "<u4")[:, :: -1 if legacy else 1].tobytes()


def write_evt21(path, events, size=SIZE, order="little"):
    stated = f";endianness={order}" if order in ("little", "legacy") else ""
    head = f"% format EVT21{stated};height={size[1]};width={size[0]}\n% end\n"
    path.write_bytes(head.encode() + evt21_words(events, "legacy" in order))
    return path


def write_aedat3(path, events, size=SIZE):
    source = f"File,dvsSizeX={size[0]},dvsSizeY={size[1]}"
    data = f"#!AER-DAT3.1\r\n#Format: RAW\r\n#Source 1: {source}\r\n#!END-HEADER\r\n".encode()
    for start in range(0, len(events), 100):
        part = events[start : start + 100]
        address = part.x.astype("u4") << 17 | part.y.astype("u4") << 2 | part.p << 1 | 1
        rows = np.vstack([np.column_stack([address, part.t // 1000]), [[0, 0]]]).astype(
            "<u4"
        )  # One is not valid.
        data += struct.pack("<hhiiiiii", 1, 1, 8, 4, 0, len(rows), len(rows), len(part)) + rows.tobytes()
        data += struct.pack("<hhiiiiii", 0, 1, 8, 4, 0, 1, 1, 1) + bytes([3] * 8)
    path.write_bytes(data)
    return path


def records(events, names="xypt"):
    values = {"t": events.t // 1000, "x": events.x, "y": events.y, "p": events.p.astype("i2")}
    return np.rec.fromarrays([values[name] for name in names], names=list(names))


def carla_cloud(events, native=False):
    store, name = typestore(), "sensor_msgs/msg/PointCloud2"
    points = np.rec.fromarrays(
        [events.x, events.y, events.t, events.p], f"<u2,<u2,<{'i' if native else 'f'}8,u1"
    )
    layout = (("x", 0, 4), ("y", 2, 4), ("t", 4, 8), ("pol", 12, 1))
    fields = [store.types["sensor_msgs/msg/PointField"](*field, 1) for field in layout]
    shape = {"height": 1, "width": len(events), "point_step": 13, "row_step": points.nbytes}
    data = np.frombuffer(points.tobytes(), "u1")
    return _serialised(
        name, False, events.t[0], "dvs", fields=fields, is_bigendian=False, data=data, is_dense=True, **shape
    )


FILES = {
    "events.txt": (write_text, {}),
    "events.txt.gz": (write_text, {}),
    "events.zip": (write_text, {}),
    "metavision.csv": (write_metavision_csv, {}),
    "events.npz": (write_npz, {}),
    "compressed.npz": (write_npz, {"compressed": True}),
    "evt2.raw": (write_raw, {"version": 2}),
    "evt21.raw": (write_evt21, {}),
    "legacy.raw": (write_evt21, {"order": "legacy"}),
    "aedat3.aedat": (write_aedat3, {}),
    "evt3.raw": (write_raw, {}),
    "events.dat": (write_dat, {}),
    "events.aedat": (write_aedat2, {}),
    "events.aedat4": (write_aedat4, {}),
    "dsec.h5": (write_dsec, {}),
    "mvsec.hdf5": (write_mvsec, {}),
    "m3ed.h5": (write_m3ed, {}),
    "dvs_msgs.bag": (write_array_bag, {"storage": "ros1"}),
    "prophesee.bag": (
        write_array_bag,
        {"storage": "ros1", "type_name": "prophesee_event_msgs/msg/EventArray"},
    ),
    "evt3.bag": (write_packet_bag, {"storage": "ros1"}),
    "dvs_msgs_sqlite3": (write_array_bag, {}),
    "dv_ros2_mcap": (write_array_bag, {"storage": "mcap", "type_name": "dv_ros2_msgs/msg/EventArray"}),
    **{f"{encoding}_mcap": (write_packet_bag, {"encoding": encoding}) for encoding in ENCODINGS},
}
"""A name for a file of each format, with its writer and the writer's arguments."""


def write_file(folder, name, events, size=SIZE):
    """Write `events` in the format that one of the names in FILES stands for."""
    writer, arguments = FILES[name]
    return writer(Path(folder) / name, events, size, **arguments)


def robot_topics(events, poses, camera, static, space="", ros1=False):
    """The topics of a robot whose base_link has these poses, with these links on /tf_static."""
    from samples import tf_entries

    return {
        f"{space}/events": (ARRAY, event_arrays(events, 20_000, ros1=ros1)),
        f"{space}/camera_info": ("sensor_msgs/msg/CameraInfo", [camera_info(camera, ros1)]),
        f"{space}/tf_static": (TF, [tf_message([link], ros1) for link in static]),
        f"{space}/tf": (TF, [tf_message(entries, ros1) for entries in tf_entries(poses)]),
    }


def tf_message(entries, ros1=False):
    """A serialised TFMessage of (stamp, parent, child, x y z qx qy qz qw)."""
    store, transforms = typestore(ros1), []
    for stamp, parent, child, pose in entries:
        time = store.types["builtin_interfaces/msg/Time"](*divmod(int(stamp), NS))
        header = store.types["std_msgs/msg/Header"](*([0] * ros1), time, parent)
        moves = _geometry(ros1, "Vector3", *pose[:3]), _geometry(ros1, "Quaternion", *pose[3:])
        transforms.append(
            _geometry(ros1, "TransformStamped", header, child, _geometry(ros1, "Transform", *moves))
        )
    return bytes((store.serialize_ros1 if ros1 else store.serialize_cdr)(store.types[TF](transforms), TF))
