import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, noise, shifted
from scipy.spatial.transform import Rotation

from cmax_ros import CmaxError, Poses, Settings, estimate_depth
from cmax_ros.core.depth.dsi import Reference
from cmax_ros.core.depth.keyframe import Keyframe
from cmax_ros.core.depth.mapper import Mapper
from cmax_ros.core.depth.voxels import VoxelMap
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import map_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import depth_errors, surface_errors
from cmax_ros.sim.world import Wave


def depth(events=None, poses=None, t_ref=NS, **settings):
    scene, own = clip("depth")
    return estimate_depth(
        own if events is None else events, CAMERA, poses or scene.poses(), Settings(**settings), t_ref
    )


def test_one_reference_view_finds_all_three_planes():
    result = depth()
    errors = depth_errors(clip("depth")[0], result.points, 1.0)
    assert len(errors) > 2500 and result.problem == ""
    assert np.median(errors) < 0.4 and np.mean(errors > 10) < 0.04
    sigma = 100 * result.sigma / np.linalg.norm(result.points[:, :3] - clip("depth")[0].pose(1.0)[1], axis=1)
    assert np.mean(errors < 3 * sigma) > 0.9 and np.median(sigma) < 3 * np.median(errors)
    assert result.points.shape[1] == 4 and result.corrections == {}
    assert all(np.sum(np.abs(result.points[errors < 1, 2] / z - 1) < 0.1) > 200 for z in (0.9, 1.5, 2.5))


def test_a_reference_view_at_the_end_of_the_path_still_gives_depth():
    result = depth(t_ref=0)
    assert len(result.points) > 700 and np.mean(surface_errors(clip("depth")[0], result.points) < 3) > 0.9


def test_keyframes_follow_the_baseline_and_merge():
    scene, events = clip("depth")
    counts = []
    for baseline in (0.1, 0.25):
        settings = Settings(keyframe_baseline=baseline, window=10_000)
        mapper = Mapper(CAMERA, settings)
        counts.append(
            len(list(map_stream(mapper, Windower(SIZE, settings).cut([events]), scene.poses(), None)))
        )
    assert counts[0] > counts[1] >= 2
    assert np.mean(surface_errors(scene, mapper.map.points()) < 3) > 0.95


def test_overlapping_windows_vote_once():
    scene, events = clip("depth")
    settings, votes = Settings(stride=7000), []
    mapper = Mapper(CAMERA, settings)
    mapper.on_vote = lambda dsi, posed: votes.append(len(posed.events))
    list(map_stream(mapper, (windower := Windower(SIZE, settings)).cut([events]), scene.poses(), NS))
    assert sum(votes) == len(events) - sum(windower.dropped.values())


def test_flipped_and_nan_poses_change_nothing():
    poses = clip("depth")[0].poses()
    position, quaternion = poses.position.copy(), poses.quaternion * np.resize([1, -1, -1], (len(poses), 1))
    position[50], quaternion[90], quaternion[120] = np.nan, np.nan, 0
    assert len(depth(poses=Poses(poses.t, position, quaternion)).points) == pytest.approx(
        len(depth().points), rel=0.01
    )
    with pytest.raises(CmaxError, match="fewer than two"):
        depth(poses=Poses(poses.t, position * np.nan, quaternion))


def test_body_poses_need_the_extrinsic():
    poses, lever, turn = (
        clip("depth")[0].poses(),
        np.array([0.1, 0, 0]),
        Rotation.from_euler("y", 90, degrees=True),
    )
    body = Rotation.from_quat(poses.quaternion) * turn.inv()
    of_body = Poses(poses.t, poses.position - body.apply(lever), body.as_quat())
    assert len(depth(poses=of_body, camera_in_body=(*lever, *turn.as_quat())).points) == pytest.approx(
        len(depth().points), rel=0.01
    )
    wrong = depth(poses=of_body)
    assert len(wrong.points) == 0 and "do not focus" in wrong.problem and "camera_in_body" in wrong.problem


