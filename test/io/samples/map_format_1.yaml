format: 1
frame: hall
home: 0
tags:
  - {family: tag36h11, id: 0, size: 0.172, position: [0, 1.47, 0.226], orientation: [0.7071, 0, 0, 0.7071]}
  - {family: tag36h11, id: 1, corners: [[1, 2, 0.5], [1.2, 2, 0.5], [1.2, 2, 0.3], [1, 2, 0.3]]}
edges: []
