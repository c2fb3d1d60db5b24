"""`lidartag localize --filter kalman` on bags as robots record them."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lidartag_ros.cli.main import main
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.tum import read_tum
from lidartag_ros.sim.readings import Picture, Wheels
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics

MAP = Path(__file__).parents[2] / "config" / "course_map.yaml"
EPOCH = 1_700_000_000


def corner_messages(picture):
    """As apriltag_ros gives them: rectified, and from the bottom left."""
    stamp, frame, model = EPOCH + picture.stamp, picture.frame_id, picture.model
    found = [
        {"family": t.family, "id": t.id, "corners": [{"x": x, "y": y} for x, y in p[::-1].tolist()]}
        for t, p in picture.corners(0.2)
    ]
    yield f"/{frame}/camera_info", msgs.camera_info(stamp, frame, 1280, 720, model.matrix)
    fields = {"header": msgs.header(stamp, frame), "detections": found}
    yield f"/{frame}/tags", msgs.Message("apriltag_msgs/msg/AprilTagDetectionArray", fields)


def record(path, *, cameras=("front",), mounts=("front",), motion="odom", loops=1, images=False):
    """Three seconds of `approach`; returns the true pose of the base and camera by stamp."""
    scenario = load("approach")
    chosen = [mount for mount in scenario.mounts if mount.frame in cameras]
    if not images:
        lens = replace(chosen[0].sensor.model, distortion=(), fisheye=False)
        chosen = [replace(m, sensor=replace(m.sensor, model=lens)) for m in chosen]
    simulation, truths = Simulation(replace(scenario, mounts=chosen)), {}
    readings, topics = list(simulation.play(3)), Topics(simulation, EPOCH)
    with BagWriter(path) as bag:
        if links := [link for link in simulation.static_transforms() if link[1] in mounts]:
            bag.write("/tf_static", msgs.transforms(EPOCH, links), EPOCH)
        for loop in range(loops):
            for reading in readings:
                stamp, messages = EPOCH + reading.stamp, []
                if isinstance(reading, Picture):
                    messages = topics.of(reading) if images else corner_messages(reading)
                    mount = next(m.pose for m in chosen if m.frame == reading.frame_id)
                    camera = reading.map_from_camera
                    truths[round(reading.stamp, 3)] = camera @ mount.inverse(), camera
                elif isinstance(reading, Wheels) and motion == "odom":
                    messages = [next(topics.of(reading))]
                elif isinstance(reading, Wheels) and motion:
                    messages = [
                        (motion, msgs.ackermann(stamp, "", reading.speed, reading.steering))
                    ]
                for topic, message in messages:
                    bag.write("/" + topic.lstrip("/"), message, stamp + 3.1 * loop)
    return truths


@pytest.fixture
def localize(tmp_path):
    def run(*flags, code=0, sensor=False, **recording):
        """Each line's seconds, and its errors in metres and degrees."""
        bag, out = tmp_path / "drive.mcap", tmp_path / "poses.tum"
        truths = record(bag, **recording)
        words = ["localize", bag, "--map", MAP, "--out", out, "--filter", "kalman", *flags]
        assert main(list(map(str, words))) == code
        rows = [
            (stamp - EPOCH, *pose.error_to(truths[round(stamp - EPOCH, 3)][sensor]))
            for stamp, pose in (read_tum(out) if code == 0 else [])
        ]
        return np.reshape(rows, (-1, 3)).T * [[1], [1], [180 / math.pi]]

    return run


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_noisy_images_from_4_6_m(localize):
    seconds, metres, degrees = localize(images=True)
    assert seconds[0] <= 0.8
    assert np.diff(seconds) == pytest.approx(1 / 15, abs=1e-3)
    assert rms(metres) < 0.02
    assert rms(degrees) < 0.3


@pytest.mark.parametrize("motion", ["odom", "/drive_state", None])
def test_corners_with_odometry_with_speed_and_steering_and_with_neither(localize, motion):
    seconds, metres, degrees = localize(motion=motion)
    assert len(seconds) > 35
    assert metres[-15:].max() < (0.02 if motion else 0.08)
    assert degrees.max() < 1.5


def test_with_no_mounts_it_is_the_cameras_pose(localize, capsys):
    seconds, metres, _ = localize(mounts=(), sensor=True)
    assert len(seconds) > 35
    assert rms(metres) < 0.1
    assert "its own pose" in capsys.readouterr().err


def test_a_camera_with_no_mount_is_named_and_the_other_goes_on(localize, capsys):
    _, metres, _ = localize(cameras=("front", "left"))
    assert rms(metres) < 0.05
    assert "/left/tags" in capsys.readouterr().err


def test_no_mounted_camera_is_an_error(localize, capsys):
    localize(cameras=("front", "left"), mounts=(), code=2)
    assert "mounted" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("motion", ["odom", "/drive_state"])
def test_a_looped_bag_starts_over(localize, capsys, motion):
    _, metres, _ = localize(loops=2, motion=motion)
    assert metres.max() < 0.1
    assert "warning: the tags put" not in capsys.readouterr().err


def test_a_learned_sensor_model_is_applied(localize, tmp_path):
    """This camera was found to read every distance 5% long, so its readings are drawn in."""
    grid = [(x, y) for x in np.linspace(2, 5, 7) for y in np.linspace(-3, 3, 7)]
    rows = [f"{x},{y},{1.05 * x},{1.05 * y}" for x, y in grid]
    samples, model = tmp_path / "samples.csv", tmp_path / "model.yaml"
    samples.write_text("\n".join(["true_x,true_y,measured_x,measured_y", *rows]))
    assert main(["sensor-model", str(samples), "--size", "0.172", "--out", str(model)]) == 0
    _, metres, _ = localize("--sensor-model", model)
    assert 0.12 < np.median(metres) < 0.25


def test_the_shipped_map_is_the_scenarios():
    (mapped,), (true,) = read_map(MAP).tags, load("course").world.tags
    assert mapped.corners == pytest.approx(true.corners, abs=1e-4)
