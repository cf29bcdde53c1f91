from dataclasses import replace

import numpy as np
import pytest
from samples import CAMERA, SIZE, clip, noise, shifted
from scipy.spatial.transform import Rotation

from cmax_ros import CmaxError, Poses, Settings, estimate_depth
from cmax_ros.core.depth.mapper import Mapper
from cmax_ros.core.depth.voxels import VoxelMap
from cmax_ros.core.events import NS
from cmax_ros.core.pipeline import map_stream
from cmax_ros.core.stream.windows import Windower
from cmax_ros.sim.scores import depth_errors, surface_errors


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
    sigma = 100 * result.sigma / result.points[:, 2]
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
    mapper.on_vote = lambda volume, posed: votes.append(len(posed.events))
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
