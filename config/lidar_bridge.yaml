# See docs/sensors.md. `sensor`, `address`, `file`, `topic` and `loop` come from launch arguments,
# which a value in this file would overrule.
/**/lidar_bridge:
  ros__parameters:
    host_address: ""  # the address to listen on; empty: all
    port: 0           # 0: 2368 for Velodyne, 56301 for Livox
    cut_angle: 180.0  # Velodyne: scans begin behind the sensor
    scan_period: 0.1  # Livox: seconds of points in a scan
