# The public interface, which test_public_interface.py holds. Add to it; remove nothing.
python:
  detector:
    Detector: tags method= * cluster= intensity= finders=
    Detector.detect: self scan * explain=
    Detector.image: self scan
  pipeline:
    LidarPipeline: detector tag_map= settings=
    LidarPipeline.process: self scan odometry= base_from_sensor= * explain=
    Output: scan result fix problem=
    MotionSettings: >-
      * accumulate= deskew=
  lidartag:
    ClusterDetector: tags settings=
    ClusterDetector.detect: self scan * explain=
    ClusterSettings: >-
      * min_score= min_contrast= edge_threshold=
  iilfm:
    IntensityDetector: tags settings= * finders=
    IntensityDetector.detect: self scan * explain=
    IntensitySettings: >-
      * min_score= min_contrast= resolution= image_search= viewpoint=
  lidar.localization:
    locate: detections tag_map
    Fix: pose= covariance= reason= used= left_out=
  core.scan:
    Scan: points intensity= ring= time= stamp= frame_id= time_unit= time_zero=
    Scan.seconds: self
    Scan.valid: self
    Scan.select: self which
  core.detection:
    Detection: family id size method score pose covariance pixels= indices=
    Rejection: stage reason position=
  core.pose:
    Pose: rotation= position=
    Pose.from_quaternion: position orientation
    Pose.from_rpy: position roll pitch yaw
    Pose.from_planar: x y yaw
    Pose.apply: self points
    Pose.inverse: self
    Pose.error_to: self other
  core.tags:
    TagSpec: family size ids= board=
    parse_tag: text
    parse_board: text
    parse_specs: tags= boards=
  core.families:
    family: name
  core.tag_map:
    MappedTag: family id size pose
    TagMap: tags frame= home= edges=
    TagMap.specs: self * boards=
    TagMap.find: self family_name tag_id
  core.odometry:
    Odometry: stamp pose velocity= covariance= velocity_covariance= frame_id= child_frame_id=
    OdometryBuffer: seconds= reach=
    OdometryBuffer.add: self sample
    OdometryBuffer.pose_at: self stamp
  camera.detector:
    CameraDetector: tags * finders=
    CameraDetector.detect: self frame * explain=
    CameraDetector.locate: self view
  camera.frames:
    Frame: picture stamp= frame_id= camera=
    Marker: family id corners score= sigma= ellipse=
    View: camera markers base_from_camera= stamp= frame_id=
  camera.model:
    CameraModel: width height fx fy cx cy distortion= fisheye=
    CameraModel.project: self points
  camera.finders:
    MarkerFinder.find: self picture
  camera.rig:
    rig_pose: views tag_map
  calibration:
    Calibration: lidar_from_camera covariance views residuals used warnings
    Calibrator.add_scan: self scan detections recording= span=
    Calibrator.add_picture: self stamp markers recording=
    Calibrator.solve: self camera
  mapping:
    Mapper: tags warn * home= saved= live= field_of_view=
    Mapper.look: self frame sensor mount load_depth=
    Mapper.add: self stamp sightings odom_from_base=
    Mapper.build: self
    LiveMap: mapper * threaded=
    MapResult: tag_map warnings= trails= stands=
    Pilot: live settings= on_map=
    PilotSettings: >-
      * max_speed= max_turn_rate= creep_speed= standoff= dock_distance= dock_reverse= dock_attempts=
      across_tolerance= along_tolerance= yaw_tolerance=
    Sighting: key size poses covariance doubt= corners= sensor= mount=
  navigation.filter:
    KalmanFilter: tag_map * on_floor= warn=
  tracking.particle_filter:
    ParticleFilter: tag_map settings=
  io.clouds:
    read_cloud: path
  io.pcd:
    write_pcd: path scan
  io.images:
    read_image: path
  io.camera_files:
    read_camera: path name=
    read_cameras: path
  io.map_file:
    read_map: path
    write_map: path tag_map
  io.tum:
    read_tum: path
    write_tum: path poses
  io.sensor_model_file:
    read_sensor_model: path
    write_sensor_model: path model
  io.bag:
    open_bag: path warn=
  io.stream:
    InputStream: paths selection= * warn= on_error= on_progress=
  io.point_cloud:
    scan_from_message: message
  drivers.recordings:
    read_recording: path warn sensor= settings=
  sim.scenes:
    shoot: world lidar map_from_lidar * seed= duration=
    board_scenes: repeats=
    sheet_scenes: ""
    decoy_scene: seed * lidar= edge=
    board_in_recording: scan seed * family= edge= seen=
  sim.props:
    room: x y height=
    board: family_name tag_id edge pose * tripod= ink=
    sheet: family_name tag_id size pose * ink=
    facing: position yaw * tilt= spin=
  sim.scenario:
    register: name
    load: name seed=
  sim.simulation:
    Simulation: scenario seed=
    Simulation.step: self seconds

