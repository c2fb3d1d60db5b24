format: 1
frame: map
home: 0
tags:
- {family: aruco_4x4_50, id: 0, size: 0.2, position: [0, 0, 0.3], orientation: [0.5, 0.5, 0.5, 0.5]}
- {family: aruco_4x4_50, id: 1, size: 0.2, position: [3, 3.5, 0.5], orientation: [0.707106781, 0, 0, 0.707106781]}
edges:
- from: aruco_4x4_50:0
  to: aruco_4x4_50:1
  phi: 1.5708
  theta_ab: 0.86217
  theta_ba: 0.70863
  d: 4.60977
  sigma: [0.002, 0.001, 0.002, 0.001, 0.001, 0.0005]
  path: [[1.5, 0], [1.5, 2], [3, 2]]
