# Every parameter at its default. Copy this file, and give the copy as params_file.
# In a list, write every number with a decimal point: ROS refuses a mix of types.
/**:
  ros__parameters:
    # The motion to estimate. (rotation, egomotion, homography, flow)
    model: "rotation"
    # Events in a window, each of which gives one estimate. 0 follows output_rate, or for flow the motion. (0
    # to 20,000,000)
    window: 0
    # Events from one window to the next. 0 is the window. (0 to 1,000,000,000)
    stride: 0
    # The longest that an estimate lasts (s). 0 is 0.25, or up to 2 for slow flow. (0 to 4)
    max_duration: 0.0
    # A silence this long ends a window (s). (0.001 to 60)
    max_gap: 0.1
    # An image of the sensor's size. Events at its black pixels are dropped.
    mask: ""
    # Drop pixels that fire far more than their neighbours.
    hot_pixel_filter: true
    # Drop events that repeat at 100 or 120 Hz.
    flicker_filter: true
    # Drop events with no recent event at a neighbouring pixel.
    noise_filter: false
    # What the noise filter counts as recent (s). (1e-05 to 10)
    noise_period: 0.02
    # Drop events that closely follow one at their pixel.
    refractory_filter: false
    # How long a pixel then stays deaf (s). (1e-06 to 1)
    refractory_period: 0.001
    # Sum signed events in pictures, which are then grey-centred, and for flow.
    polarity: false
    # Estimates a second, where the events allow and window and stride are 0. (0.1 to 1,000)
    output_rate: 100.0
    # Least share of the view that the aligned events must span. Less may be a moving object. (0 to 1)
    min_coverage: 0.3
    # Hold the orientation to a panorama. For rotation and egomotion.
    panorama: false
    # Threads for large sensors. 0 is one per core, up to 4. (0 to 64)
    threads: 0
    # The nearest depth that is searched (m). 0 follows the scene. (0 to 10,000)
    min_depth: 0.0
    # The farthest depth that is searched (m). 0 is as far as can be told. (0 to 1,000,000)
    max_depth: 0.0
    # Travel per keyframe, as a share of the scene's depth. (0.01 to 10)
    keyframe_baseline: 0.15
    # Side of the map's cells (m). 0 is min_depth / 50, or follows the scene. (0 to 100)
    voxel_size: 0.0
    # Most cells that the map keeps. (100 to 20,000,000)
    max_map_points: 500000
    # The optical frame's pose in the poses' body and in base_frame: x y z qx qy qz qw. The identity asks TF.
    camera_in_body: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    # Added to the poses' stamps (s). (-1e+10 to 1e+10)
    pose_time_offset: 0.0
    # Repair bad pose samples, and correct jitter, a delay or a tilt if the map gets sharper.
    mend_poses: true
    # A calibration file, as a path or a file:// or package:// URL. It overrides camera_info.
    calib: ""
    # Which camera of that file, by name or index.
    calib_camera: ""
    # The optical frame's name. Empty takes the events' own.
    frame_id: ""
    # Take the poses from /tf, in this frame, instead of from pose.
    world_frame: ""
    # Give twists and the IMU message in this frame.
    base_frame: ""
    # Publish a static frame of this name below the twists', for rviz.
    view_frame: ""
    # The same below the map's frame.
    map_view_frame: ""
    # QoS of the event subscription. auto follows the publisher. (auto, reliable, best_effort)
    reliability: "auto"
    # Longest wait in the queues (s). Events are thinned first, then dropped. (0.01 to 3,600)
    max_latency: 0.15
    # Most memory that each queue holds (MB). (1 to 65,536)
    queue_megabytes: 128
    # Distance to the plane where no range is published (m). 0 guesses 1 m. (0 to 100,000)
    plane_distance: 0.0
    # Most pictures a second on each topic. (0.1 to 10,000)
    picture_rate: 30.0
    # How long events wait for late poses (s). (0.01 to 60)
    pose_wait: 2.0
    # The file that ~/save_map writes.
    map_path: "cmax_map.ply"
