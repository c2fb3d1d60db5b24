import io
import struct

import numpy as np
import pytest
from fake_recordings import ethernet, ip_packet, livox_file, lvx2_package, pcap, pcapng
from fake_sensors import livox_points, sdk1_packet, sdk2_packet, velodyne_packets

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.recordings import is_recording, read_recording

DATA, POINTS = livox_points(96)
PACKETS = [sdk2_packet(DATA, 1, at * 10**7) for at in range(15)]
FRAMES = [ethernet(packet, port=56301) for packet in PACKETS]
LVX = [b"\0" + sdk1_packet(DATA, 2, 10**9 + at * 10**7) for at in range(15)]
LVX2 = [lvx2_package(DATA, 10**9 + at * 10**7) for at in range(15)]


@pytest.fixture
def read(tmp_path):
    def read(content, sensor=""):
        assert is_recording(content[:12])
        (tmp_path / "a").write_bytes(content)
        warnings = []
        return list(read_recording(tmp_path / "a", warnings.append, sensor)), "\n".join(warnings)

    return read


def linked(link, header, trailer=b""):
    return pcap([header + ip_packet(packet) + trailer for packet in PACKETS], link=link)


CONTAINERS = {
    "pcap": pcap(FRAMES),
    "big-endian nanosecond pcap": pcap(FRAMES, order=">", nanoseconds=True),
    "pcapng": pcapng(FRAMES),
    "big-endian pcapng": pcapng(FRAMES, ">"),
    "two VLAN tags, checksum": linked(1, bytes(12) + b"\x88\xa8\0\1\x81\0\0\2\x08\0", bytes(4)),
    "tcpdump -i any": linked(113, bytes(14) + b"\x08\0"),
    "newer tcpdump -i any": linked(276, b"\x08\0" + bytes(18)),
    "raw IP": linked(101, b""),
    "BSD loopback": linked(0, b"\2\0\0\0"),
    "lvx": livox_file((1, 1), LVX, per_frame=4),
    "lvx2": livox_file((2, 0), LVX2, per_frame=4),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_points(read, name):
    scans, warnings = read(CONTAINERS[name])
    assert ([len(scan) for scan in scans], warnings) == ([960, 480], "")
    np.testing.assert_allclose(scans[1].points, np.tile(POINTS, (5, 1)), atol=0.0006)
    assert (scans[0].stamp, scans[0].frame_id) == (1 if "lvx" in name else 1000.5, "livox_frame")


def test_pcapng_from_another_writer(read):
    dpkt = pytest.importorskip("dpkt")
    file = io.BytesIO()
    dpkt.pcapng.Writer(file).writepkts((5.25, frame) for frame in FRAMES)
    assert [(s.stamp, len(s)) for s in read(file.getvalue())[0]] == [(5.25, 960), (5.25, 480)]


@pytest.mark.parametrize("name", ["pcap", "pcapng", "lvx", "lvx2"])
def test_a_file_that_was_cut_off_gives_its_readable_part(read, name):
    scans, warnings = read(CONTAINERS[name][:-100])
    assert sum(map(len, scans)) == 14 * 96
    assert "cut off" in warnings


def test_a_corrupt_package_costs_only_the_rest_of_its_frame(read):
    packages = [*LVX[:2], b"\0" + sdk1_packet(DATA, 77, 0), *LVX[3:]]
    scans, warnings = read(livox_file((1, 1), packages, per_frame=4))
    assert sum(map(len, scans)) == 13 * 96
    assert "1 corrupt" in warnings


def test_lidars_with_different_clocks_are_kept_apart(read):
    other = [lvx2_package(DATA[:140], 10**15 + at * 10**7, "192.168.1.3") for at in range(15)]
    content = livox_file((2, 0), [p for pair in zip(LVX2, other, strict=True) for p in pair], 2)
    scans, warnings = read(content)
    assert [(scan.frame_id, len(scan)) for scan in scans] == [
        ("livox_frame", 960),
        ("livox_frame_2", 100),
        ("livox_frame", 480),
        ("livox_frame_2", 50),
    ]
    assert "192.168.1.3 gets the frame livox_frame_2" in warnings
    assert [len(scan) for scan in read(content, "192.168.1.3")[0]] == [100, 50]
    with pytest.raises(LidartagError, match=r"no sensor 'top', only 192.168.1.112, 192.168.1.3"):
        read(content, "top")


def test_sensors_are_told_from_other_traffic_by_their_packets(read):
    pytest.importorskip("velodyne_decoder")
    velodyne = [ethernet(p, sender="10.0.0.5", port=7777) for p in velodyne_packets(5)]
    noise = [bytes(60), ethernet(b"hello", port=53), ethernet(bytes(1206), port=9)]
    short = ethernet(b"short", sender="10.0.0.5", port=7777)
    scans, warnings = read(pcap([*noise, *velodyne, short, *FRAMES[:3], *noise]))
    assert {scan.frame_id: len(scan) for scan in scans} == {"velodyne": 1920, "livox_frame": 288}
    assert warnings.endswith("skipped packets: 1 of the wrong length")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap([]), "no Velodyne or Livox point packets"),
        (pcap([ethernet(bytes(1080), port=2368)] * 2), "only 2 of 1080 bytes to port 2368"),
        (pcap(FRAMES, link=127), "link type is 127"),
        (pcap([]) + struct.pack("<4I", 0, 0, 2**32 - 1, 0), "damaged near byte 40"),
        (livox_file((1, 0), LVX), "version 1.0"),
        (livox_file((2, 0), [lvx2_package(DATA, 0, f"10.0.0.{n}") for n in range(99)]), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_without_scans_says_why(read, content, cause):
    with pytest.raises(LidartagError, match=cause):
        read(content)
