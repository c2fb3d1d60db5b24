import math
import shlex
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from lidartag_ros.cli.main import main
from lidartag_ros.core.pose import Pose
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.calibration_file import static_transform, urdf_joint
from lidartag_ros.sim import props, scenario
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.recording import EPOCH, record
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics

RIG = scenario.load("calibration")
BOARD = "--board", "tag16h5:1.22"
SAMPLE = Path(__file__).parents[1] / "calibration" / "format_1.yaml"


def calibrate(bag, *words, tags=BOARD):
    return main(["calibrate", str(bag), *tags, "--out", str(bag.parent / "out.yaml"), *words])


def keys(document):
    return set(document), set(document["residuals"]), set(document["residuals"]["views"][0])


def test_twelve_views_give_the_mount_its_lines_and_a_picture(tmp_path, capsys):
    record(tmp_path / "rig.mcap", Simulation(RIG))
    assert calibrate(tmp_path / "rig.mcap") == 0
    saved, printed = yaml.safe_load((tmp_path / "out.yaml").read_text()), capsys.readouterr()
    found = Pose.from_quaternion(saved["position"], saved["orientation"])
    truth = RIG.mounts[0].pose.inverse() @ RIG.mounts[1].pose
    distance, angle = found.error_to(truth)
    assert distance < 0.005
    assert math.degrees(angle) < 0.1
    assert (
        abs(found.minus(truth)) < 3 * np.r_[saved["position_sigma"], saved["rotation_sigma"]]
    ).all()
    assert (saved["format"], saved["parent"], saved["child"]) == (1, "lidar", "camera")
    assert [view["used"] for view in saved["residuals"]["views"]] == [True] * 12
    assert keys(saved) == keys(yaml.safe_load(SAMPLE.read_text()))
    assert {saved["static_transform"], saved["urdf"]} <= set(printed.out.splitlines())
    assert not printed.err
    picture = cv2.imread(str(tmp_path / "out.png"))
    assert picture.shape == (720, 1280, 3)
    assert np.count_nonzero(np.ptp(picture, axis=2) > 50) > 20_000


def test_a_livox_is_calibrated_with_accumulate(tmp_path, capsys):
    """The board moves on every second, so some windows hold it in two places."""
    places = [(5, -0.8, 1.3), (6, 0.9, 1.6), (7, -0.5, 0.9), (4.5, 0.4, 1.1)]
    worlds = [
        props.floor() + props.board("tag16h5", 3, 0.25, props.facing(at, math.pi + at[1] / 2))
        for at in places
    ]
    lidar, camera = replace(RIG.mounts[0], sensor=LIDARS["mid40"]), replace(RIG.mounts[1], rate=5)
    rig = replace(RIG, mounts=[lidar, camera], duration=4, world_at=lambda t: worlds[int(t) % 4])
    record(bag := tmp_path / "rig.mcap", Simulation(rig))
    assert calibrate(bag, tags=("--board", "tag16h5:0.25")) == 2
    assert "accumulate" in capsys.readouterr().err
    assert calibrate(bag, "--accumulate", "0.5", tags=("--board", "tag16h5:0.25")) == 0
    saved = yaml.safe_load((tmp_path / "out.yaml").read_text())
    assert [view["used"] for view in saved["residuals"]["views"]] == [True] * 4
    found = Pose.from_quaternion(saved["position"], saved["orientation"])
    distance, angle = found.error_to(lidar.pose.inverse() @ camera.pose)
    assert distance < 0.03
    assert math.degrees(angle) < 0.3


@pytest.fixture(scope="module")
def one_view():
    """The messages of one place, each with the time at which it arrived."""
    simulation = Simulation(RIG)
    topics = Topics(simulation, EPOCH)
    return [
        (topic, message, EPOCH + simulation.time)
        for reading in simulation.play(0.3)
        for topic, message in topics.of(reading)
    ]


def write(folder, messages):
    with BagWriter(folder / "rig.mcap") as bag:
        for entry in messages:
            bag.write(*entry)
    return folder / "rig.mcap"


def with_header(message, **header):
    return message._replace(fields=message.fields | {"header": message.fields["header"] | header})


def test_one_view_is_saved_with_advice(one_view, tmp_path, capsys):
    assert calibrate(write(tmp_path, one_view)) == 0
    (warning,) = yaml.safe_load((tmp_path / "out.yaml").read_text())["warnings"]
    assert "do not constrain" in warning
    assert "Add views" in warning
    assert warning in capsys.readouterr().err


def without(part):
    return lambda messages: [entry for entry in messages if part not in entry[0]]


