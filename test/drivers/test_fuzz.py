"""Damaged input gives scans or a LidartagError, nothing else. FUZZ_EXAMPLES makes it a long run."""

from contextlib import suppress

import numpy as np
import pytest
from fake_recordings import (
    custom_message,
    ethernet,
    livox_file,
    lvx2_package,
    pcap,
    pcapng,
    velodyne_message,
)
from fake_sensors import (
    VLP16,
    VLS128,
    livox_points,
    sdk1_frame,
    sdk1_packet,
    sdk2_frame,
    sdk2_packet,
    velodyne_packets,
)
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.livox import LivoxAssembler
from lidartag_ros.drivers.livox_links import Sdk1Link, Sdk2Link
from lidartag_ros.drivers.messages import VELODYNE_SCAN, MessageDecoder
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.recordings import read_recording
from lidartag_ros.io import msgs

pytest.importorskip("velodyne_decoder")
DATA, POINTS = livox_points(96)
SDK1 = [sdk1_packet(DATA, 2 + 2 * (at % 2), at * 10**6) for at in range(6)]
SDK2 = [sdk2_packet(DATA[:28], 1, at * 10**6, count=2) for at in range(6)]
FILES = {
    "VLP-16 pcap": pcap(map(ethernet, velodyne_packets(3, VLP16, dual=True))),
    "VLS-128 pcap": pcap(map(ethernet, velodyne_packets(3, VLS128))),
    "SDK1 pcap": pcap(map(ethernet, SDK1)),
    "SDK2 pcapng": pcapng(map(ethernet, SDK2)),
    "lvx": livox_file((1, 1), [b"\0" + packet for packet in SDK1], per_frame=2),
    "lvx2": livox_file((2, 0), [lvx2_package(DATA[:28], at) for at in range(6)], per_frame=2),
}
MESSAGES = {
    VELODYNE_SCAN: velodyne_message(velodyne_packets(3), [1, 1, 1], 1),
    "livox_ros_driver2/msg/CustomMsg": custom_message(POINTS[:3]),
}


@st.composite
def damaged(draw, content):
    """Bytes overwritten anywhere, more often in headers, and perhaps the end cut off."""
    data = bytearray(content)
    places = st.integers(0, len(data) - 1) | st.integers(0, min(len(data) - 1, 160))
    patches = st.binary(min_size=1, max_size=8) | st.sampled_from([b"\xff" * 8, bytes(8)])
    for at, patch in draw(st.lists(st.tuples(places, patches), max_size=6)):
        data[at : at + len(patch)] = patch[: len(data) - at]
    return bytes(data[: draw(st.none() | places)])


def check(scans):
    for scan in scans:
        assert np.isfinite(scan.points).all()
        assert np.all(np.abs(scan.seconds()) < 2)
        assert np.isfinite(scan.stamp)


@pytest.mark.parametrize("name", FILES)
@given(st.data())
def test_files(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data.draw(damaged(FILES[name])))
    with suppress(LidartagError):
        check(read_recording(path, lambda _: None))


@given(st.lists(st.sampled_from(SDK1 + SDK2).flatmap(damaged), max_size=10))
def test_livox_packets(packets):
    assembler = LivoxAssembler("livox", Faults())
    for packet in packets:
        check(assembler.feed(packet, 0.0))
    check(assembler.finish())


@pytest.mark.parametrize("kind", MESSAGES)
@given(st.data(), st.booleans())
def test_messages(kind, data, ros1):
    raw = data.draw(damaged(msgs.serialize(msgs.Message(kind, MESSAGES[kind]))))
    with suppress(LidartagError):
        scan = MessageDecoder(kind, lambda _: None).decode(raw, ros1=ros1)
        assert len(scan.seconds()) <= len(raw) / 3


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0, 1, 3, 256]), st.binary())))
def test_no_answer_makes_us_talk_to_another_host(answers):
    hosts = set()
    talk = "127.0.0.9", lambda _, host, port: hosts.add(host), lambda _: "127.0.0.1"
    for link in Sdk1Link(*talk, 1, 2), Sdk2Link(*talk, 1):
        link.tick(0, streaming=False)
        for kind, command, payload in answers:
            link.hear(sdk1_frame(kind, 0, *divmod(command, 256), payload), "127.0.0.9", 0)
            link.hear(sdk2_frame(kind, 0, command, payload * 8), "127.0.0.9", 0)
        link.close()
    assert hosts == {"127.0.0.9"}