@pytest.mark.parametrize("t_ref", [NS, None])
@pytest.mark.parametrize("limits", [(0.05, 0.1), (0.2, 0.5), (4, 10)])
def test_a_wrong_depth_range_is_named(limits, t_ref):
    result = depth(t_ref=t_ref, min_depth=limits[0], max_depth=limits[1])
    assert len(result.points) == 0 and f"depth range {limits[0]} to {limits[1]} m" in result.problem


@pytest.mark.parametrize("t_ref", [NS // 10, None])
def test_rotation_alone_is_too_little_baseline(t_ref):
    scene, events = clip()
    result = depth(events, scene.poses(), t_ref)
    assert len(result.points) == 0 and "too little baseline" in result.problem


def test_clocks_that_do_not_overlap_give_both_spans():
    poses = clip("depth")[0].poses()
    late = replace(poses, t=poses.t + 1_700_000_000 * NS)
    result = depth(poses=late, t_ref=None)
    assert len(result.points) == 0
    assert "events (0.000 to 2.000 s) and the poses (1700000000.000 to 1700000002.005 s)" in result.problem
    assert len(depth(poses=late, pose_time_offset=-1.7e9).points) == len(depth().points)
    with pytest.raises(CmaxError, match="nanoseconds"):
        depth(t_ref=0.6)
    with pytest.raises(CmaxError, match="outside the poses"):
        depth(shifted(clip("depth")[1], 1.7e9), late)


def test_events_in_a_gap_of_the_poses_do_not_vote():
    scene, events = clip("depth")
    poses, mapper = scene.poses(), Mapper(CAMERA, Settings())
    poses = poses[(poses.t <= 0.2 * NS) | (poses.t >= 0.9 * NS)]
    list(
        map_stream(
            mapper,
            Windower(SIZE, Settings(hot_pixel_filter=False, flicker_filter=False)).cut([events]),
            poses,
            None,
        )
    )
    assert mapper.without_pose == np.sum((events.t >= 0.2 * NS) & (events.t < 0.9 * NS))


@pytest.mark.parametrize("t_ref", [NS, None])
def test_noise_has_no_depth(t_ref):
    result = depth(noise(400_000, 2.0), t_ref=t_ref)
    assert len(result.points) == 0 and "noise" in result.problem


def test_a_full_map_keeps_the_points_that_were_seen_again():
    random, voxels = np.random.default_rng(0), VoxelMap(0.01, 150)
    wall = np.column_stack([np.arange(100) * 0.02 + 0.005, np.zeros((100, 2)), np.ones((100, 2))])
    for keyframe in range(10):
        clutter = np.column_stack([random.uniform(5, 6, (40, 3)), np.ones((40, 2))])
        voxels.add(np.vstack([wall, clutter]) if keyframe < 3 else clutter, 0.01)
    assert len(voxels) == 150 and voxels.evicted == 350
    assert np.sum(voxels.points()[:, 0] < 3) == 100


def test_the_merge_believes_the_more_precise_point():
    voxels = VoxelMap(1.0, 10)
    voxels.add(np.array([[0.2, 0, 0, 1, 0.01]]), 0.01)
    voxels.add(np.array([[0.8, 0, 0, 1, 0.1]]), 0.01)
    assert voxels.points()[0, [0, 4]] == pytest.approx([0.206, 0.011], abs=1e-3)


@pytest.mark.parametrize("scale", [0.1, 30])
def test_the_range_and_the_cells_follow_the_scene_from_a_desk_to_a_street(scale):
    scene, usual = clip("depth")[0], depth(t_ref=None)
    result = depth(poses=replace(scene.poses(), position=scene.poses().position * scale), t_ref=None)
    assert len(result.points) == pytest.approx(len(usual.points), rel=0.25)
    assert np.mean(surface_errors(scene, result.points / scale) < 3) > 0.95


def test_a_limit_that_is_given_is_kept_to():
    assert 1.3 < depth(max_depth=2).points[:, 2].max() < 2.05
    assert 1.15 < depth(min_depth=1.2).points[:, 2].min() < 1.5


@pytest.mark.parametrize(("name", "nearest"), [("depth", 0.6), ("walk", 1.2), ("drive", 3)])
def test_the_automatic_range_finds_as_many_points_as_one_given_by_hand(name, nearest):
    scene, events = clip(name)
    automatic, by_hand = (
        len(estimate_depth(events, CAMERA, scene.poses(), Settings(min_depth=limit, mend_poses=False)).points)
        for limit in (0, nearest)
    )
    assert automatic > 0.8 * by_hand > 1000


def test_sigma_is_along_the_ray(monkeypatch):
    monkeypatch.setattr("cmax_ros.core.depth.keyframe._LEAST_SHARE", 0.05)  # So that it outweighs the rest.
    result = depth()
    distance = np.linalg.norm(result.points[:, :3] - clip("depth")[0].pose(1.0)[1], axis=1)
    assert np.percentile(result.sigma / distance, [1, 90]) == pytest.approx(0.05, rel=0.05)


def test_sigma_covers_vibration_between_the_poses():
    scene, events = clip("depth", turn=Wave(amplitude=(0.003, 0.004, 0.002), hertz=(23, 17, 29)))
    often, seldom = (estimate_depth(events, CAMERA, scene.poses(hertz), t_ref=NS) for hertz in (1000, 10))
    distance = np.linalg.norm(seldom.points[:, :3] - scene.pose(1.0)[1], axis=1)
    assert np.mean(depth_errors(scene, seldom.points, 1.0) / 100 * distance < 3 * seldom.sigma) > 0.9
    assert np.median(seldom.sigma) > 1.3 * np.median(often.sigma) and seldom.corrections == {}


def test_a_parked_mapper_does_not_grow(monkeypatch):
    monkeypatch.setattr("cmax_ros.core.depth.mapper._MOST_BYTES", 1_000_000)
    mapper, quiet = Mapper(CAMERA, Settings()), Windower(SIZE, Settings()).cut(noise(20_000, 150.0))
    poses = Poses(np.arange(1502) * (NS // 10), np.zeros((1502, 3)), np.tile([0.0, 0, 0, 1], (1502, 1)))
    windows, sizes = list(quiet), []
    assert not list(map_stream(mapper, windows[:40], poses, None))  # Loads the kernels.
    tracemalloc.start()
    for window in windows[40:]:
        assert not list(mapper.add(window, poses))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert len(sizes) > 500 and max(sizes) < 2_000_000 and "too little baseline" in mapper.problem


def _keyframe_of_a_wall(distance, step):
    """A frontal wall with an edge at every `step`-th column."""
    y, x = np.mgrid[40:140:2, 60:180:step].reshape(2, -1)
    image = np.full(SIZE[::-1], np.nan, np.float32)
    image[y, x] = distance
    rays = np.column_stack([(x - CAMERA.cx) / CAMERA.fx, (y - CAMERA.cy) / CAMERA.fy, np.ones(len(x))])
    points = np.column_stack([rays * distance, np.ones((len(x), 2))])
    return Keyframe(Reference(0, np.eye(3), np.zeros(3)), image, image, points, points[:0], "", False)


def _map_of(*keyframes):
    voxels = VoxelMap(0.002, 100_000)
    for keyframe in keyframes:
        voxels.review(keyframe, CAMERA)
        voxels.add(keyframe.points, 0.01)
    return voxels.points()[:, 2]


def test_a_shelf_that_is_moved_leaves_the_map_however_long_it_stood():
    shelf, wall = _keyframe_of_a_wall(1.0, 4), _keyframe_of_a_wall(3.0, 7)
    assert _map_of(*[shelf] * 100, *[wall] * 2).min() == pytest.approx(1)
    assert _map_of(*[shelf] * 100, *[wall] * 22).min() == pytest.approx(3)


def test_what_is_hidden_behind_a_shelf_stays_in_the_map():
    shelf, wall = _keyframe_of_a_wall(1.0, 4), _keyframe_of_a_wall(3.0, 7)
    assert np.sum(_map_of(*[wall] * 4, *[shelf] * 50) > 2) == len(wall.points)


def test_a_keyframe_votes_once_for_a_voxel():
    shelf, wall = _keyframe_of_a_wall(1.0, 4), _keyframe_of_a_wall(3.0, 4)
    assert _map_of(*[shelf] * 3, *[wall] * 3).min() == pytest.approx(1)
    assert _map_of(*[shelf] * 3, *[wall] * 4).min() == pytest.approx(3)
