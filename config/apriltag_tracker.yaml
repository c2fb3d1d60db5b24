# See docs/tracking.md. Launch arguments give `map`, `cameras` and `sensor_model`.
/**/apriltag_tracker:
  ros__parameters:
    particles: 10000
    publish_tf: true        # map→odom
    gimbal:                 # used once joint_states names the joint
      joint: gimbal_yaw
      frame: gimbal         # on the joint's axis
      min_angle: -1.5708    # rad
      max_angle: 1.5708
      sweep_rate: 1.0       # rad/s while the tag is lost; 0 holds still
