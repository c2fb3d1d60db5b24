format: 1
parent: lidar
child: camera
position: [0.086713, -0.158239, -0.212033]
orientation: [-0.492961097, 0.50914091, -0.487673655, 0.509842424]
position_sigma: [0.000144, 0.000168, 0.000195]
rotation_sigma: [2.37e-05, 3.02e-05, 2.5e-05]
covariance: [2.06506637e-08, 8.30967714e-09, -1.19795665e-09, -5.12242607e-10, -7.65466079e-11, -1.26327416e-09, 8.30967714e-09, 2.83138232e-08, 1.19446568e-08, -3.64758468e-10, 1.25301967e-09, -3.94366658e-09,
  -1.19795665e-09, 1.19446568e-08, 3.81395556e-08, -1.63057257e-09, 5.49432505e-09, -1.15139985e-09, -5.12242607e-10, -3.64758468e-10, -1.63057257e-09, 5.63136119e-10, -2.66316778e-10, 6.24138184e-11, -7.65466079e-11,
  1.25301967e-09, 5.49432505e-09, -2.66316778e-10, 9.10543277e-10, -1.48993892e-10, -1.26327416e-09, -3.94366658e-09, -1.15139985e-09, 6.24138184e-11, -1.48993892e-10, 6.23959021e-10]
residuals:
  rms_pixels: 0.071
  views:
  - {stamp: 1700000000.056, tag: 'tag16h5:3', distance: 7.64, scans: 4, images: 6, rms_pixels: 0.065, used: true}
  - {stamp: 1700000000.452, tag: 'tag16h5:3', distance: 7.18, scans: 4, images: 6, rms_pixels: 0.075, used: true}
  - {stamp: 1700000000.847, tag: 'tag16h5:3', distance: 4.0, scans: 4, images: 6, rms_pixels: 0.033, used: true}
  - {stamp: 1700000001.244, tag: 'tag16h5:3', distance: 6.27, scans: 4, images: 6, rms_pixels: 0.116, used: true}
  - {stamp: 1700000001.656, tag: 'tag16h5:3', distance: 5.82, scans: 4, images: 6, rms_pixels: 0.111, used: true}
  - {stamp: 1700000002.051, tag: 'tag16h5:3', distance: 6.73, scans: 4, images: 6, rms_pixels: 0.041, used: true}
  - {stamp: 1700000002.448, tag: 'tag16h5:3', distance: 5.37, scans: 4, images: 6, rms_pixels: 0.047, used: true}
  - {stamp: 1700000002.844, tag: 'tag16h5:3', distance: 4.92, scans: 4, images: 6, rms_pixels: 0.04, used: true}
  - {stamp: 1700000003.256, tag: 'tag16h5:3', distance: 8.09, scans: 4, images: 6, rms_pixels: 0.072, used: true}
  - {stamp: 1700000003.652, tag: 'tag16h5:3', distance: 8.55, scans: 4, images: 6, rms_pixels: 0.081, used: true}
  - {stamp: 1700000004.048, tag: 'tag16h5:3', distance: 4.46, scans: 4, images: 6, rms_pixels: 0.051, used: true}
  - {stamp: 1700000004.444, tag: 'tag16h5:3', distance: 9.0, scans: 4, images: 6, rms_pixels: 0.061, used: true}
warnings: []
static_transform: ros2 run tf2_ros static_transform_publisher --x 0.086713 --y -0.158239 --z -0.212033 --qx -0.492961 --qy 0.509141 --qz -0.487674 --qw 0.509842 --frame-id lidar --child-frame-id camera
urdf: <joint name="lidar_to_camera" type="fixed"><parent link="lidar"/><child link="camera"/><origin xyz="0.086713 -0.158239 -0.212033" rpy="-1.575270 0.038364 -1.564892"/></joint>
