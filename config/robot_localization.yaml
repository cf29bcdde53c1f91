# Fuse the event gyroscope in robot_localization:
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
# Start cmax_ros with base_frame:=base_link. TF must link that to the events' frame, so name the frame too:
#   ros2 launch cmax_ros metavision.launch.py calib:=camera.yaml frame_id:=camera base_frame:=base_link
# and, for a camera that looks forward:
#   ros2 run tf2_ros static_transform_publisher --frame-id base_link --child-frame-id camera \
#     --qx -0.5 --qy 0.5 --qz -0.5 --qw 0.5
ekf_filter_node:
  ros__parameters:
    frequency: 100.0
    # An estimate is stamped at the middle of its window, up to 1.3 s ago when the motion is slow.
    smooth_lagged_data: true
    history_length: 1.5
    sensor_timeout: 0.3
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    # The IMU and the twist carry the same angular velocity, so fuse it from one of them only.
    imu0: cmax/imu
    imu0_queue_size: 50
    imu0_config: [false, false, false,  # x, y, z
                  false, false, false,  # roll, pitch, yaw
                  false, false, false,  # vx, vy, vz
                  true, true, true,     # vroll, vpitch, vyaw
                  false, false, false]  # ax, ay, az
    # With model:=homography and a range sensor, this adds the linear velocity alone:
    # twist0: cmax/twist_cov
    # twist0_queue_size: 50
    # twist0_config: [false, false, false, false, false, false, true, true, true, false, false, false,
    #                 false, false, false]
