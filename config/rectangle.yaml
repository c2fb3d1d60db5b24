# The simulated gimbal turns 150° each way.
/**/apriltag_tracker:
  ros__parameters:
    gimbal:
      min_angle: -2.618
      max_angle: 2.618
