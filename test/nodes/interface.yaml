# Names that users rely on. Add to them freely; none may be removed or renamed.
lidar_bridge:
  takes:
    packets: [velodyne_msgs/msg/VelodyneScan, livox_ros_driver2/msg/CustomMsg]
  gives:
    points: sensor_msgs/msg/PointCloud2
    /diagnostics: &diagnostics diagnostic_msgs/msg/DiagnosticArray
  parameters: [sensor, file, topic, loop, rate, address, host_address, port, frame_id, model,
               cut_angle, scan_period]

lidartag_detector: &detector
  takes:
    points: [sensor_msgs/msg/PointCloud2]
    odom: &odometry [nav_msgs/msg/Odometry]
    /tf: [&tf tf2_msgs/msg/TFMessage]
    /tf_static: [*tf]
  gives: &detector_gives
    ~/detections: vision_msgs/msg/Detection3DArray
    ~/poses: geometry_msgs/msg/PoseArray
    ~/markers: &markers visualization_msgs/msg/MarkerArray
    ~/map: *markers
    ~/pose: &pose geometry_msgs/msg/PoseWithCovarianceStamped
    /tf: *tf
    /tf_static: *tf
    /diagnostics: *diagnostics
  parameters: [tags, boards, map, method, accumulate, deskew, base_frame, view_frame, publish_tf,
               publish_tag_tf, cluster.min_score, cluster.min_contrast, cluster.edge_threshold,
               intensity.min_score, intensity.min_contrast, intensity.resolution,
               intensity.image_search, intensity.viewpoint]

iilfm_detector:
  <<: *detector
  gives:
    <<: *detector_gives
    ~/image: sensor_msgs/msg/Image
    ~/features: sensor_msgs/msg/PointCloud2

apriltag_navigator:
  takes:
    <<: &on_a_robot
      camera/image_raw: [sensor_msgs/msg/Image, sensor_msgs/msg/CompressedImage,
                         apriltag_msgs/msg/AprilTagDetectionArray]
      camera/camera_info: [sensor_msgs/msg/CameraInfo]
      odom: *odometry
      /tf_static: [*tf]
    drive_state: [ackermann_msgs/msg/AckermannDriveStamped]
    goal_pose: [geometry_msgs/msg/PoseStamped]
    waypoints: [nav_msgs/msg/Path, geometry_msgs/msg/PoseArray]
  gives:
    ~/pose: *pose
    ~/path: nav_msgs/msg/Path
    ~/route: nav_msgs/msg/Path
    ~/markers: *markers
    ~/status: std_msgs/msg/String
    cmd_vel: geometry_msgs/msg/Twist
    drive: ackermann_msgs/msg/AckermannDriveStamped
    /tf: *tf
    /diagnostics: *diagnostics
  services:
    ~/cancel: std_srvs/srv/Trigger
  parameters: [map, sensor_model, route, cameras, camera_infos, base_frame, publish_tf, wheelbase,
               base_offset, max_steering, max_speed, max_acceleration, proportional_gain,
               integral_gain, tolerance, max_uncertainty, stamped_cmd_vel, input_timeout]

apriltag_tracker:
  takes:
    <<: *on_a_robot
    joint_states: [sensor_msgs/msg/JointState]
    /tf: [*tf]
  gives:
    ~/pose: *pose
    ~/particles: geometry_msgs/msg/PoseArray
    ~/map: *markers
    gimbal/command: std_msgs/msg/Float64
    /tf: *tf
    /diagnostics: *diagnostics
  parameters: [map, sensor_model, cameras, camera_infos, base_frame, publish_tf, particles, seed,
               gimbal.joint, gimbal.frame, gimbal.min_angle, gimbal.max_angle, gimbal.proportional,
               gimbal.integral, gimbal.derivative, gimbal.sweep_rate]

aruco_mapper:
  takes:
    <<: *on_a_robot
    camera/depth: [sensor_msgs/msg/Image, sensor_msgs/msg/CompressedImage]
    ~/go_to: &id [std_msgs/msg/Int32, std_msgs/msg/Int64, std_msgs/msg/UInt32, std_msgs/msg/String]
    ~/dock: *id
    ~/explore: [std_msgs/msg/Empty]
    ~/save: [std_msgs/msg/Empty]
    ~/cancel: [std_msgs/msg/Empty]
  gives:
    ~/pose: *pose
    ~/markers: *markers
    ~/status: std_msgs/msg/String
    cmd_vel: geometry_msgs/msg/Twist
    detected_dock_pose: geometry_msgs/msg/PoseStamped
    /diagnostics: *diagnostics
  services:
    ~/save: std_srvs/srv/Trigger
    ~/cancel: std_srvs/srv/Trigger
  parameters: [tags, boards, map, home, explore, autosave, cameras, camera_infos, depth,
               field_of_view, max_speed, max_turn_rate, creep_speed, standoff, dock_distance,
               dock_reverse, dock_attempts, across_tolerance, along_tolerance, yaw_tolerance,
               stamped_cmd_vel, input_timeout]

simulator:
  takes:
    cmd_vel: [geometry_msgs/msg/Twist, geometry_msgs/msg/TwistStamped]
    drive: [ackermann_msgs/msg/AckermannDriveStamped]
    gimbal/command: [std_msgs/msg/Float64]
  gives:
    camera/image_raw: sensor_msgs/msg/Image
    camera/camera_info: sensor_msgs/msg/CameraInfo
    odom: nav_msgs/msg/Odometry
    joint_states: sensor_msgs/msg/JointState
    true_pose: geometry_msgs/msg/PoseStamped
    ~/tags: *markers
    /tf: *tf
    /tf_static: *tf
    /diagnostics: *diagnostics
  parameters: [scenario, seed, compressed, scripted]
