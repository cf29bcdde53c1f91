import shutil

import pytest
from encoders import (
    ARRAY,
    HOST,
    PACKET,
    assert_same,
    camera_info,
    event_arrays,
    event_packet,
    event_packets,
    imu_messages,
    pose_messages,
    random_events,
    write_array_bag,
    write_bag,
)
from format_samples import CALIB, CAMERA, assert_equal_fields, random_imu, random_poses, read

from cmax_ros.core.errors import CmaxError
from cmax_ros.core.events import Events
from cmax_ros.io.recording import ReadOptions, open_recording
from cmax_ros.io.ros.messages import POSE_TYPES, EventDecoder

pytest.importorskip("rosbags")

EVENTS, POSES, IMU = random_events(9000), random_poses(frame="map"), random_imu()
INFO, POSE, GYRO = "sensor_msgs/msg/CameraInfo", POSE_TYPES[0], "sensor_msgs/msg/Imu"
ONLY_EVENTS = {"/dvs/events": (ARRAY, event_arrays(EVENTS))}


@pytest.mark.parametrize("pose_type", POSE_TYPES)
@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_calibration_poses_and_imu(storage, pose_type, tmp_path):
    ros1 = storage == "ros1"
    topics = {
        "/dvs/events": (ARRAY, event_arrays(EVENTS, ros1=ros1)),
        "/dvs/camera_info": (INFO, [camera_info(CAMERA, ros1, zero=True), camera_info(CAMERA, ros1)]),
        "/colour/camera_info": (INFO, [camera_info(CAMERA, ros1, zero=True)]),
        "/optitrack/davis": (pose_type, pose_messages(POSES, pose_type, ros1)),
        "/dvs/imu": (GYRO, imu_messages(IMU, ros1)),
    }
    recording = open_recording(write_bag(tmp_path / "a", topics, storage))
    assert recording.require_camera() == CAMERA
    assert_equal_fields(recording.require_poses(), POSES)
    assert_equal_fields(recording.imu(), IMU)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("ros1", "BZ2"), ("ros1", "LZ4"), ("sqlite3", "FILE"), ("sqlite3", "MESSAGE"), ("mcap", "STORAGE")],
)
def test_compressed_bags_whole_and_without_their_end(storage, compression, tmp_path):
    events = random_events(90000)
    path = write_array_bag(tmp_path / "a", events, storage=storage, compression=compression)
    assert_same(read(path), events)
    file = next(path.glob("a*")) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 9 // 10])
    found = read(path)
    assert 60000 < len(found) < len(events)
    assert_same(found, events[: len(found)])


def test_a_split_bag_without_metadata_in_an_oddly_named_folder(tmp_path):
    packets, folder = event_packets(EVENTS, "evt3"), tmp_path / "run #2 (50%?)"
    folder.mkdir()
    for number, part in ((2, packets[:4]), (10, packets[4:])):
        bag = write_bag(tmp_path / f"part_{number}", {"/events": (PACKET, part)})
        shutil.copy(next(bag.glob("*.db3")), folder / f"run_{number}.db3")
    assert_same(read(folder), EVENTS)
    assert_same(read(folder / "run_2.db3"), EVENTS[:4000])


def test_absent_parts_of_a_bag_draw_a_warning(tmp_path, caplog):
    path = write_bag(tmp_path / "a", ONLY_EVENTS)
    (path / "a.db3").rename(path / "b.db3")
    (path / "b.db3-wal").write_bytes(b"journal")
    assert_same(read(path), EVENTS)
    assert "lists a.db3" in caplog.text and "still in b.db3-wal" in caplog.text


def test_event_topics_are_listed_when_several_or_none_fit(tmp_path):
    other = random_events(100, 1)
    topics = {"/left/events": ONLY_EVENTS["/dvs/events"], "/right/events": (ARRAY, event_arrays(other))}
    path = write_bag(tmp_path / "a", topics | {"/unused": (PACKET, [])})
    for options in ({}, {"topic": "/events"}):
        with pytest.raises(CmaxError, match="--topic.* /left/events, /right/events$"):
            read(path, **options)
    assert_same(read(path, topic="right/events"), other)
    assert_same(read(path, camera="left"), EVENTS)
    with pytest.raises(CmaxError, match=r"no EventArray.*/imu \[Imu\]"):
        read(write_bag(tmp_path / "b", {"/imu": (GYRO, imu_messages(IMU))}))


def test_missing_poses_are_named_with_the_candidates(tmp_path):
    bare = write_bag(tmp_path / "a", ONLY_EVENTS)
    with pytest.raises(CmaxError, match="no poses.*PoseStamped.*/dvs/events.*--poses"):
        open_recording(bare).require_poses()
    two = {"/vicon": (POSE, pose_messages(POSES)), "/slam": (POSE, pose_messages(POSES[:3]))}
    path = write_bag(tmp_path / "b", ONLY_EVENTS | two)
    for options in (ReadOptions(), ReadOptions(pose_topic="/pose")):
        with pytest.raises(CmaxError, match="--pose-topic.* /slam, /vicon"):
            open_recording(path, options).require_poses()
    assert_equal_fields(open_recording(path, ReadOptions(pose_topic="/vicon")).poses(), POSES)
    assert_equal_fields(open_recording(bare, ReadOptions(poses=path, pose_topic="/slam")).poses(), POSES[:3])


def test_an_uncalibrated_driver_is_named_and_a_file_beside_the_bag_is_used(tmp_path):
    path = write_bag(
        tmp_path / "a", ONLY_EVENTS | {"/dvs/camera_info": (INFO, [camera_info(CAMERA, zero=True)])}
    )
    with pytest.raises(CmaxError, match="/dvs/camera_info is all zero.*--calib"):
        open_recording(path).require_camera()
    (tmp_path / "calib.txt").write_text(CALIB)
    assert open_recording(path).camera() == CAMERA


def test_a_bag_with_gaps_marks_them_as_the_live_decoder_does(tmp_path, caplog):
    packets = [packet for index, packet in enumerate(event_packets(EVENTS, "evt3")) if index % 3 != 2]
    chunks = list(open_recording(write_bag(tmp_path / "a", {"/events": (PACKET, packets)})).events())
    assert [chunk.lost for chunk in chunks] == [0, 1, 1]
    assert all(abs(chunk.offset - HOST) < 20_000 for chunk in chunks)
    assert_same(
        Events.concatenate(chunks), Events.concatenate(list(map(EventDecoder(PACKET).decode, packets)))
    )
    assert "2 packets are missing" in caplog.text


def test_bad_packets_in_a_bag_are_skipped_and_counted(tmp_path, caplog):
    packets, unknown = event_packets(EVENTS, "evt3"), event_packet(b"", "evt9")
    mixed = [unknown, *packets[:4], packets[4][:50], *packets[4:]]
    assert_same(read(write_bag(tmp_path / "a", {"/events": (PACKET, mixed)})), EVENTS)
    assert "2 messages were skipped" in caplog.text
    with pytest.raises(CmaxError, match="unknown event encoding"):
        read(write_bag(tmp_path / "b", {"/events": (PACKET, [unknown])}))


def test_the_imu_of_libcaer_driver_is_moved_to_the_clock_of_the_headers(tmp_path):
    topics = {
        "/cam/events": (PACKET, event_packets(EVENTS, "libcaer_cmp")),
        "/cam/imu": (GYRO, imu_messages(IMU)),
    }
    assert (open_recording(write_bag(tmp_path / "a", topics)).imu().t == IMU.t + HOST).all()
