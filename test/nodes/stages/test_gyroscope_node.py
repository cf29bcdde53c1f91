import time
from dataclasses import replace

import encoders
import numpy as np
import pytest
from PIL import Image
from samples import CAMERA, SIZE, clip, lens, merged, motion, noise, shifted, short_clip, steady_clip

from cmax_ros import Events, open_recording
from cmax_ros.core.events import NS
from cmax_ros.io.ros.messages import stamp_of

PACKET = "event_camera_msgs/msg/EventPacket"


@pytest.mark.parametrize(
    ("nodes", "kind", "reliable"),
    [
        (["cmax_node"], "dvs_msgs", False),
        (["cmax_node"], "dv_ros2_msgs", True),
        (["cmax_windows", "cmax_estimator"], "prophesee_event_msgs", True),
    ],
)
def test_any_publisher_gives_the_offline_numbers(rig, tools, nodes, kind, reliable):
    events = short_clip()[1]
    rig.start(*nodes)
    twists, offline = rig.listen("twist"), motion(events)
    rig.calibrate()
    rig.send(rig.outlet(kind=f"{kind}/msg/EventArray", reliable=reliable), events, per_message=30_000)
    tools.assert_same_motion(rig.expect(twists, len(offline)), offline)


def test_every_output_of_the_gyroscope(rig, tools):
    events = short_clip()[1][:60_000]
    rig.start(frame_id="optical", use_sim_time=True, window=30_000, picture_rate=1000)
    names = ("twist_cov", "imu", "orientation", "image", "image_uncorrected", "camera_info", "windows")
    heard = [rig.listen(name) for name in names]
    rig.calibrate()
    rig.send(rig.outlet(), events, pause=0.05)
    twist, imu, turned, image, blurred, info, window = last = [rig.expect(h, 2)[1] for h in heard]
    estimate = motion(events, window=30_000)[1]
    assert {(stamp_of(m), m.header.frame_id) for m in last[:-1]} == {(estimate.t, "optical")}
    covariance = twist.twist.covariance.reshape(6, 6)
    np.testing.assert_allclose(covariance[3:, 3:], estimate.covariance)
    np.testing.assert_allclose(imu.angular_velocity_covariance.reshape(3, 3), estimate.covariance)
    np.testing.assert_allclose(tools.vector(imu.angular_velocity), estimate.omega)
    assert covariance.diagonal()[:3].min() >= 1e6
    assert imu.orientation_covariance[0] == imu.linear_acceleration_covariance[0] == -1
    assert turned.quaternion.x == pytest.approx(estimate.orientation[0])
    assert (image.encoding, image.width, image.height) == ("mono8", info.width, info.height)
    assert np.var(image.data) > 1.3 * np.var(blurred.data)
    assert info.k[0] == CAMERA.fx and not any(info.d)
    assert window.width == 30_000 and {"x", "y", "t", "p"} < {field.name for field in window.fields}
    assert rig.counts("estimator", "valid", 2) == 2  # Diagnostics run although /clock never does.


def test_diagnostics_name_what_is_missing(rig):
    rig.start()
    rig.outlet("dvs/events", wait=False)
    space = rig.get_namespace()
    assert f"events on {space}/events" in rig.says("windows", f"remap events to {space}/dvs/events").message
    assert "parameter calib" in rig.says("estimator", f"camera_info on {space}/camera_info").message
    rig.says("mapper", f"poses on {space}/pose")
    assert f"waiting for events on {space}/events" in rig.log


def test_calibration_faults_are_named_and_survived(rig, tools, tmp_path):
    events = short_clip()[1][:60_000]
    rig.start(calib=tmp_path / "missing.txt", window=30_000)
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.says("estimator", "missing.txt does not exist")
    assert rig.set(calib="").successful
    rig.calibrate(None)
    rig.says("estimator", "uncalibrated")
    rig.calibrate(lens((346, 260)), (346, 260))
    rig.send(outlet, events)
    rig.says("estimator", "for 346x260 pixels but the sensor has 240x180")
    rig.counts("estimator", "dropped_without_calibration", 2)
    assert not twists
    rig.calibrate()
    rig.send(outlet, events)
    tools.assert_same_motion(rig.expect(twists, 2), motion(events, window=30_000))


