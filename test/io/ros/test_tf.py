import encoders
import numpy as np
import pytest
from samples import CAMERA, LENS, MAST, STATIC_LINKS, clip, matrix_of, of_the_base, tf_entries
from scipy.spatial.transform import Rotation

from cmax_ros import CmaxError, ReadOptions, Settings, open_recording
from cmax_ros.cli.main import main
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import prepare_poses
from cmax_ros.io.output.writers import write_recording
from cmax_ros.io.ros.tf import FrameTree

ODOMETRY = "nav_msgs/msg/Odometry"


def robot_bag(path, events, poses, static=STATIC_LINKS, odometry=True, storage="sqlite3"):
    ros1, base = storage == "ros1", of_the_base(poses)
    topics = encoders.robot_topics(events, base, CAMERA, static, ros1=ros1)
    topics |= {"/odom": (ODOMETRY, encoders.pose_messages(base, ODOMETRY, ros1))} if odometry else {}
    return encoders.write_bag(path, topics, storage)


def repeated_on_tf(base, links=STATIC_LINKS):
    """The mounting goes with every tenth pose, with the noise of single precision."""
    messages = []
    for k, (t, entries) in enumerate(zip(base.t, tf_entries(base), strict=True)):
        mounting = [(t, parent, child, np.add(pose, 1e-7 * (k % 3))) for _, parent, child, pose in links]
        messages.append(encoders.tf_message(entries + mounting * (k % 10 == 0)))
    return messages


def assert_cameras_poses(path, truth, **options):
    given = open_recording(path, ReadOptions(**options)).require_poses()
    found = prepare_poses(given, Settings())
    assert not given.unmounted and len(found) == len(truth)
    np.testing.assert_allclose(found.position, truth.position, atol=1e-5)


def test_a_chain_is_the_product_of_its_matrices_in_either_direction():
    random, tree, matrices = np.random.default_rng(0), FrameTree(1), {"0": np.eye(4)}
    for child in range(1, 12):
        parent, pose = (
            str(random.integers(child)),
            (*random.normal(size=3), *Rotation.random(None, child).as_quat()),
        )
        assert tree.add(0, parent, str(child), pose, static=True)
        matrices[str(child)] = matrices[parent] @ matrix_of(pose)
    for a, b in random.choice(list(matrices), (30, 2)):
        np.testing.assert_allclose(
            matrix_of(tree.mounting(a, b)), np.linalg.inv(matrices[a]) @ matrices[b], atol=1e-9
        )


