import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.messages import pose_from_message
from lidartag_ros.io.point_cloud import scan_from_message
from lidartag_ros.sim.readings import Truth, Wheels
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenes import board_scene, sheet_scene
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics

DETECTIONS = "vision_msgs/msg/Detection3DArray"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
CLOUD = "sensor_msgs/msg/PointCloud2"


class Sensor:
    """Sends a scan again and again, with rising stamps that no float can hold."""

    def __init__(self, ros, scan):
        self.ros, self.scan, self.seconds = ros, scan, itertools.count(1_700_000_000)

    def send(self, **changes):
        stamp = msgs.Stamp.of(SimpleNamespace(sec=next(self.seconds), nanosec=123_456_789))
        cloud = msgs.point_cloud(replace(self.scan, stamp=stamp, frame_id="lidar"))
        self.ros.publish("/points", msgs.Message(CLOUD, cloud.fields | changes), reliable=False)

    def until(self, condition, **changes):
        return self.ros.until(condition, each=lambda: self.send(**changes), period=0.3)

    def until_status(self, part, words, **changes):
        return self.ros.until_status(part, words, each=lambda: self.send(**changes), period=0.3)


def assert_near(message, truth, metres=0.02, degrees=1.5):
    distance, angle = pose_from_message(message).error_to(truth)
    assert distance < metres and math.degrees(angle) < degrees


def test_lidartag_detector_publishes_a_board_on_every_topic(ros):
    shot = board_scene(1, 5, 0.4)
    (truth,), sensor = shot.tags, Sensor(ros, shot.scan)
    ros.start("lidartag_detector", boards=["tag16h6:1.22"], view_frame="view")
    found = ros.listen("/lidartag_detector/detections", DETECTIONS)
    poses = ros.listen("/lidartag_detector/poses", "geometry_msgs/msg/PoseArray")
    markers = ros.listen("/lidartag_detector/markers", "visualization_msgs/msg/MarkerArray")
    frames, static = ros.listen("/tf", msgs.TF), ros.listen("/tf_static", msgs.TF, latched=True)
    sensor.until(lambda: found and poses and markers and frames and static)

    (detection,), (link,), (view,) = found[0].detections, frames[0].transforms, static[0].transforms
    (result,) = detection.results
    assert result.hypothesis.class_id == link.child_frame_id == truth.name
    for header in found[0].header, detection.header, poses[0].header, link.header:
        assert (header.frame_id, header.stamp.nanosec) == ("lidar", 123_456_789)
    for pose in result, link, poses[0].poses[0]:
        assert_near(pose, truth.pose)
    assert np.linalg.eigvalsh(np.reshape(result.pose.covariance, (6, 6))).min() > 0
    assert truth.name in {marker.text for marker in markers[0].markers}
    assert (view.header.frame_id, view.child_frame_id) == ("lidar", "view")

    sensor.until_status("tags", f"sees {truth.name}")
    values = {pair.key: float(pair.value) for pair in ros.status("/points").values}
    assert values["received"] > 0 and values["mean latency (ms)"] > 0


def test_it_is_configured_at_run_time_says_why_it_finds_nothing_and_outlives_bad_clouds(ros):
    shot = board_scene(2, 4, 0)
    node, sensor = ros.start("lidartag_detector"), Sensor(ros, shot.scan)
    found = ros.listen("/lidartag_detector/detections", DETECTIONS)
    markers = ros.listen("/lidartag_detector/markers", "visualization_msgs/msg/MarkerArray")
    sensor.until_status("tags", "no tags are configured")

    assert ros.set_parameter(node, "boards", ["tag16h6:1.6"]).successful
    sensor.until_status("tags", "1.6 m")
    sensor.until(lambda: markers and any("1.6 m" in marker.text for marker in markers[-1].markers))
    assert found and not found[-1].detections

    assert ros.set_parameter(node, "boards", "tag16h6:1.22").successful
    for name, value, reason in [
        ("boards", ["tag16h6:0"], "the size must be between"),
        ("tags", ["tag99:1"], "unknown family"),
        ("map", "/no/such/map.yaml", "/no/such/map.yaml"),
        ("method", "magic", "must be one of"),
    ]:
        result = ros.set_parameter(node, name, value)
        assert not result.successful and reason in result.reason

    sensor.until_status("/points", "skipped a message", data=np.zeros(100, np.uint8))
    only_xyz = msgs.point_cloud(shot.scan).fields["fields"][:3]
    sensor.until_status("/points", "intensity", fields=only_xyz)
    sensor.until_status("tags", "no tag", width=0, row_step=0, data=np.zeros(0, np.uint8))
    found.clear()
    sensor.until(lambda: found and found[-1].detections)


