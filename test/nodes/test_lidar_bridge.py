import itertools

import numpy as np
import pytest
from fake_recordings import custom_message, ethernet, pcap, velodyne_message
from fake_sensors import (
    VLP16,
    FakeAvia,
    FakeMid360,
    loopback_addresses,
    loopback_socket,
    velodyne_packets,
)

from lidartag_ros.drivers.recordings import read_recording
from lidartag_ros.io import msgs
from lidartag_ros.io.point_cloud import scan_from_message

CLOUD = "sensor_msgs/msg/PointCloud2"


@pytest.fixture
def addresses():
    """The host's and the sensor's."""
    return list(itertools.islice(loopback_addresses(), 2))


def counts(ros):
    status = ros.status("source")
    return {pair.key: int(pair.value) for pair in status.values} if status else {}


def test_velodyne_packets_become_the_points_of_their_capture(ros, addresses, tmp_path):
    pytest.importorskip("velodyne_decoder")
    host, sensor = addresses
    packets = list(velodyne_packets(100, VLP16))
    (tmp_path / "a.pcap").write_bytes(pcap(map(ethernet, packets)))
    expected = list(read_recording(tmp_path / "a.pcap", pytest.fail))
    clouds = ros.listen("/points", CLOUD)
    node = ros.start("lidar_bridge", host_address=host, address=sensor, frame_id="roof")
    ros.until_status("source", f"no packets from {sensor} on UDP port 2368")

    bad = [packets[5][:600], bytes(1206), *[packets[5]] * 20]
    with loopback_socket(sensor) as udp:
        for packet in packets[:10] + bad + packets[10:]:
            udp.sendto(packet, (host, 2368))
    ros.until(lambda: len(clouds) == 2 and counts(ros)["scans"] == 2)

    for cloud, stored in zip(clouds, expected, strict=True):
        assert [field.name for field in cloud.fields] == [
            "x",
            "y",
            "z",
            "intensity",
            "ring",
            "time",
        ]
        scan = scan_from_message(cloud)
        for field in "points", "intensity", "ring", "time":
            np.testing.assert_array_equal(getattr(scan, field), getattr(stored, field))
        assert scan.frame_id == "roof"
    assert counts(ros)["skipped"] == 22
    ros.until(lambda: "skipped a packet: late or repeated" in node.log)
    assert node.log.count("late or repeated") == 1


def test_a_livox_is_lost_and_another_found_and_told_to_stop(ros, addresses):
    host, sensor = addresses
    clouds = ros.listen("/points", CLOUD)
    with FakeMid360(sensor) as livox:
        node = ros.start("lidar_bridge", sensor="livox", host_address=host, address=sensor)
        ros.until(lambda: clouds)
    np.testing.assert_allclose(scan_from_message(clouds[0]).points[:96], livox.points, atol=0.001)
    ros.until(lambda: counts(ros).get("scans") and "no packets" in ros.status("source").message)
    with FakeAvia(sensor) as livox:
        ros.until_status("source", f"receiving from {sensor}")
        assert node.stop() == 0
        ros.until(lambda: not livox.sampling)


@pytest.mark.parametrize("sensor", ["livox", "velodyne"])
def test_a_topic_of_packets_at_10_hz_is_relayed_whole(ros, sensor):
    if sensor == "livox":
        kind, size = "livox_ros_driver2/msg/CustomMsg", 20_000
        fields = custom_message(np.ones((size, 3)), "top", stamp=(12, 500))
    else:
        pytest.importorskip("velodyne_decoder")
        kind, size = "velodyne_msgs/msg/VelodyneScan", 151 * 384
        fields = velodyne_message(velodyne_packets(151), [12] * 151, 12.0000005)
    raw = msgs.serialize(msgs.Message(kind, fields))
    clouds = ros.listen("/points", CLOUD)
    ros.start("lidar_bridge", sensor="topic")
    publisher = ros.publisher("/packets", kind)
    ros.until(lambda: clouds, each=lambda: publisher.publish(raw), period=0.5)

    later = [raw[:4] + second.to_bytes(4, "little") + raw[8:] for second in range(13, 23)]
    later.insert(5, later[5][:-1000])
    ros.until(lambda: not later, each=lambda: publisher.publish(later.pop(0)), period=0.1)
    ros.until(lambda: clouds[-1].header.stamp.sec == 22)

    assert [cloud.header.stamp.sec for cloud in clouds[-11:]] == list(range(12, 23))
    assert {(c.width, c.header.frame_id, c.header.stamp.nanosec) for c in clouds} == {
        (size, "top", 500)
    }
    ros.until(lambda: "shorter than its header says" in ros.logs())


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("packets/vlp16_reports_0x21.pcap", 2),
        ("bags/vlp16_dual", 4),
        ("bags/ouster_os1_ros1_profile.mcap", 2),
    ],
)
def test_a_recording_waits_for_its_listener_and_is_played_whole(ros, data, name, count):
    ros.start("lidar_bridge", file=data / "lidar" / name, use_sim_time=True)
    clock = ros.listen("/clock", "rosgraph_msgs/msg/Clock")
    ros.until_status("source", "waiting for a subscriber")
    clouds = ros.listen("/points", CLOUD)
    ros.until_status("source", "finished playing")
    ros.until(lambda: len(clouds) == len(clock) == count)
    assert counts(ros)["scans"] == count
    assert [tick.clock for tick in clock] == [cloud.header.stamp for cloud in clouds]
    assert {cloud.point_step for cloud in clouds} == {22}


def test_a_file_is_played_in_a_loop(ros, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z,intensity\n1,2,3,4\n")
    clouds = ros.listen("/points", CLOUD)
    ros.start("lidar_bridge", file=tmp_path / "a.csv", loop=True)
    ros.until(lambda: len(clouds) > 2)
    assert scan_from_message(clouds[2]).points.tolist() == [[1, 2, 3]]


def test_what_cannot_work_ends_the_node_with_its_cause(ros, addresses, tmp_path):
    host = addresses[0]
    with loopback_socket(host, 56301):
        for parameters, cause in [
            ({"sensor": "livox", "host_address": host}, "UDP port 56301 is in use"),
            ({"file": tmp_path / "gone.pcap"}, "gone.pcap"),
        ]:
            node = ros.start("lidar_bridge", **parameters)
            assert node.wait() == 2
            assert cause in node.log
