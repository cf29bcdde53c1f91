import time

import encoders
import numpy as np
import pytest
from samples import (
    CAMERA,
    LENS,
    MAST,
    STATIC_LINKS,
    clip,
    matrix_of,
    motion,
    of_the_base,
    short_clip,
    tf_entries,
)

from cmax_ros.core.events import NS
from cmax_ros.sim.scores import surface_errors


def tf_outlet(rig, tools, topic, latched):
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from tf2_msgs.msg import TFMessage

    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    publisher = rig.create_publisher(TFMessage, topic, QoSProfile(depth=2000, durability=durability))
    tools.until(publisher.get_subscription_count, topic)
    time.sleep(0.3)
    return publisher


@pytest.mark.parametrize("source", ["odometry", "tf"])
def test_a_robots_poses_give_the_map_with_a_late_mounting_and_a_loop(rig, tools, source):
    from cmax_ros.nodes.messages.clouds import cloud_points

    scene, events = clip("depth")
    base = of_the_base(scene.poses())
    rig.start(pose_wait=60, **({"world_frame": "odom"} if source == "tf" else {}))
    maps, points, outlet = rig.listen("map"), rig.listen("points"), rig.outlet()
    rig.calibrate()
    if source == "tf":
        poses, messages = (
            tf_outlet(rig, tools, "/tf", False),
            list(map(encoders.tf_message, tf_entries(base))),
        )
    else:
        poses, messages = (
            rig.outlet("pose", "nav_msgs/msg/Odometry"),
            encoders.pose_messages(base, "nav_msgs/msg/Odometry"),
        )
    for turn in range(2):
        for tenth in range(21):
            rig.send(poses, [messages[i] for i in np.flatnonzero(base.t // (NS // 10) == tenth)], pause=0.002)
            rig.send(outlet, events[events.t // (NS // 10) == tenth])
        if not turn:
            assert "to camera; its frames are" in rig.says("mapper", "TF does not link").message
            tf_outlet(rig, tools, "/tf_static", latched=source == "tf").publish(
                encoders.tf_message(STATIC_LINKS)
            )
        rig.expect(points, 2 * turn + 2)
    found = cloud_points(tools.until(lambda: maps[-1].width > 3000 and maps[-1]))
    assert np.mean(surface_errors(scene, found) < 3) > 0.9 and maps[-1].header.frame_id == "odom"


def test_twists_come_in_the_base_frame_or_not_at_all(rig, tools):
    events, mounting = clip("planar")[1][:200_000], matrix_of(MAST) @ matrix_of(LENS)
    rig.start(model="homography", base_frame="base_link", plane_distance=2, window=50_000)
    twists, imus, outlet = rig.listen("twist_cov"), rig.listen("imu"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, events)
    offline = [e for e in motion(events, model="homography", window=50_000) if e.valid]
    rig.counts("estimator", "withheld_without_base_frame", len(offline))
    rig.says("estimator", "withholding twists: TF does not link base_link to camera")
    tf_outlet(rig, tools, "/tf_static", latched=True).publish(encoders.tf_message(STATIC_LINKS))
    time.sleep(0.3)
    rig.send(outlet, events)
    twist, imu, expected = (
        rig.expect(twists, 1)[0],
        rig.expect(imus, 1)[0],
        offline[0],
    )
    turn, lever = mounting[:3, :3], mounting[:3, 3]
    omega = turn @ expected.omega
    assert twist.header.frame_id == imu.header.frame_id == "base_link"
    np.testing.assert_allclose(tools.vector(imu.angular_velocity), omega, atol=2e-3)
    np.testing.assert_allclose(
        tools.vector(twist.twist.twist.linear),
        2 * turn @ expected.velocity - np.cross(omega, lever),
        atol=5e-3,
    )
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(6), expected.covariance, 50_000)
    spins = samples[:, :3] @ turn.T
    spread = np.cov(np.hstack([2 * samples[:, 3:] @ turn.T - np.cross(spins, lever), spins]).T)
    np.testing.assert_allclose(twist.twist.covariance.reshape(6, 6), spread, atol=0.05 * spread.max())
    np.testing.assert_allclose(
        imu.angular_velocity_covariance, twist.twist.covariance.reshape(6, 6)[3:, 3:].ravel()
    )


def test_a_scale_that_nobody_gave_is_uncertain(rig, tools):
    rig.start(model="homography")
    twists, outlet = rig.listen("twist_cov"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, clip("planar")[1][:400_000], pause=0.04)
    rig.says("estimator", "the scale of the linear velocity is a guess")
    twist = rig.expect(twists, 1)[0].twist
    assert np.trace(twist.covariance.reshape(6, 6)[:3, :3]) > np.sum(tools.vector(twist.twist.linear) ** 2)


def test_tf_goes_out_only_on_request_and_only_as_a_new_child(rig, tools):
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from tf2_msgs.msg import TFMessage

    rig.start(frame_id="'0042'")
    heard, twists, outlet = [], rig.listen("twist"), rig.outlet()
    latched = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rig.create_subscription(TFMessage, "/tf_static", heard.append, latched)
    rig.calibrate()
    rig.send(outlet, short_clip()[1][:100_000])
    rig.expect(twists, 2)
    assert not rig.count_publishers("tf_static") and rig.set(view_frame="view").successful
    rig.send(outlet, short_clip()[1][100_000:])
    assert [(t.header.frame_id, t.child_frame_id) for t in rig.expect(heard, 1)[0].transforms] == [
        ("0042", "view")
    ]


@pytest.mark.parametrize(
    "case", ["a mounting on /tf", "poses of base_frame", "the camera's poses beside base_frame"]
)
def test_a_played_bag_gives_the_map_and_twists_in_the_base_frame(rig, tools, tmp_path, case):
    from cmax_ros.nodes.messages.clouds import cloud_points

    scene, events = clip("depth")
    base, kind = of_the_base(scene.poses()), "geometry_msgs/msg/PoseStamped"
    topics = encoders.robot_topics(events, base, CAMERA, STATIC_LINKS)
    topics["/pose"] = (kind, encoders.pose_messages(scene.poses() if "camera's" in case else base, kind))
    if "/tf" in case:
        del topics["/tf_static"]
        links = ([(t, *link[1:]) for link in STATIC_LINKS] for t in base.t)
        topics["/tf"] = (encoders.TF, list(map(encoders.tf_message, links)))
    bag, space = encoders.write_bag(tmp_path / "bag", topics), rig.get_namespace()
    rig.start(base_frame="base_link", pose_wait=60)
    maps, twists = rig.listen("map"), rig.listen("twist")
    remapped = ["--ros-args", "-r", f"__ns:={space}", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
    player = tools.Process([*tools.executable("cmax"), "play", bag, *remapped])
    assert player.popen.wait(tools.PATIENCE) == 0, player.log
    found = cloud_points(tools.until(lambda: maps and maps[-1].width > 3000 and maps[-1], lambda: rig.log))
    assert np.mean(surface_errors(scene, found) < 3) > 0.9
    assert rig.expect(twists, 150)[0].header.frame_id == "base_link"


def test_a_range_counts_at_the_stamp_and_adds_its_error(rig, tools):
    from sensor_msgs.msg import Range

    from cmax_ros.io.ros.messages import stamp_of
    from cmax_ros.nodes.messages import convert

    events = clip("planar")[1][:400_000]
    rig.start(model="homography")
    twists, outlet, ranges = (
        rig.listen("twist_cov"),
        rig.outlet(),
        rig.outlet("range", "sensor_msgs/msg/Range"),
    )
    rig.calibrate()
    for tenth in range(10):
        ranges.publish(Range(header=convert.header(tenth * NS // 10, "laser"), range=1.0 + tenth))
    time.sleep(0.3)
    rig.send(outlet, events)
    offline = [e for e in motion(events, model="homography") if e.valid]
    for message, estimate in zip(rig.expect(twists, len(offline)), offline, strict=True):
        distance, linear = 1 + 10 * stamp_of(message) / NS, tools.vector(message.twist.twist.linear)
        np.testing.assert_allclose(linear, estimate.velocity * distance, atol=1e-6)
        more = (
            message.twist.covariance.reshape(6, 6)[:3, :3].trace()
            - estimate.covariance[3:, 3:].trace() * distance**2
        )
        assert 0.0199**2 * linear @ linear <= more < 0.1**2 * linear @ linear


@pytest.mark.parametrize("name", ["0089", "0123", "1e10"])
def test_a_frame_that_looks_like_a_number_keeps_its_name(rig, name):
    rig.start(frame_id=name)
    assert rig.get("frame_id")[0].string_value == name


def test_events_that_have_stopped_are_not_sought_on_the_other_camera(rig):
    rig.start()
    rig.outlet("right/events", wait=False)
    rig.says("windows", "right/events")
    rig.send(outlet := rig.outlet(), short_clip()[1][:20_000])
    rig.counts("windows", "events", 1)
    rig.destroy_publisher(outlet)
    assert "remap" not in rig.says("windows", "its publisher has gone").message
