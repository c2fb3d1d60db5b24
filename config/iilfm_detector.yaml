# Copy this and pass it as params_file; it overrules the launch arguments. See docs/nodes.md.
/**/iilfm_detector:
  ros__parameters:
    # tags: ["tag36h11:0.172", "aruco_4x4_50:0.2:0-9"]
    # accumulate: 1.5
    # map: /path/to/map.yaml
    deskew: true          # whenever there are point times, odom and a mount
    publish_tf: true      # false if robot_localization publishes map to odom from ~/pose
    publish_tag_tf: true
