# See docs/docking.md. Launch arguments give `tags`, `map`, `home`, `cameras`, `depth` and `explore`.
/**/aruco_mapper:
  ros__parameters:
    max_speed: 0.35         # m/s
    max_turn_rate: 0.8      # rad/s
    standoff: 1.0           # m in front of a marker at which ~/go_to ends
    dock_distance: 0.3      # m from the marker to the base's origin when docked
    dock_reverse: false
    dock_attempts: 3
    autosave: false         # also write `map` on shutdown