def test_moving_links_are_interpolated_at_the_stamps_of_the_fastest():
    tree = FrameTree(100)
    for k in range(11):
        tree.add(k * NS // 10, "odom", "base_link", (k / 10, 0, 0, 0, 0, 0, 1), static=False)
    for t in (0.15, 0.85):
        tree.add(round(t * NS), "map", "odom", (0, t, 0, 0, 0, 0, 1), static=False)
    poses = tree.poses("map", "base_link")
    np.testing.assert_allclose(poses.position, np.outer(np.arange(2, 9) / 10, [1, 1, 0]), atol=1e-9)


def test_bad_transforms_and_loops_do_no_harm():
    tree = FrameTree(1)
    for pose in ((np.nan, *MAST[1:]), (0,) * 7, (*MAST[:6], np.inf)):
        assert not tree.add(0, "a", "b", pose, static=True)
    assert tree.add(0, "a", "b", MAST, True) and tree.add(0, "b", "a", MAST, True)
    with pytest.raises(CmaxError, match="does not link a to c; its frames are a, b"):
        tree.mounting("a", "c")


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
@pytest.mark.parametrize("world", [None, "odom"])
@pytest.mark.parametrize("apart", [False, True], ids=["own", "as --poses"])
def test_a_bag_gives_the_cameras_poses(tmp_path, storage, world, apart):
    scene, events = clip("depth")
    truth = scene.poses()[:30]
    path = bag = robot_bag(tmp_path / "robot.bag", events[:1000], truth, odometry=not world, storage=storage)
    if apart:
        write_recording(path := tmp_path / "events.npz", [events[:1000]], CAMERA.size, CAMERA)
    options = ReadOptions(
        poses=bag if apart else None, world_frame=world, frame_id="/camera" if apart else None
    )
    given = open_recording(path, options).require_poses()
    found = prepare_poses(given, Settings())
    assert found.frame == "odom"
    for a, b in zip(found.at(truth.t), truth.at(truth.t), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-9)
    explicit = prepare_poses(given, Settings(camera_in_body=LENS))
    np.testing.assert_allclose(explicit.position, of_the_base(truth).of_camera(LENS, 0).position, atol=1e-9)


def test_depth_needs_no_mounting_and_names_a_missing_link(tmp_path, capsys):
    scene, events = clip("depth")
    whole, broken = (
        robot_bag(tmp_path / n, events, scene.poses(), s)
        for n, s in (("a", STATIC_LINKS), ("b", STATIC_LINKS[::2]))
    )
    assert main(["depth", str(whole), "--out", str(tmp_path / "a.ply")]) == 0
    assert int(capsys.readouterr().err.split(" points")[0].split()[-1].replace(",", "")) > 3000
    for flags in ([], ["--world-frame", "odom"]):
        main(["depth", str(broken), "--out", str(tmp_path / "b.ply"), *flags])
        assert (
            "does not link base_link to camera; its frames are base_link, laser, mast"
            in capsys.readouterr().err
        )


@pytest.mark.parametrize("world", [None, "odom"])
def test_a_mounting_that_is_repeated_on_tf_counts_as_fixed(tmp_path, world):
    scene, events = clip("depth")
    base = of_the_base(truth := scene.poses()[:45])
    topics = encoders.robot_topics(events[:1000], base, CAMERA, [])
    topics |= {
        "/tf": (encoders.TF, repeated_on_tf(base)),
        "/odom": (ODOMETRY, encoders.pose_messages(base, ODOMETRY)),
    }
    assert_cameras_poses(encoders.write_bag(tmp_path / "bag", topics), truth, world_frame=world)


def test_a_mounting_that_moves_is_named():
    tree = FrameTree(5)
    for t, x in enumerate((0.0, 0.0, 0.01)):
        tree.add(t, "base_link", "camera", (x, 0, 0, 0, 0, 0, 1), static=False)
        assert x or tree.mounting("base_link", "camera") == (0, 0, 0, 0, 0, 0, 1)
    with pytest.raises(CmaxError, match="moves on the robot is supported only for depth"):
        tree.mounting("base_link", "camera")


def test_poses_with_no_child_frame_are_those_of_the_base_frame(tmp_path):
    scene, events = clip("depth")
    base, kind = of_the_base(truth := scene.poses()[:30]), "geometry_msgs/msg/PoseStamped"
    topics = encoders.robot_topics(events[:1000], base, CAMERA, STATIC_LINKS)
    path = encoders.write_bag(
        tmp_path / "bag", topics | {"/pose": (kind, encoders.pose_messages(base, kind))}
    )
    assert_cameras_poses(path, truth, base_frame="base_link")


@pytest.mark.parametrize("own", ["a", "b", "elsewhere"])
def test_of_two_robots_the_events_own_is_taken_or_asked_for(tmp_path, own):
    scene, events = clip("depth")
    truths, topics = {"a": scene.poses()[:30], "b": scene.poses()[100:130]}, {}
    for name, truth in truths.items():
        base = of_the_base(truth)
        robot = encoders.robot_topics(events[:1000], base, CAMERA, STATIC_LINKS, f"/{name}")
        topics |= {topic: robot[topic] for topic in (f"/{name}/tf", f"/{name}/tf_static")}
        topics[f"/{name}/odom"] = (ODOMETRY, encoders.pose_messages(base, ODOMETRY))
    path = encoders.write_bag(tmp_path / "bag", topics | {f"/{own}/dvs/events": robot["/b/events"]})
    assert_cameras_poses(path, truths["a"], world_frame="odom", tf_topic="/a/tf")
    if own in truths:
        assert_cameras_poses(path, truths[own], world_frame="odom")
        assert_cameras_poses(path, truths[own])
    else:
        with pytest.raises(CmaxError, match="--tf-topic with one of /a/tf, /b/tf"):
            open_recording(path, ReadOptions(world_frame="odom")).poses()


def test_one_tree_may_lie_in_several_namespaces(tmp_path):
    scene, events = clip("depth")
    topics = encoders.robot_topics(
        events[:1000], of_the_base(truth := scene.poses()[:30]), CAMERA, STATIC_LINKS, "/a"
    )
    topics["/tf"] = topics.pop("/a/tf")
    assert_cameras_poses(encoders.write_bag(tmp_path / "bag", topics), truth, world_frame="odom")