flags:  # With their choices.
  detect: >-
    --topic --odometry --camera --tag --board --map --json --explain --jobs --report --record
    --method auto cluster intensity --accumulate --deskew --no-deskew --cluster-min-score
    --cluster-min-contrast --cluster-edge-threshold --intensity-min-score --intensity-min-contrast
    --intensity-resolution --intensity-image-search auto always never --intensity-viewpoint auto
    origin anywhere
  localize: >-
    --topic --odometry --camera --map --out --filter kalman particle none --sensor-model --method
    auto cluster intensity --accumulate --deskew --no-deskew --cluster-min-score
    --cluster-min-contrast --cluster-edge-threshold --intensity-min-score --intensity-min-contrast
    --intensity-resolution --intensity-image-search auto always never --intensity-viewpoint auto
    origin anywhere --wheelbase --base-offset --particles --seed
  map: >-
    --topic --odometry --camera --tag --board --map --out --home --picture --accumulate --deskew
    --no-deskew
  calibrate: --topic --odometry --camera --tag --board --map --out --accumulate --picture
  sensor-model: --out --picture --size --map --truth-topic --topic --camera
  simulate: --list --out --seed --duration --compressed
  evaluate: >-
    --topic --odometry --camera --truth --at-origin --truth-topic --align --json --csv --report
    --tag --board --map --method auto cluster intensity --accumulate --deskew --no-deskew
    --cluster-min-score --cluster-min-contrast --cluster-edge-threshold --intensity-min-score
    --intensity-min-contrast --intensity-resolution --intensity-image-search auto always never
    --intensity-viewpoint auto origin anywhere
  print: >-
    --tag --board --map --out --paper a4 letter a3 fit --sensor vlp16 vlp32c os1-64 os1-128 mid40
    mid360 --camera --distance --family
  convert-map: --out --family --size --tag --bundle --frame
  demo: --out --seed

json:
  detect scan.pcd --board tag16h5:1.2: >-
    source stamp frame_id points detections.family detections.id detections.size detections.method
    detections.score detections.position detections.orientation detections.corners
    detections.covariance
  detect scan.pcd --board tag16h5:0.5 --explain: >-
    detections rejections.stage rejections.reason rejections.position
  detect photo.png --tag tag16h5:0.9 --camera camera.txt: >-
    source stamp frame_id detections.pixels detections.family detections.id detections.size
    detections.method detections.score detections.position detections.orientation detections.corners
    detections.covariance
  detect photo.png --tag tag16h5:0.9: >-
    detections.pixels detections.family detections.id detections.size detections.method
    detections.score detections.position detections.orientation detections.corners
    detections.covariance
  evaluate scan.pcd --map map.yaml: >-
    format frames compared in_view found rate wrong_ids false position_error rotation_error
    seconds.mean seconds.median seconds.rmse seconds.p95 seconds.max position_error.mean
    position_error.median position_error.rmse position_error.p95 position_error.max by_distance.from
    by_distance.to by_distance.in_view by_distance.found by_distance.rate by_distance.wrong_ids
    by_distance.false by_distance.position_error by_distance.rotation_error by_angle.from
    by_angle.to by_angle.in_view by_angle.found by_angle.rate by_angle.wrong_ids by_angle.false
    by_angle.position_error by_angle.rotation_error
  evaluate path.tum --truth path.tum: >-
    format poses compared position_error.mean position_error.median position_error.rmse
    position_error.p95 position_error.max rotation_error step_position_error step_rotation_error

csv:
  evaluate scan.pcd --map map.yaml: >-
    source,stamp,frame_id,outcome,tag,detected,distance,angle,position_error,rotation_error
  evaluate path.tum --truth path.tum: source,stamp,position_error,rotation_error
