# The tag of the simulated scenarios `course` and `approach`.
format: 1
frame: map
tags:
  - {family: tag36h11, id: 0, size: 0.172, position: [0, 1.47, 0.226], orientation: [0.7071, 0, 0, 0.7071]}
