format: 1
frame: map
tags:
  - {family: tag36h11, id: 0, size: 0.16, position: [0, 0, 0.35], orientation: [0.5, 0.5, 0.5, 0.5]}