def test_iilfm_detector_finds_the_real_markers_and_shows_its_image_and_features(ros, data):
    sensor = Sensor(ros, read_cloud(min(data.glob("lidar/markers/*.pcd"))))
    ros.start("iilfm_detector", tags=["aruco_4x4_50:0.214:4,11,12"])
    found = ros.listen("/iilfm_detector/detections", DETECTIONS)
    images = ros.listen("/iilfm_detector/image", "sensor_msgs/msg/Image")
    features = ros.listen("/iilfm_detector/features", CLOUD)
    sensor.until(lambda: found and images and features)

    names = [detection.id for detection in found[0].detections]
    assert set(names) == {f"aruco_4x4_50:{tag_id}" for tag_id in (4, 11, 12)}
    assert images[0].encoding == "mono8" and np.std(images[0].data) > 10
    corners = scan_from_message(features[0]).points.reshape(len(names), 4, 3)
    assert np.allclose(np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1), 0.214, atol=1e-3)


def test_a_livox_is_located_by_accumulated_frames(ros, tmp_path):
    shot = sheet_scene(0, 3)
    write_map(tmp_path / "map.yaml", shot.world.tag_map())
    node = ros.start("iilfm_detector", map=tmp_path / "map.yaml", accumulate=2)
    found = ros.listen("/iilfm_detector/detections", DETECTIONS)
    poses, frames = ros.listen("/iilfm_detector/pose", POSE), ros.listen("/tf", msgs.TF)
    ros.until(lambda: all(map(ros.node.count_publishers, ["/iilfm_detector/pose", "/tf"])))
    ros.parameters(node)
    for count, part in enumerate(np.array_split(np.arange(len(shot.scan)), 20), 1):
        frame = replace(shot.scan.select(part), time=None, stamp=count / 10, frame_id="lidar")
        ros.publish("/points", msgs.point_cloud(frame))
        ros.until(lambda count=count: len(found) == count)

    ros.until(lambda: poses and poses[-1].header.stamp == found[-1].header.stamp)
    assert not found[0].detections
    assert poses[-1].header.frame_id == "map"
    assert_near(poses[-1], shot.map_from_lidar, 0.1, 2)
    ros.until(lambda: ("map", "lidar") in links(frames))


def links(frames):
    stamped = (link for message in frames for link in message.transforms)
    return {(link.header.frame_id, link.child_frame_id): link for link in stamped}


@pytest.mark.parametrize("deskew", [True, False])
def test_a_moving_robot_is_located_by_deskewed_scans(ros, tmp_path, deskew):
    simulation = Simulation(load("moving"))
    topics, readings = Topics(simulation, epoch=100), simulation.step(0.2)
    scan = [reading for reading in readings if isinstance(reading, Scan)][-1]
    at_scan = {type(reading): reading for reading in readings if reading.stamp == scan.stamp}
    write_map(tmp_path / "map.yaml", simulation.scenario.world.tag_map())
    ros.start("lidartag_detector", map=tmp_path / "map.yaml", deskew=deskew, publish_tf=deskew)
    poses, frames = ros.listen("/lidartag_detector/pose", POSE), ros.listen("/tf", msgs.TF)

    ros.publish("/tf_static", topics.static(), latched=True)
    ros.publisher("/tf", msgs.TF)
    ros.until(lambda: ros.node.count_subscribers("/tf") == 2)
    wheels = [reading for reading in readings if isinstance(reading, Wheels)]
    for topic, message in itertools.chain.from_iterable(map(topics.of, wheels)):
        ros.publish("/" + topic.lstrip("/"), message)
    for topic, count in ("/odom", len(wheels)), ("/tf", len(wheels)), ("/tf_static", 1):
        ros.until(lambda topic=topic, count=count: received(ros.status(topic)) >= count)
    ((_, cloud),) = topics.of(scan)
    if not deskew:
        found = ros.listen("/lidartag_detector/detections", DETECTIONS)
        ros.until(lambda: len(found) > 2, each=lambda: ros.publish("/points", cloud), period=0.3)
        truth = at_scan[Truth].map_from_base
        assert poses and all(pose_from_message(pose).error_to(truth)[0] > 0.05 for pose in poses)
        assert all(parent != "map" for parent, _ in links(frames))
        return

    ros.until(lambda: poses, each=lambda: ros.publish("/points", cloud), period=0.3)
    assert_near(poses[0], at_scan[Truth].map_from_base, 0.025, 0.3)
    link = ros.until(lambda: links(frames).get(("map", "odom")))
    assert_near(poses[0], pose_from_message(link) @ at_scan[Wheels].odom_from_base, 1e-6, 1e-4)


def received(status):
    return int({pair.key: pair.value for pair in status.values}["received"]) if status else 0
