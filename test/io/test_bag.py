import contextlib

import numpy as np
import pytest
import zstandard
from foreign_bags import KINDS, write_bag
from rosbags.highlevel import AnyReader

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.io.bag import is_bag, open_bag
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.messages import odometry_from_message
from lidartag_ros.io.point_cloud import CloudDecoder

COUNT = 20


def cloud(index):
    values = np.random.default_rng(index).normal(size=(500, 4)).astype("f4")
    return Scan(values[:, :3], values[:, 3], stamp=100 + index / 10, frame_id="lidar")


def records():
    for index in range(COUNT):
        scan = cloud(index)
        yield "/points", msgs.point_cloud(scan), scan.stamp
        pose = Pose.from_planar(index, 0, 0)
        yield "/odom", msgs.odometry(scan.stamp, "odom", "base_link", pose), scan.stamp + 0.01


def read_clouds(path):
    warnings, clouds = [], []
    with open_bag(path, warnings.append) as bag:
        for message in bag.messages(["/points"]):
            with contextlib.suppress(LidartagError):
                clouds.append(CloudDecoder().decode(message.data, ros1=message.ros1).points)
    return clouds, warnings


def storage_file(path):
    return path if path.is_file() else max(path.iterdir(), key=lambda file: file.stat().st_size)


@pytest.mark.parametrize("kind", KINDS)
def test_every_container_gives_the_same_messages(tmp_path, kind):
    path = write_bag(tmp_path / "run", records(), kind)
    with open_bag(path, pytest.fail) as bag:
        assert bag.describe() == f"/odom ({COUNT} × Odometry), /points ({COUNT} × PointCloud2)"
        assert [message.topic for message in bag.messages()] == ["/points", "/odom"] * COUNT
        places = [
            odometry_from_message(m.decode()).pose.position[0] for m in bag.messages(["/odom"])
        ]
    assert places == list(range(COUNT))
    np.testing.assert_array_equal(read_clouds(path)[0], [cloud(i).points for i in range(COUNT)])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "zstd_file"])
@pytest.mark.parametrize("padded", [False, True])
def test_a_bag_cut_off_by_a_power_loss_gives_its_readable_part(tmp_path, kind, padded):
    path = write_bag(tmp_path / "run", records(), kind)
    data = storage_file(path).read_bytes()
    kept = len(data) * 6 // 10
    storage_file(path).write_bytes(data[:kept] + bytes(padded * 5000))
    clouds, warnings = read_clouds(path)
    assert 5 <= len(clouds) < COUNT
    np.testing.assert_array_equal(clouds[:-1], [cloud(i).points for i in range(len(clouds) - 1)])
    assert len(warnings) == 1
    assert "cut off" in warnings[0]


@pytest.mark.parametrize("kind", ["ros1", "ros1_lz4", "sqlite3", "mcap_zstd", "mcap_plain"])
def test_damage_anywhere_is_a_warning_or_one_error(tmp_path, kind):
    path = write_bag(tmp_path / "run", list(records())[:6], kind)
    file, rng = storage_file(path), np.random.default_rng(0)
    data, read = file.read_bytes(), 0
    for _ in range(40):
        damaged = np.frombuffer(data, np.uint8).copy()
        spots = (rng.beta(0.2, 0.2, 4) * (len(data) - 1)).astype(int)
        damaged[spots] = rng.choice([0, 1, 127, 255], 4)
        file.write_bytes(damaged.tobytes())
        with contextlib.suppress(LidartagError):
            read += len(read_clouds(path)[0])
    assert read


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap_zstd"])
def test_messages_come_by_time_however_they_were_written(tmp_path, kind):
    by_topic = sorted(records(), key=lambda record: record[0])
    with open_bag(write_bag(tmp_path / "run", by_topic, kind)) as bag:
        assert [message.topic for message in bag.messages()] == ["/points", "/odom"] * COUNT


def test_the_parts_of_a_split_bag_are_one_recording(tmp_path):
    everything = list(records())
    (tmp_path / "run").mkdir()
    for number in range(10):
        part = everything[4 * number : 4 * number + 4]
        write_bag(tmp_path / "run" / f"run_{number + 5}.mcap", part, "mcap_plain")
    assert is_bag(tmp_path / "run")
    np.testing.assert_array_equal(read_clouds(tmp_path / "run")[0][-1], cloud(COUNT - 1).points)


@pytest.mark.parametrize("finished", [True, False])
def test_a_part_that_is_there_packed_and_unpacked_is_read_once(tmp_path, finished):
    path = write_bag(tmp_path / "run", records(), "zstd_file")
    packed = next(path.glob("*.zstd")).rename(path / "run_0.db3.zstd")
    with zstandard.open(packed) as file:
        packed.with_suffix("").write_bytes(file.read())
    if not finished:
        (path / "metadata.yaml").unlink()
        packed.write_bytes(packed.read_bytes()[:-5000])
    clouds, warnings = read_clouds(path)
    assert (len(clouds), warnings) == (COUNT, [])


def test_a_type_that_the_bag_defines_otherwise_is_named(tmp_path):
    path = write_bag(tmp_path / "run", records(), "mcap_plain")
    path.write_bytes(path.read_bytes().replace(b"child_frame_id", b"other_frame_id"))
    with open_bag(path) as bag, pytest.raises(LidartagError, match="no field 'child_frame_id'"):
        odometry_from_message(next(bag.messages(["/odom"])).decode())


def test_what_is_no_bag_is_named(tmp_path):
    for name, data in ("text", b"hello"), ("stub", b"\x89MCAP0\r\n"), ("old", b"#ROSBAG V2.0\n"):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(LidartagError, match=f"{name}: .*(not a|cut off)"):
            read_clouds(tmp_path / name)


@pytest.mark.parametrize("name", ["run", "run.mcap"])
def test_rosbags_reads_what_we_write(tmp_path, name):
    with BagWriter(tmp_path / name) as bag:
        bag.write("/tf_static", msgs.transforms(1.0, [("base_link", "lidar", Pose())]), 1.0)
        for topic, message, time in records():
            bag.write(topic, message, time)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with AnyReader([tmp_path / name]) as reader:
        assert reader.message_count == 2 * COUNT + 1
        (static,) = reader.topics["/tf_static"].connections
        assert static.ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"


def test_a_failed_recording_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "run") as bag:
        bag.write(*next(records()))
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_real_bags_read_as_rosbags_reads_them(data):
    for path in data / "lidar/bags/vlp32c", data / "camera/bag/aruco_images.bag":
        with AnyReader([path], default_typestore=msgs.typestore()) as reader:
            expected = [(link.topic, bytes(raw)) for link, _, raw in reader.messages()]
        with open_bag(path, pytest.fail) as bag:
            assert [(message.topic, bytes(message.data)) for message in bag.messages()] == expected
