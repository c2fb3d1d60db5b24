# See docs/navigation.md. Launch arguments give `map`, `cameras`, `route` and `sensor_model`.
/**/apriltag_navigator:
  ros__parameters:
    wheelbase: 0.256        # m
    base_offset: 0.0        # m from the rear axle forward to the base frame
    max_steering: 0.5       # rad
    max_speed: 0.4          # m/s
    max_acceleration: 0.5   # m/s²
    tolerance: 0.04         # m round a waypoint
    max_uncertainty: 0.25   # m; the car stands while its position is less sure
    publish_tf: true        # map→odom
    stamped_cmd_vel: false
