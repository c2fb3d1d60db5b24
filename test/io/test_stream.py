import cv2
import numpy as np
import pytest
from foreign_bags import write_bag

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.io.moments import Selection
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.io.stream import InputStream

PICTURE = np.arange(48, dtype=np.uint8).reshape(6, 8)


def scan(stamp=0.0):
    return Scan(np.ones((4, 3), "f4"), np.arange(4.0), stamp=stamp, frame_id="lidar")


def cloud(stamp, topic="/points", delay=0.0):
    return topic, msgs.point_cloud(scan(stamp)), stamp + delay


def image(name, stamp, delay=0.0, frame=None):
    message = msgs.image(stamp, name if frame is None else frame, PICTURE)
    return f"/{name}/image_raw", message, stamp + delay


def info(topic, frame, focal, time=10.0):
    matrix = np.array([[focal, 0, 4], [0, focal, 3], [0, 0, bool(focal)]], float)
    return topic, msgs.camera_info(time + 0.001, frame, 8, 6, matrix), time


def wheels(stamp, delay=0.0, topic="/odom", speed=1):
    pose = Pose.from_planar(speed * stamp, 0, 0)
    return topic, msgs.odometry(stamp, "odom", "base_link", pose), stamp + delay


def mounts(*frames, parent="base_link", time=10.0):
    links = [(parent, frame, Pose.from_planar(n + 1, 0, 0)) for n, frame in enumerate(frames)]
    return "/tf_static", msgs.transforms(0.0, links), time


@pytest.fixture
def stream(tmp_path):
    def open_stream(records, kind="mcap_zstd", **selection):
        path = write_bag(tmp_path / "run", sorted(records, key=lambda record: record[2]), kind)
        warnings = []
        opened = InputStream([path], Selection(**selection), warn=warnings.append)
        opened.warnings = warnings
        return opened

    return open_stream


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap_zstd"])
def test_mounts_and_odometry_are_there_however_late_they_were_recorded(stream, kind):
    records = [cloud(10 + n / 10) for n in range(5)] + [mounts("lidar", time=30)]
    opened = stream(records + [wheels(9.9 + n / 10, delay=3) for n in range(10)], kind)
    assert opened.contents == (True, 0, True)
    assert opened.base_frame == "base_link"
    for moment in opened:
        assert opened.mount("lidar").position[0] == 1
        step = opened.odometry.motion(moment.stamp, moment.stamp + 0.3)
        assert step.position[0] == pytest.approx(0.3)
        assert opened.odometry.latest.covariance is None
    with pytest.raises(LidartagError, match="no transform links 'sonar'"):
        opened.mount("sonar")


def test_a_bag_played_in_a_loop_restarts_and_keeps_its_odometry(stream):
    records = []
    for lap in range(3):
        records += [cloud(10 + n / 2, delay=lap * 3 + 0.01) for n in range(6)]
        records += [wheels(10 + n / 10, delay=lap * 3, speed=lap) for n in range(30)]
    opened = stream(records)
    seen = [(m.restarted, opened.odometry.pose_at(m.stamp).position[0] / m.stamp) for m in opened]
    assert seen == [(bool(lap and not n), lap) for lap in range(3) for n in range(6)]


def test_a_mount_that_moves_is_followed(stream):
    records = [cloud(10.25), cloud(12.75)]
    for time in range(10, 14):
        turned = [("base_link", "lidar", Pose.from_planar(0, 0, time - 10))]
        records.append(("/tf", msgs.transforms(time, turned), time))
        records.append(("/joint_states", msgs.joint_state(time, {"yaw": time - 10.0}), time))
    opened = stream(records)
    angles = [
        (opened.mount("lidar", m.stamp).planar[2], opened.joint_at("yaw", m.stamp)) for m in opened
    ]
    np.testing.assert_allclose(angles, [[0.25] * 2, [2.75] * 2])


def test_the_truth_is_not_taken_for_odometry(stream):
    opened = stream([cloud(10), wheels(10, topic="/gt", speed=2), wheels(10, topic="/robot/odom")])
    assert [opened.odometry.latest.pose.position[0] for _ in opened] == [10]
    assert [(stamp, pose.position[0]) for stamp, pose in opened.poses()] == [(10, 20)]
    assert opened.base_frame is None


def test_cameras_that_share_a_stamp_make_one_moment(stream):
    records = [info("/left/camera_info", "left", 5), info("/right/camera_info", "right", 7, 11)]
    for n in range(20):
        records += [image("left", 10 + n / 10)] + [image("right", 10 + n / 10, delay=0.25)] * (
            n < 8
        )
    moments = list(stream([*records, image("left", 11.9), mounts("left", "right", parent="rig")]))
    focals = [[exposure.camera.fx for exposure in moment.exposures] for moment in moments]
    assert focals == [[5, 7]] * 8 + [[5]] * 13
    assert not any(moment.restarted for moment in moments)
    np.testing.assert_array_equal(moments[0].exposures[1].frame().picture, PICTURE)


