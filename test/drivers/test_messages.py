import numpy as np
import pytest
from fake_recordings import custom_message, velodyne_message
from fake_sensors import velodyne_packets
from scipy.spatial import cKDTree

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.messages import VELODYNE_SCAN, MessageDecoder
from lidartag_ros.io import msgs

pytest.importorskip("rosbags")
CUSTOM = "livox_ros_driver2/msg/CustomMsg"
POINTS = np.random.default_rng(0).normal(size=(300, 3)).astype(np.float32)


def encode(kind, fields, encoding):
    """By rosbags, as an independent writer."""
    store, message = msgs.typestore(), msgs.to_rosbags(msgs.Message(kind, fields))
    if encoding == "ros1":  # Its header begins with a sequence number.
        return b"\7\0\0\0" + bytes(store.serialize_ros1(message, kind))
    return bytes(store.serialize_cdr(message, kind, little_endian=encoding == "cdr"))


@pytest.mark.parametrize("encoding", ["cdr", "big-endian cdr", "ros1"])
@pytest.mark.parametrize(("frame_id", "count"), [("", 300), ("mid360", 300), ("livox_1_é", 0)])
def test_custom_msg(encoding, frame_id, count):
    raw = encode(CUSTOM, custom_message(POINTS[:count], frame_id), encoding)
    scan = MessageDecoder(CUSTOM, pytest.fail).decode(raw, ros1=encoding == "ros1")
    np.testing.assert_array_equal(scan.points, POINTS[:count])
    np.testing.assert_array_equal(scan.intensity, np.arange(count) % 256)
    np.testing.assert_allclose(scan.seconds(), np.arange(count) * 5e-6)
    assert (scan.stamp.nanoseconds, scan.frame_id) == (12_000_000_500, frame_id)


@pytest.mark.parametrize("encoding", ["cdr", "ros1"])
@pytest.mark.parametrize(("first", "stamp", "lead"), [(50, 50, 0), (50, 50.1, -0.1), (0, 50, 0)])
def test_point_times_count_from_the_header_whichever_packet_it_stamps(encoding, first, stamp, lead):
    times = first + 663.552e-6 * np.arange(151)
    fields = velodyne_message(velodyne_packets(151, azimuth=0), times, stamp)
    raw, decoder = (
        encode(VELODYNE_SCAN, fields, encoding),
        MessageDecoder(VELODYNE_SCAN, pytest.fail),
    )
    for _ in range(2):  # As in a bag that is played in a loop.
        scan = decoder.decode(raw, ros1=encoding == "ros1")
        assert (len(scan), scan.stamp, scan.frame_id) == (151 * 384, stamp, "top")
        assert scan.seconds()[[0, -1]] == pytest.approx([lead, lead + 0.1], abs=3e-4)


def test_bad_messages_name_their_fault():
    warnings = []
    decoder = MessageDecoder(VELODYNE_SCAN, warnings.append)
    raw = encode(VELODYNE_SCAN, velodyne_message([bytes(1206)], [0], 0), "cdr")
    with pytest.raises(LidartagError, match="no good packet"):
        decoder.decode(raw, ros1=False)
    assert warnings == ["skipped a packet: corrupt"]
    raw = encode(CUSTOM, custom_message(POINTS), "cdr")
    with pytest.raises(LidartagError, match="CustomMsg is shorter than its header says"):
        MessageDecoder(CUSTOM, pytest.fail).decode(raw[:-30], ros1=False)


@pytest.mark.parametrize(("name", "index", "rings"), [("vlp16_dual", 3, 16), ("vlp32c", 0, 32)])
def test_real_bags_agree_with_another_decoder(data, name, index, rings):
    from pypcd4 import PointCloud
    from rosbags.rosbag2 import Reader

    folder = data / "lidar" / "bags"
    decoder = MessageDecoder(VELODYNE_SCAN, pytest.fail)
    with Reader(folder / name) as bag:
        scans = [decoder.decode(raw, ros1=False) for _, _, raw in bag.messages()]
    expected = PointCloud.from_path(folder / f"{name}_expected.pcd").numpy(("x", "y", "z"))
    distances, _ = cKDTree(scans[index].points).query(expected)
    assert np.median(distances) < 0.007
    assert np.mean(distances < 0.05) > 0.98
    assert len(scans[index]) == pytest.approx(len(expected), rel=0.01)
    assert scans[index].ring.max() == rings - 1
