# Every parameter at its default. Copy this file, and give the copy as params_file.
# In a list, write every number with a decimal point: ROS refuses a mix of types.
/**:
  ros__parameters:
    # What to estimate: angular velocity (rotation); that and the direction of travel (egomotion); that and
    # the velocity before a plane (homography); or optical flow. (rotation, egomotion, homography, flow)
    model: "rotation"
    # Make one estimate from each so many events. With 0, output_rate sets the pace; for flow, the motion
    # does. (0 to 20,000,000)
    window: 0
    # Events from the start of one window to the next. With 0, windows don't overlap. (0 to 1,000,000,000)
    stride: 0
    # The longest time that one estimate covers (s). 0 means 0.25 s, or up to 2 s for slow flow. (0 to 4)
    max_duration: 0.0
    # After this long without events (s), the estimator starts again. (0.001 to 60)
    max_gap: 0.1
    # An image of the sensor's size. Events at its black pixels are dropped.
    mask: ""
    # Drop pixels that fire far more than their neighbours.
    hot_pixel_filter: true
    # Drop events that repeat at 100 or 120 Hz.
    flicker_filter: true
    # Drop events with no recent event at a neighbouring pixel.
    noise_filter: false
    # How recently a neighbour must have fired for the noise filter to keep an event (s). (1e-05 to 10)
    noise_period: 0.02
    # Drop events that closely follow one at their pixel.
    refractory_filter: false
    # For how long after an event the refractory filter drops its pixel's events (s). (1e-06 to 1)
    refractory_period: 0.001
    # Count darkening events as negative, in the images (whose zero is then grey) and for flow.
    polarity: false
    # Estimates a second (Hz), if there are enough events. It applies while window and stride are 0. (0.1 to
    # 1,000)
    output_rate: 100.0
    # Withhold a motion that less than this share of the view follows, since it may be an object's. (0 to 1)
    min_coverage: 0.3
    # Remove the orientation's drift by matching the events to a panorama. For rotation and egomotion.
    panorama: false
    # Threads for large sensors. 0 means one per core, up to 4. (0 to 64)
    threads: 0
    # The nearest depth that is searched (m). With 0, it is found from the scene. (0 to 10,000)
    min_depth: 0.0
    # The farthest depth that is searched (m). With 0, there is no limit. (0 to 1,000,000)
    max_depth: 0.0
    # How far the camera moves for each keyframe of the map, as a share of the scene's depth. (0.01 to 10)
    keyframe_baseline: 0.15
    # The side of the map's voxels (m). 0 means min_depth / 50, or else about one pixel in the scene. (0 to
    # 100)
    voxel_size: 0.0
    # The most points that the map keeps. (100 to 20,000,000)
    max_map_points: 500000
    # Extrinsics: the optical frame's pose in the robot (x y z qx qy qz qw). Leave the default to read TF.
    camera_in_body: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    # Seconds to add to the poses' stamps, to put them on the events' clock. (-1e+10 to 1e+10)
    pose_time_offset: 0.0
    # Drop bad poses, and correct their jitter, delay or extrinsic rotation if that makes the map sharper.
    mend_poses: true
    # A calibration file, as a path or a file:// or package:// URL. It overrides camera_info.
    calib: ""
    # Which camera of that file, by name or index.
    calib_camera: ""
    # The name of the camera's optical frame. Leave it empty to use the frame of the event messages.
    frame_id: ""
    # Read the poses from /tf, relative to this frame, instead of from the topic pose.
    world_frame: ""
    # The robot's frame. Twists and cmax/imu are given in it, and poses with no child frame are taken for its
    # own.
    base_frame: ""
    # A fixed frame for rviz. The node publishes it as a static child of the twists' frame.
    view_frame: ""
    # A fixed frame for rviz, published as a static child of the map's frame.
    map_view_frame: ""
    # QoS of the event subscription. auto follows the publisher. (auto, reliable, best_effort)
    reliability: "auto"
    # How long input may wait in the queues (s). An overloaded node first uses fewer events, then drops the
    # oldest. (0.01 to 3,600)
    max_latency: 0.15
    # The most memory that each queue holds (MB). (1 to 65,536)
    queue_megabytes: 128
    # The distance to the plane (m), if no range is published. With 0, the velocity's scale is a guess. (0 to
    # 100,000)
    plane_distance: 0.0
    # The most images a second on each image topic (Hz). (0.1 to 10,000)
    picture_rate: 30.0
    # How long events wait for late poses (s). (0.01 to 60)
    pose_wait: 2.0
    # The file that ~/save_map writes.
    map_path: "cmax_map.ply"