def test_a_calibration_is_paired_by_frame_and_else_by_namespace(stream):
    records = [image("a", 10), image("b", 10, frame=""), image("c", 10), image("d", 10)]
    records += [info("/a/camera_info", "other", 1), info("/infos/first", "a", 2)]
    records += [info("/b/camera_info", "b", 3), info("/d/camera_info", "d", 0)]
    ((a, b, c, d),) = (moment.exposures for moment in stream(records))
    assert (a.camera.fx, b.camera.fx, b.frame_id, c.camera, d.camera) == (2, 3, "b", None, None)
    assert "no CameraInfo for /c/image_raw" in c.problem
    assert "no focal length" in d.problem


def test_one_camera_on_several_topics_is_used_once_with_its_depth(stream):
    records = [info("/a/camera_info", "a", 5)]
    for n in range(3):
        stamp, depth = 10 + n / 10, np.full((6, 8), 1000 * (n + 1), np.uint16)
        records += [image("a", stamp), ("/a/depth", msgs.image(stamp, "a", depth), stamp + 0.3)]
        records.append(
            ("/a/image_raw/compressed", msgs.compressed_image(stamp, "a", PICTURE), stamp)
        )
    seen = [[(e.topic, e.depth()[0, 0]) for e in moment.exposures] for moment in stream(records)]
    assert seen == [[("/a/image_raw", metres)] for metres in (1, 2, 3)]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({}, "choose with --topic: /front, /rear"),
        ({"topics": ["/top"]}, r"on /top; it holds /front \(1 × PointCloud2\), /rear"),
        ({"lidar": False}, "has no images; it holds /front"),
        ({"topics": ["rear"], "odometry": "odom"}, "no odometry on odom; it holds /front"),
    ],
)
def test_a_topic_that_is_absent_or_not_chosen_lists_what_is_there(stream, selection, message):
    with pytest.raises(LidartagError, match=f"run: .*{message}"):
        list(stream([cloud(10, "/front"), cloud(11, "/rear")], **selection))


def test_a_named_topic_is_the_only_one(stream):
    records = [
        cloud(10, "/front"),
        cloud(11, "/rear"),
        image("a", 12),
        info("/a/camera_info", "a", 5),
    ]
    assert [moment.stamp for moment in stream(records, topics=["rear"])] == [11]


@pytest.mark.parametrize("good", [0, 2])
def test_bad_messages_are_skipped_unless_there_are_no_others(stream, good):
    topic, (kind, fields), time = cloud(10.5)
    bad = topic, msgs.Message(kind, fields | {"width": 9}), time
    opened = stream([bad, *(cloud(10 + n) for n in range(good))])
    if good:
        assert [moment.stamp for moment in opened] == [10, 11]
        assert "/points: a message was skipped" in opened.warnings[0]
    else:
        with pytest.raises(LidartagError, match="9 points need"):
            list(opened)


def test_a_folder_gives_its_clouds_in_order_and_names_the_broken_ones(tmp_path):
    for name in "scan_10.pcd", "scan_9.pcd", "scan_11":
        write_pcd(tmp_path / name, scan())
    (tmp_path / "scan_0.pcd").touch()
    (tmp_path / "README.md").write_text("Scans of the garage")
    (tmp_path / "truth.csv").write_text("x,y,z\n1,2,3\n")
    cv2.imwrite(str(tmp_path / "screenshot.png"), PICTURE)
    errors = []
    moments = list(InputStream([tmp_path, tmp_path / "absent"], on_error=errors.append))
    assert [moment.source.rpartition("_")[2] for moment in moments] == ["9.pcd", "10.pcd", "11"]
    assert [moment.stamp for moment in moments] == [1, 2, 3]
    assert [str(error).rpartition("/")[2] for error in errors] == [
        "scan_0.pcd: the file is empty",
        "absent: No such file or directory",
    ]


@pytest.mark.parametrize(
    "name", ["1700000000.25.pcd", "1700000000250000000.pcd", "a_1700000000_250.pcd"]
)
def test_a_file_may_be_named_by_its_stamp(tmp_path, name):
    write_pcd(tmp_path / name, scan())
    assert [moment.scan.stamp for moment in InputStream([tmp_path / name])] == [1700000000.25]


def test_real_captures_and_bags(data):
    counts = {"bags/ouster_os1_ros1_profile.mcap": 2, "bags/vlp16_dual": 4, "bags/vlp32c": 5}
    for name, count in counts.items():
        moments = list(InputStream([data / "lidar" / name], warn=pytest.fail))
        assert [moment.scan.valid().sum() > 10_000 for moment in moments] == [True] * count
    captured = {moment.source for moment in InputStream([data / "lidar/packets"], warn=print)}
    assert len(captured) == 3
    (moment,) = InputStream([data / "camera/bag/aruco_images.bag"], warn=pytest.fail)
    assert moment.exposures[0].camera.width == moment.exposures[0].picture.shape[1]


def test_a_bag_may_be_named_by_its_metadata(tmp_path):
    scan = Scan(np.ones((1, 3)), np.ones(1), stamp=5.0)
    folder = write_bag(tmp_path / "run", [("/points", msgs.point_cloud(scan), 5.0)])
    assert [moment.stamp for moment in InputStream([folder / "metadata.yaml"])] == [5.0]
    next(folder.glob("*.db3")).write_bytes(b"")
    with pytest.raises(LidartagError, match="cut off at its start"):
        list(InputStream([folder]))