def on_another_clock(messages):
    def early(message):
        return with_header(message, stamp=message.fields["header"]["stamp"] | {"sec": 50})

    return [(t, early(m) if t == "points" else m, time) for t, m, time in messages]


def with_second_camera(messages):
    return [
        entry
        for topic, message, time in messages
        for entry in [(topic, message, time)]
        + [(f"rear/{topic}", with_header(message, frame_id="rear"), time)] * ("camera" in topic)
    ]


@pytest.mark.parametrize(
    ("change", "tags", "cause"),
    [
        (list, ("--board", "tag36h11:1.22"), "no common tag"),
        (list, ("--board", "tag16h5:0.6"), "the LiDAR saw none, the camera tag16h5:3"),
        (list, ("--tag", "tag16h5:1.22"), "that is the board's edge"),
        (on_another_clock, BOARD, "no overlap in time"),
        (without("camera_info"), BOARD, "no CameraInfo"),
        (without("points"), BOARD, "no point clouds"),
        (without("image_raw"), BOARD, "no images"),
        (with_second_camera, BOARD, "several cameras"),
    ],
)
def test_a_bag_that_will_not_do_is_listed(one_view, change, tags, cause, tmp_path, capsys):
    messages = change(one_view)
    assert calibrate(write(tmp_path, messages), tags=tags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert all(f"/{topic} (" in line for topic, _, _ in messages)
    assert [path.name for path in tmp_path.iterdir()] == ["rig.mcap"]


def test_naming_the_camera_alone_chooses_it(one_view, tmp_path):
    bag = write(tmp_path, with_second_camera(one_view))
    assert calibrate(bag, "--topic", "/rear/camera/image_raw") == 0
    assert yaml.safe_load((tmp_path / "out.yaml").read_text())["child"] == "rear"


def test_rectified_corners_from_apriltag_ros_stand_for_images(one_view, tmp_path):
    lidar, camera = RIG.mounts
    rectified = replace(camera.sensor.model, distortion=())
    pixels = rectified.project(camera.pose.inverse().apply(RIG.world.tags[0].corners))[::-1]
    tag = {"family": "tag16h5", "id": 3, "corners": [{"x": x, "y": y} for x, y in pixels]}
    kind = "apriltag_msgs/msg/AprilTagDetectionArray"
    corners = [
        ("camera/tags", msgs.Message(kind, {"header": m.fields["header"], "detections": [tag]}), t)
        for topic, m, t in one_view
        if "image_raw" in topic
    ]
    messages = sorted(without("image_raw")(one_view) + corners, key=lambda entry: entry[2])
    assert calibrate(write(tmp_path, messages)) == 0
    saved = yaml.safe_load((tmp_path / "out.yaml").read_text())
    found = Pose.from_quaternion(saved["position"], saved["orientation"])
    assert math.degrees(found.error_to(lidar.pose.inverse() @ camera.pose)[1]) < 1
    assert cv2.imread(str(tmp_path / "out.png")).shape == (720, 1280, 3)


@pytest.mark.parametrize("flag", ["--out", "--picture"])
def test_no_output_replaces_the_bag(one_view, flag, tmp_path, capsys):
    bag = write(tmp_path, one_view)
    before = bag.read_bytes()
    assert calibrate(bag, flag, str(bag)) == 2
    assert "also an input" in capsys.readouterr().err
    assert bag.read_bytes() == before


@pytest.mark.parametrize("pitch", [0.3, math.pi / 2, -math.pi / 2])
def test_the_lines_hold_the_pose_and_keep_odd_frame_names_as_text(pitch):
    rotation = Rotation.from_euler("xyz", (-1.2, pitch, 2.5))
    pose, parent, child = Pose(rotation.as_matrix(), np.array([1, -2, 0.5])), "a b; $(c)", '<"&>'
    words = shlex.split(static_transform(pose, parent, child))[4:]
    flags = dict(zip(words[::2], words[1::2], strict=True))
    assert (flags["--frame-id"], flags["--child-frame-id"], flags["--y"]) == (
        parent,
        child,
        "-2.000000",
    )
    turned = Rotation.from_quat([float(flags[f"--q{axis}"]) for axis in "xyzw"])
    assert (turned * rotation.inv()).magnitude() < 1e-5
    joint = ElementTree.fromstring(urdf_joint(pose, parent, child))
    assert (joint.find("parent").get("link"), joint.find("child").get("link")) == (parent, child)
    turned = Rotation.from_euler(
        "xyz", [float(word) for word in joint.find("origin").get("rpy").split()]
    )
    assert (turned * rotation.inv()).magnitude() < 1e-5