def test_a_calibration_file_overrides_camera_info(rig, tools, tmp_path):
    (tmp_path / "calib.txt").write_text(
        " ".join(map(str, (CAMERA.fx, CAMERA.fy, CAMERA.cx, CAMERA.cy, *CAMERA.distortion)))
    )
    events = short_clip()[1][:60_000]
    rig.start(calib=tmp_path / "calib.txt")
    twists = rig.listen("twist")
    rig.calibrate(replace(CAMERA, fx=500))
    rig.send(rig.outlet(), events)
    tools.assert_same_motion(rig.expect(twists, 2), motion(events))


def test_a_node_outlives_bad_messages(rig, tools):
    events = short_clip()[1][:60_000]
    rig.start()
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.calibrate()
    good = encoders.event_array(events[:100], size=SIZE)
    outside = encoders.event_array(Events(events.t[:3], [65534, 240, 0], [0, 0, 180], [1] * 3), size=SIZE)
    huge = encoders.event_array(events[:10], size=(70_000, 70_000))
    rig.send(
        outlet, [good[:4], good[:30], good[:-200], huge, encoders.event_array(events[:0], size=SIZE), outside]
    )
    rig.send(outlet, events)
    tools.assert_same_motion(rig.expect(twists, 2), motion(events))
    assert rig.counts("windows", "dropped_outside_sensor", 3) == 3
    assert (rig.value("windows", "bad_inputs"), rig.value("windows", "empty_messages")) == (4, 1)
    assert "70000x70000" in rig.log and "outside the sensor" in rig.log and "an empty message" in rig.log


def test_silence_is_reported_and_nothing_is_repeated(rig, tools):
    events = short_clip()[1][:75_000]
    rig.start()
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, events)
    rig.expect(twists, count := len(motion(events)))
    rig.counts("windows", "windows", 3)
    rig.says("windows", "no events")
    assert len(twists) == count
    rig.send(outlet, shifted(events, 10))
    tools.assert_same_motion(rig.expect(twists, 6), motion([events, shifted(events, 10)]))


def test_a_looping_bag_gives_three_equal_passes(rig, tools):
    events = short_clip()[1]
    rig.start()
    twists, outlet, once = rig.listen("twist"), rig.outlet(), motion(events)
    rig.calibrate()
    rig.send(outlet, encoders.event_arrays(events, 10_000, size=SIZE) * 3)
    tools.assert_same_motion(rig.expect(twists, 3 * len(once)), once * 3)
    assert rig.counts("windows", "restarts", 2) == 2


def test_slow_playback_gives_the_same_numbers(rig, tools):
    events = short_clip()[1][:90_000]
    rig.start()
    twists = rig.listen("twist")
    rig.calibrate()
    rig.send(rig.outlet(), events, per_message=7000, pause=0.1)
    tools.assert_same_motion(rig.expect(twists, 3), motion(events))


@pytest.mark.parametrize("encoding", ["evt3", "libcaer_cmp"])
def test_packets_are_stamped_on_the_headers_clock(rig, tools, encoding):
    events = shifted(short_clip()[1][:90_000], 1)
    rig.start()
    twists = rig.listen("twist")
    rig.calibrate()
    rig.send(
        rig.outlet(kind=PACKET, reliable=False), encoders.event_packets(events, encoding, 3000, size=SIZE)
    )
    tools.assert_same_motion(rig.expect(twists, 3), motion(replace(events, offset=encoders.HOST)))


def test_lost_packets_are_counted_and_survived(rig, tools):
    scene, events = short_clip()
    packets = encoders.event_packets(events[:200_000], "evt3", 2000, size=SIZE)
    rig.start()
    twists = rig.listen("twist")
    rig.calibrate()
    rig.send(rig.outlet(kind=PACKET), [packet for i, packet in enumerate(packets) if i % 3 != 1])
    assert rig.counts("windows", "lost_messages", 33) == 33
    for twist in rig.expect(twists, 4):
        truth = scene.omega(np.array([(stamp_of(twist) - encoders.HOST) / NS]))[0]
        np.testing.assert_allclose(tools.vector(twist.twist.angular), truth, atol=0.06)


