# Copy this and pass it as params_file; it overrules the launch arguments. See docs/nodes.md.
/**/lidartag_detector:
  ros__parameters:
    # boards: ["tag16h5:1.2", "tag16h6:0.8:0-3"]
    method: cluster       # auto also finds `tags` that do not stand free
    deskew: true          # whenever there are point times, odom and a mount
    publish_tag_tf: true
