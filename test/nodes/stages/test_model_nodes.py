import math
import time

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, merged, motion, propeller, rough, shifted, short_clip
from scipy.spatial.transform import Rotation

from cmax_ros import Poses, Settings, estimate_depth
from cmax_ros.core.depth.mapper import Mapper
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import map_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.io.ros.messages import POSE_TYPES
from cmax_ros.sim.scores import surface_errors


def test_the_homography_is_metric_with_a_range(rig, tools):
    from sensor_msgs.msg import Range

    events = clip("planar")[1][:400_000]
    rig.start(model="homography", plane_distance=3)
    twists, covariances, normals = (rig.listen(name) for name in ("twist", "twist_cov", "normal"))
    outlet, ranges = rig.outlet(), rig.outlet("range", "sensor_msgs/msg/Range")
    offline = [e for e in motion(events, model="homography") if e.valid]
    rig.calibrate()
    for i, (readings, distance) in enumerate(
        [((), 3), ((0.0, math.nan, math.inf), 3), ((2.0, math.nan, 99.0), 2)]
    ):
        for reading in readings:
            ranges.publish(Range(range=reading, min_range=0.0, max_range=10.0))
        time.sleep(0.3)
        rig.send(outlet, events)
        first = rig.expect(twists, (i + 1) * len(offline))[i * len(offline)]
        np.testing.assert_allclose(tools.vector(first.twist.linear), offline[0].velocity * distance)
    seen = [e.normal for e in offline if e.normal is not None]
    np.testing.assert_allclose([tools.vector(m.vector) for m in rig.expect(normals, 3 * len(seen))], 3 * seen)
    assert seen
    trusted, doubted = (covariances[i * len(offline) + len(offline) // 2].twist.covariance[7] for i in (0, 1))
    assert doubted > 100 * trusted > 0 and "ignoring a range" in rig.log


def test_pure_rotation_gives_a_twist_and_says_why_there_is_no_normal(rig, tools):
    events = short_clip()[1]
    rig.start(model="homography")
    twists, normals, outlet = rig.listen("twist"), rig.listen("normal"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, events, pause=0.05)
    rig.says("estimator", "too little translation")
    offline = motion(events, model="homography")
    tools.assert_same_motion(rig.expect(twists, len(offline)), offline)
    assert not normals


@pytest.mark.parametrize("nodes", [["cmax_node"], ["cmax_windows", "cmax_estimator"]], ids=["one", "split"])
def test_a_walking_camera_gives_the_offline_heading_and_nearness(rig, tools, nodes):
    events = clip("walk")[1][:330_000]
    rig.start(*nodes, model="egomotion")
    twists, headings, arrows, images = map(rig.listen, ("twist", "heading", "heading_arrow", "nearness"))
    outlet, offline = rig.outlet(), motion(events, model="egomotion")
    rig.calibrate()
    rig.send(outlet, events)
    tools.assert_same_motion(rig.expect(twists, sum(e.valid for e in offline)), offline)
    seen = [e for e in offline if e.heading is not None]
    np.testing.assert_allclose(
        [tools.vector(m.vector) for m in rig.expect(headings, len(seen))], [e.heading for e in seen]
    )
    q, image = rig.expect(arrows, 1)[0].pose.orientation, rig.expect(images, 1)[0]
    np.testing.assert_allclose(
        Rotation.from_quat([q.x, q.y, q.z, q.w]).apply([1, 0, 0]), seen[0].heading, atol=1e-6
    )
    np.testing.assert_array_equal(
        np.frombuffer(image.data, "<f4").reshape(image.height, -1), seen[0].nearness
    )


@pytest.mark.parametrize("nodes", [["cmax_node"], ["cmax_windows", "cmax_estimator"]], ids=["one", "split"])
def test_a_sparse_scene_is_followed_live_as_it_is_offline(rig, tools, nodes):
    events = clip("stars", duration=3.6)[1]
    rig.start(*nodes)
    twists, outlet, offline = rig.listen("twist"), rig.outlet(), motion(events)
    rig.calibrate()
    rig.send(outlet, events, per_message=700)
    assert sum(e.valid for e in offline) > 100
    tools.assert_same_motion(rig.expect(twists, sum(e.valid for e in offline)), offline)


def test_a_propeller_shows_among_the_outliers(rig):
    scene, events = short_clip()
    blades = propeller(scene.duration)
    rig.start()
    images, outlet = rig.listen("outliers"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, merged(events, blades))
    image = rig.expect(images, 3)[2]
    mask = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width)
    assert (image.encoding, set(mask.ravel()), mask.shape) == ("mono8", {0, 255}, (180, 240))
    assert mask[blades.y, blades.x].mean() > 128 > 2 * mask.mean()


def test_the_panorama_holds_the_orientation_until_a_reset(rig, tools):
    events = short_clip()[1]
    rig.start(panorama=True)
    imus, pictures, outlet, offline = (
        rig.listen("imu"),
        rig.listen("panorama"),
        rig.outlet(),
        motion(events, panorama=True),
    )
    rig.calibrate()
    for turn in (1, 2):
        rig.send(outlet, shifted(events, turn))
        imu = rig.expect(imus, turn * len(offline))[-1]
        q = imu.orientation
        np.testing.assert_allclose([q.x, q.y, q.z, q.w], offline[-1].orientation, atol=1e-4)
        np.testing.assert_allclose(
            imu.orientation_covariance, offline[-1].orientation_covariance.ravel(), atol=1e-7
        )
        assert rig.call("cmax_node/reset").success
    assert (pictures[0].width, pictures[0].height, pictures[0].encoding) == (1024, 512, "mono8") and any(
        pictures[0].data
    )


def test_flow_needs_no_calibration(rig):
    events = clip("planar")[1][:60_000]
    rig.start(model="flow")
    heard = [rig.listen(name) for name in ("flow", "flow_color", "image", "camera_info")]
    rig.send(rig.outlet(), events)
    flow, colour, image, info = (rig.expect(messages, 2)[1] for messages in heard)
    assert (flow.encoding, colour.encoding, image.encoding, info.k[0]) == ("32FC2", "rgb8", "mono8", 0)
    expected = motion(events, SIZE, model="flow")[1].flow
    np.testing.assert_array_equal(np.frombuffer(flow.data, "<f4").reshape(180, 240, 2), expected)
    assert np.array_equal(np.reshape(colour.data, (180, 240, 3)).any(axis=2), np.isfinite(expected[..., 0]))


def send_poses(publisher, poses, frame="odom"):
    from cmax_ros.nodes.messages import convert

    for t, position, quaternion in zip(poses.t.tolist(), poses.position, poses.quaternion, strict=True):
        message = publisher.msg_type(header=convert.header(t, frame))
        pose = (
            message.transform
            if hasattr(message, "transform")
            else getattr(message.pose, "pose", message.pose)
        )
        moves = (
            (pose.translation, pose.rotation)
            if hasattr(pose, "rotation")
            else (pose.position, pose.orientation)
        )
        convert.set_vector(moves[0], position)
        convert.set_quaternion(moves[1], quaternion)
        publisher.publish(message)
        time.sleep(0.002)


@pytest.mark.parametrize("index", range(4), ids=[kind.split("/")[-1] for kind in POSE_TYPES])
def test_each_type_of_pose_gives_the_offline_map(rig, tools, tmp_path, index):
    from cmax_ros.nodes.messages.clouds import cloud_points

    scene, events = clip("depth")
    poses, nodes, extra = scene.poses(), ["cmax_windows", "cmax_mapper"] if index == 1 else ["cmax_node"], {}
    if index == 2:  # Odometry describes a body, and its clock runs half a second ahead.
        turn = Rotation.from_euler("y", 90, degrees=True)
        body = Rotation.from_quat(poses.quaternion) * turn.inv()
        poses = Poses(poses.t + NS // 2, poses.position - body.apply([0.1, 0, 0]), body.as_quat())
        extra = {"camera_in_body": [0.1, 0.0, 0.0, *turn.as_quat().tolist()], "pose_time_offset": -0.5}
    rig.start(*nodes, map_path=tmp_path / "map.ply", pose_wait=60, **extra)
    points, maps, depths = (rig.listen(name) for name in ("points", "map", "depth"))
    rig.calibrate()
    outlet, pose_outlet = rig.outlet(), rig.outlet("pose", POSE_TYPES[index], reliable=index != 3)
    rig.send(outlet, events)
    send_poses(pose_outlet, poses)  # All of them late.
    offline = estimate_depth(events, CAMERA, scene.poses()).points
    tools.until(
        lambda: maps and maps[-1].width == pytest.approx(len(offline), rel=0.01), lambda: rig.statuses
    )
    assert np.mean(surface_errors(scene, cloud_points(maps[-1])) < 3) > 0.95
    depth = np.frombuffer(rig.expect(depths, 1)[0].data, "<f4")
    assert (depths[0].encoding, depths[0].header.frame_id, points[0].header.frame_id) == (
        "32FC1",
        "camera",
        "odom",
    )
    assert np.isfinite(depth).sum() == points[0].width > 1000
    assert rig.expect(rig.listen("map"), 1)[0].width == maps[-1].width  # A late subscriber gets the map too.
    assert rig.call(f"{nodes[-1]}/save_map").success
    assert f"element vertex {maps[-1].width}\n".encode() in (tmp_path / "map.ply").read_bytes()


def test_the_mapper_explains_an_empty_map(rig):
    scene, events = short_clip()
    rig.start(pose_wait=0.2)
    rig.calibrate()
    outlet, pose_outlet, poses = rig.outlet(), rig.outlet("pose", POSE_TYPES[0]), scene.poses()
    send_poses(pose_outlet, Poses(poses.t[:3], poses.position[:3] * np.nan, poses.quaternion[:3]))
    rig.says("mapper", "NaN")
    send_poses(pose_outlet, Poses(poses.t + 1_700_000_000 * NS, poses.position, poses.quaternion))
    rig.send(outlet, events)
    assert "the poses (1700000000.000 to" in rig.says("mapper", "do not overlap").message
    assert rig.call("cmax_node/reset").success
    send_poses(pose_outlet, poses)
    rig.send(outlet, events)
    rig.says("mapper", "too little baseline")
    refusal = rig.call("cmax_node/save_map")
    assert not refusal.success and "too little baseline" in refusal.message


def test_a_looping_bag_maps_the_same_twice_and_can_be_saved_at_any_time(rig, tmp_path):
    scene, events = clip("depth")
    rig.start(pose_wait=60, map_path=tmp_path / "map.ply")
    points, poses = rig.listen("points"), scene.poses()
    rig.calibrate()
    outlet, pose_outlet = rig.outlet(), rig.outlet("pose", POSE_TYPES[0])
    for tenths in (21, 21, 4):
        for tenth in range(tenths):
            send_poses(pose_outlet, poses[poses.t // (NS // 10) == tenth])
            rig.send(outlet, events[events.t // (NS // 10) == tenth])
    widths = [cloud.width for cloud in rig.expect(points, 4)]
    assert widths[2:4] == pytest.approx(widths[:2], rel=0.02)
    assert "before the events' time went back" in rig.call("cmax_node/save_map").message


def test_poses_in_a_new_frame_begin_a_new_map(rig, tools):
    from cmax_ros.nodes.messages.clouds import cloud_points

    scene, events = clip("depth")
    rig.start(pose_wait=60)
    maps, poses = rig.listen("map"), scene.poses()
    rig.calibrate()
    outlet, pose_outlet = rig.outlet(), rig.outlet("pose", POSE_TYPES[0])
    send_poses(pose_outlet, poses)
    rig.send(outlet, events)
    assert rig.expect(maps, 2)[0].header.frame_id == "odom"
    send_poses(pose_outlet, Poses(poses.t + 3 * NS, poses.position + [100, 0, 0], poses.quaternion), "map")
    rig.send(outlet, shifted(events, 3))
    tools.until(lambda: maps[-1].header.frame_id == "map")
    assert cloud_points(maps[-1])[:, 0].min() > 90 and "from odom to map" in rig.log


def test_save_map_answers_while_the_mapper_is_busy(rig, tmp_path):
    from std_srvs.srv import Trigger

    from cmax_ros.nodes.stages.calibration import Calibration
    from cmax_ros.nodes.stages.frames import Frames
    from cmax_ros.nodes.stages.mapper_stage import MapperStage

    settings = Settings(map_path=str(tmp_path / "map.ply"), mend_poses=False)
    stage = MapperStage(rig, settings, Calibration(rig), Frames(rig), optional=False)
    (scene, events), mapper, answers = clip("depth"), Mapper(CAMERA, settings), []

    def keyframes():
        for keyframe in map_stream(mapper, Windower(SIZE, settings).cut(events), scene.poses(), None):
            answers.append(rig.call("rig/save_map", Trigger))  # From the middle of the mapper's work.
            yield keyframe

    stage._publish(mapper, keyframes())
    assert [answer.success for answer in answers[:2]] == [False, True]


def test_rough_poses_are_mended_live_as_offline_and_the_diagnostics_say_how(rig, tools):
    scene, events = clip("walk")
    poses = rough(rough(scene.poses(), "jitter"), "pose_time_offset")
    rig.start("cmax_node", pose_wait=60)
    maps = rig.listen("map")
    rig.calibrate()
    outlet, pose_outlet = rig.outlet(), rig.outlet("pose", POSE_TYPES[0])
    send_poses(pose_outlet, poses)
    rig.send(outlet, events)
    offline = estimate_depth(events, CAMERA, poses)
    tools.until(
        lambda: maps and maps[-1].width == pytest.approx(len(offline.points), rel=0.05), lambda: rig.statuses
    )
    assert [field.name for field in maps[-1].fields] == ["x", "y", "z", "contrast", "sigma"]
    tools.until(lambda: "corrected_pose_time_offset" in str(rig.statuses))
    assert len(offline.points) > 1000