@pytest.mark.parametrize("name", ["test_events_1", "test_events_2", "test_data_libcaer_rollover"])
def test_real_packets_give_the_same_events_as_offline(rig, tools, shared, name):
    from cmax_ros.io.base.options import ReadOptions
    from cmax_ros.io.ros.bag import BagSource
    from cmax_ros.nodes.messages.clouds import cloud_window

    path = shared / "formats/bags" / name
    offline = Events.concatenate(list(open_recording(path).events()))
    rig.start("cmax_windows", window=20_000, hot_pixel_filter=False, flicker_filter=False)
    clouds = rig.listen("windows")
    rig.send(
        rig.outlet(kind=PACKET),
        list(BagSource(path, ReadOptions())._raw("/event_camera/events")),
        pause=0.002,
    )
    fresh = lambda: [w.events[w.repeated :] for w in map(cloud_window, list(clouds))]  # noqa: E731
    tools.until(lambda: sum(map(len, fresh())) >= len(offline), lambda: rig.statuses)
    live = Events.concatenate(fresh())
    assert all(np.array_equal(getattr(live, field), getattr(offline, field)) for field in "xyp")
    assert np.array_equal(np.diff(live.t[:2000]), np.diff(offline.t[:2000]))


def test_large_best_effort_messages_arrive_or_are_counted(rig, tools):
    events = clip()[1][:1_250_000]
    rig.start()
    outlet = rig.outlet(reliable=False)
    rig.send(outlet, events, per_message=125_000, pause=0.05)

    def accounted():
        outlet.publish(encoders.event_array(events[:0], size=SIZE))  # A loss shows when the next one comes.
        time.sleep(0.3)
        return rig.value("windows", "events") + 125_000 * rig.value("windows", "lost_messages") >= len(events)

    tools.until(accounted, lambda: rig.statuses)
    assert rig.set(reliability="reliable").successful
    rig.says("windows", "the publisher is best effort")


def test_noise_is_withheld_and_explained(rig):
    rig.start()
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, noise(300_000), pause=0.05)
    rig.says("estimator", "better than it would align noise")
    assert not twists


def test_a_bad_mask_is_named_and_a_good_one_gives_the_offline_numbers(rig, tools, tmp_path):
    events, path, kept = short_clip()[1][:100_000], tmp_path / "mask.png", np.ones(SIZE[::-1], bool)
    kept[:60, :80] = False
    Image.fromarray(kept[:100]).save(path)
    rig.start(mask=path)
    twists, outlet = rig.listen("twist"), rig.outlet()
    rig.calibrate()
    rig.send(outlet, events)
    rig.says("windows", "dropping all events: the mask is 240x100 pixels")
    rig.counts("windows", "dropped_without_mask", len(events))
    assert "can't read the mask" in rig.set(mask="/no/such.png").reason and not twists
    Image.fromarray(kept).save(path := tmp_path / "other.png")
    assert rig.set(mask=str(path)).successful
    rig.send(outlet, events)
    tools.assert_same_motion(twists, motion(events, mask=str(path)))
    assert rig.counts("windows", "dropped_mask", hidden := np.sum(~kept[events.y, events.x])) == hidden


def test_the_diagnostics_name_faults_of_the_stream_and_the_cause_of_a_wide_covariance(rig):
    events = steady_clip((0.2, 0.6, 0.1), 1.6)[1]
    corner = merged(events[(events.x < 80) & (events.y < 70)], noise(10_000, 1.6))
    rig.start()
    outlet = rig.outlet()
    rig.calibrate()
    rig.send(outlet, replace(events, t=events.t // 10**6 * 10**6)[:300_000])
    rig.says("windows", "stamps come in steps of 1 ms")
    assert rig.call("cmax_node/reset").success
    rig.send(outlet, corner, per_message=2000, pause=0.04)
    rig.says("estimator", "the covariance is wide: the scene is so small")


def test_two_cameras_in_two_namespaces_do_not_mix(rig, tools):
    other = tools.Rig()
    try:
        streams = {rig: short_clip()[1][:90_000], other: short_clip()[1][120_000:210_000]}
        for each in streams:
            each.start()
            each.calibrate()
        ends = {each: (each.listen("twist"), each.outlet()) for each in streams}
        for start in range(0, 90_000, 10_000):
            for each, events in streams.items():
                each.send(ends[each][1], events[start : start + 10_000])
        for each, events in streams.items():
            tools.assert_same_motion(each.expect(ends[each][0], 3), motion(events))
    finally:
        other.close()
